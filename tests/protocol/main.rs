//! Each rule of the protocol, broken by an independent peer. docs/reference/conformance.md cites these tests.

mod alerts;
mod allocation;
mod certificates;
mod checklist;
mod client_hello;
mod early_data;
mod extensions;
mod imports;
mod key_shares;
mod limits;
mod manual;
mod order;
mod policy;
mod post_handshake;
mod psk;
mod records;
mod retry;
mod scene;
mod server_hello;
mod signatures;
mod trial;

/// What every test here uses.
mod prelude {
    pub use std::time::Duration;

    pub use tls13_testkit::scripted::*;

    pub use crate::scene::Shape::*;
    pub use crate::scene::*;
    pub use crate::trial::*;
}
