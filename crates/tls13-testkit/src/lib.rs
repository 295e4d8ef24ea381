//! Test support for tokio-tls13. Only [`ours`], [`loopback`] and [`memory`] use the library, so the
//! rest can judge it.
//!
//! A test breaks one rule and asserts the alert. Here the server under test is rustls:
//!
//! ```
//! use tls13_testkit::{pki::Ca, rustls_peer, scripted::*, transport::pipe};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let (near, far) = pipe();
//! let server = tokio::spawn(rustls_peer::acceptor(&Ca::new().server()).accept(far));
//! let forge = |message: &mut Message| {
//!     if let Message::Finished(mac) = message { mac[0] ^= 1 }
//! };
//! assert_eq!(Peer::client(near).alert_for(forge).await, alert::DECRYPT_ERROR);
//! assert!(server.await.unwrap().is_err());
//! # }
//! ```
//!
//! | Module | What it gives |
//! | --- | --- |
//! | [`ours`] | Builders for this library, and connected pairs |
//! | [`loopback`], [`memory`] | This library's listener on TCP and on in-memory transports |
//! | [`logs`] | What was logged |
//! | [`pki`] | CAs, certificates, CRLs, a temporary directory |
//! | [`transport`] | Streams that fragment, stall, fail, flood and count |
//! | [`scripted`] | A TLS 1.3 client and server whose every message can be edited |
//! | [`rustls_peer`] | tokio-rustls acceptors and connectors |
//! | [`process`] | Other programs, and this project's examples, as child processes |
//!
//! Wrap whatever could hang in [`bounded`]. The kit panics on misuse rather than return errors.

mod clock;
mod der;
pub mod logs;
pub mod loopback;
pub mod memory;
pub mod ours;
pub mod pki;
pub mod process;
mod prometheus;
mod random;
pub mod rustls_peer;
pub mod scripted;
pub mod transport;
mod wait;

pub use clock::Clock;
pub use prometheus::sum_in;
pub use random::{Rng, assert_pattern, pattern, pattern_at};
pub use wait::{PATIENCE, bounded, poll_once};
