//! The transcript and the key schedule (sections 4.4.1 and 7).

mod ech;
mod exporter;
mod hkdf;
mod log;
mod schedule;
#[cfg(test)]
mod tests;
mod traffic;
mod transcript;

pub(crate) use ech::Confirming;
pub(crate) use exporter::ExporterSecret;
pub use log::KeyLog;
pub(crate) use log::SecretLog;
pub(crate) use schedule::{
    ApplicationSecrets, EarlySecret, HandshakeSecret, MainSecret, PskKind, ResumptionSecret,
    import_psk,
};
pub(crate) use traffic::{ApplicationSecret, FinishedKey, Receiving, Sending};
pub(crate) use transcript::Transcript;
