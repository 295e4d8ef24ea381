//! Encrypted Client Hello (RFC 9849): the published configurations, a server's keys, and
//! decryption. Each role's part in the handshake is in `client::ech` and `server::ech`.

mod config_list;
mod decrypt;
mod key;
#[cfg(test)]
mod tests;

pub use config_list::EchConfigList;
pub(crate) use decrypt::{Acceptance, decrypt};
pub use key::EchKey;

/// A client pads every name to at least this length, and the keys that we generate ask for the
/// same.
pub(crate) const MAX_NAME_LEN: u8 = 64;
