//! An independent TLS 1.3 peer that breaks one rule at a time.
//!
//! A [`Peer`] is a client or a server over any Tokio stream. Left alone it runs a correct
//! handshake, shaped by its [`Settings`]. Its transcript and keys follow what was really sent, so
//! an edited message is wrong only in the way that the test meant. It checks the other side's
//! signatures, Finished, binders and record protection, but not its chain or the order of its
//! messages. Import everything: `use tls13_testkit::scripted::*`.
//!
//! | Level | Calls |
//! | --- | --- |
//! | Handshake | [`handshake`](Peer::handshake), [`handshake_with`](Peer::handshake_with), [`alert_for`](Peer::alert_for) |
//! | Flight | [`send_flight`](Peer::send_flight), [`recv_flight`](Peer::recv_flight) |
//! | Message | [`make_client_hello`](Peer::make_client_hello) and the other `make_*`, [`send`](Peer::send), [`queue`](Peer::queue), [`recv_message`](Peer::recv_message) |
//! | Record | [`Message::Record`], [`seal`](Peer::seal), [`set_write_keys`](Peer::set_write_keys), [`recv_record`](Peer::recv_record) |
//! | Outcome | [`expect_alert`](Peer::expect_alert), [`recv_data`](Peer::recv_data), [`Peer::received`], [`Peer::records`] |
//!
//! The levels mix: `handshake` finishes what single steps began. A step that waits in vain panics
//! with "hung", which is how a missing check usually shows. In memory,
//! `#[tokio::test(start_paused = true)]` makes that immediate. Leaving out the last message of a
//! flight only makes the other side wait, so put something in its place.
//!
//! # Edits
//!
//! ```
//! # use tls13_testkit::scripted::*;
//! # fn edits(m: &mut Message, held: &mut Option<Message>) {
//! if let Message::ClientHello(hello) = m { hello.compression = vec![1] }
//! if m.is(kind::ENCRYPTED_EXTENSIONS) { m.extensions().set(ext::ALPN, body::alpn(&["h3"])) }
//! if m.is(kind::CERTIFICATE) { m.edit_body(|body| body.push(0)) }
//! if m.is(kind::CERTIFICATE_VERIFY) { m.omit(); }
//! if m.is(kind::FINISHED) { m.precede_with(Message::data("too soon")) }
//! if m.is(kind::FINISHED) { m.share_record_with(Message::KeyUpdate(0)) }
//! // To reorder, hold one message back until after the next.
//! if let Some(first) = held.take() { m.follow_with(first) }
//! if m.is(kind::CERTIFICATE) { *held = Some(m.omit()) }
//! # }
//! ```
//!
//! # Scenarios
//!
//! ```no_run
//! # use tls13_testkit::{scripted::*, pki::Credential};
//! # async fn scenarios(io: impl Fn() -> tokio::io::DuplexStream, cert: Credential) -> Result<(), Stop> {
//! // A retry, in either role.
//! Peer::client(io()).with(|s| s.shares.clear()).handshake().await;
//! Peer::server(io(), &cert).with(|s| s.groups = vec![group::P256]).handshake().await;
//!
//! // Resumption with early data. A server gets its key from `send_ticket`.
//! let mut client = Peer::client(io());
//! client.handshake().await;
//! let psk = client.recv_ticket().await;
//! let mut client = Peer::client(io()).with(|s| {
//!     s.psks = vec![psk];
//!     s.early_data = Some(b"GET /".to_vec());
//! });
//! client.handshake().await;
//! assert!(client.early_data_accepted());
//!
//! // After the handshake: a key update, and then a record with no content type.
//! client.send(Message::KeyUpdate(1)).await;
//! client.send(Message::Padded(0, vec![], 8)).await;
//! assert_eq!(client.expect_alert().await, alert::UNEXPECTED_MESSAGE);
//!
//! // Post-handshake authentication. A client answers with `recv_message`, then `send_flight`.
//! let mut server = Peer::server(io(), &cert);
//! server.handshake().await;
//! server.send(server.make_certificate_request()).await;
//! server.recv_flight().await?;
//! assert_eq!(server.their_certificate().unwrap().entries.len(), 1);
//! # Ok(()) }
//! ```

pub mod body;

mod codec;
mod codes;
mod crypto;
mod extensions;
mod flight;
mod make;
mod message;
mod peer;
mod reader;
mod receive;
mod send;
mod session;
mod settings;

pub use codes::{alert, content, ext, group, kind, psk_mode, scheme, suite, version};
pub use extensions::Extensions;
pub use message::{
    Certificate, CertificateRequest, CertificateVerify, ClientHello, Message, NewSessionTicket,
    ServerHello,
};
pub use peer::Peer;
pub use receive::{Record, Stop};
pub use session::Keys;
pub use settings::{Psk, Settings};
