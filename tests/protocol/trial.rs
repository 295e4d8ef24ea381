//! One connection between the scripted peer and our end, which echoes; and what must come of it.

use std::io;
use std::sync::{Arc, Mutex};

use tls13_testkit::bounded;
use tls13_testkit::ours::{Piped, error_of};
use tls13_testkit::scripted::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;
use tokio_tls13::Error;

/// One of the peer's messages: its type, and how many of that type come before it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot(pub u8, pub usize);

pub const CLIENT_HELLO: Spot = Spot(kind::CLIENT_HELLO, 0);
pub const SECOND_HELLO: Spot = Spot(kind::CLIENT_HELLO, 1);
pub const SERVER_HELLO: Spot = Spot(kind::SERVER_HELLO, 0);
pub const RETRY: Spot = SERVER_HELLO;
pub const HELLO_AFTER_RETRY: Spot = Spot(kind::SERVER_HELLO, 1);
pub const EXTENSIONS: Spot = Spot(kind::ENCRYPTED_EXTENSIONS, 0);
pub const REQUEST: Spot = Spot(kind::CERTIFICATE_REQUEST, 0);
pub const CERTIFICATE: Spot = Spot(kind::CERTIFICATE, 0);
pub const SIGNATURE: Spot = Spot(kind::CERTIFICATE_VERIFY, 0);
pub const END_OF_EARLY_DATA: Spot = Spot(kind::END_OF_EARLY_DATA, 0);
pub const FINISHED: Spot = Spot(kind::FINISHED, 0);

/// The alert that the peer must get, and words of our error, which show that the intended check
/// sent it.
#[derive(Clone, Copy, Debug)]
pub struct Refusal(pub u8, pub &'static str);

pub const MALFORMED: Refusal = Refusal(alert::DECODE_ERROR, "malformed");
pub const BAD_MAC: Refusal = Refusal(alert::BAD_RECORD_MAC, "failed authentication");
pub const OUT_OF_ORDER: Refusal = unexpected("unexpected handshake message");

pub const fn illegal(words: &'static str) -> Refusal {
    Refusal(alert::ILLEGAL_PARAMETER, words)
}

pub const fn unexpected(words: &'static str) -> Refusal {
    Refusal(alert::UNEXPECTED_MESSAGE, words)
}

pub const fn missing(words: &'static str) -> Refusal {
    Refusal(alert::MISSING_EXTENSION, words)
}

/// What our end has handed to its application.
#[derive(Default)]
pub struct Application {
    pub data: Vec<u8>,
    pub early: Vec<u8>,
    pub late_certificate: bool,
}

pub type Delivered = Arc<Mutex<Application>>;

pub struct Trial {
    pub peer: Peer<DuplexStream>,
    pub delivered: Delivered,
    ours: JoinHandle<io::Result<()>>,
}

impl Trial {
    pub fn start(
        peer: Peer<DuplexStream>,
        handshake: impl Future<Output = io::Result<Piped>> + Send + 'static,
        delivered: Delivered,
    ) -> Self {
        let application = Arc::clone(&delivered);
        let ours = tokio::spawn(async move {
            let (mut tls, mut buffer) = (handshake.await?, vec![0; 1 << 15]);
            while let len @ 1.. = tls.read(&mut buffer).await? {
                application.lock().unwrap().data.extend(&buffer[..len]);
                tls.write_all(&buffer[..len]).await?;
                tls.flush().await?;
            }
            tls.shutdown().await
        });
        Self { peer, delivered, ours }
    }

    /// Shows that data moves both ways.
    pub async fn ping(&mut self) {
        self.peer.queue(Message::data("ping"));
        assert_eq!(self.peer.recv_data(4).await, Ok(b"ping".to_vec()));
        assert_eq!(std::mem::take(&mut self.delivered.lock().unwrap().data), b"ping");
    }

    pub async fn completes(mut self) -> Self {
        self.peer.handshake().await;
        self.ping().await;
        self
    }

    pub async fn accepts(mut self, spot: Spot, edit: impl FnOnce(&mut Message)) -> Self {
        assert_eq!(self.edit_handshake(spot, edit).await, Ok(()), "{spot:?}");
        self.ping().await;
        self
    }

    pub async fn refuses(mut self, spot: Spot, edit: impl FnOnce(&mut Message), refusal: Refusal) {
        let outcome = self.edit_handshake(spot, edit).await;
        assert!(
            matches!(outcome, Ok(()) | Err(Stop::Alert(_))),
            "{outcome:?} at {spot:?}, not {refusal:?}"
        );
        self.expect_refusal(refusal).await;
    }

    pub async fn fails(mut self, refusal: Refusal) {
        let outcome = self.peer.handshake_with(|_| {}).await;
        assert!(matches!(outcome, Ok(()) | Err(Stop::Alert(_))), "{outcome:?}, not {refusal:?}");
        self.expect_refusal(refusal).await;
    }

    /// The alert is fatal, nothing follows it, and the application gets the error and no data.
    pub async fn expect_refusal(mut self, Refusal(alert, words): Refusal) {
        let sent = self.peer.expect_alert().await;
        let record = *self.peer.records.last().unwrap();
        assert_eq!(self.peer.recv_record().await, Err(Stop::Closed), "a record after the alert");
        let error = self.error().await;
        assert_eq!(sent, alert, "expected {words:?}, and got: {error}");
        assert_eq!(record.alert, Some((2, alert)));
        assert_eq!(error.alert().map(|alert| alert.code()), Some(alert));
        assert!(error.to_string().contains(words), "expected {words:?}, and got: {error}");
    }

    /// The error that our end failed with, having delivered nothing since the last ping.
    pub async fn error(&mut self) -> Error {
        let error = error_of(self.outcome().await);
        assert!(
            self.delivered.lock().unwrap().data.is_empty(),
            "data was delivered before: {error}"
        );
        error
    }

    pub async fn outcome(&mut self) -> io::Result<()> {
        bounded(&mut self.ours).await.unwrap()
    }

    /// Runs the handshake with one message edited. That message must come up.
    pub async fn edit_handshake(
        &mut self,
        spot: Spot,
        edit: impl FnOnce(&mut Message),
    ) -> Result<(), Stop> {
        let (mut edit, mut seen) = (Some(edit), 0);
        let at_spot = |message: &mut Message| {
            if message.is(spot.0) {
                if let Some(edit) = edit.take_if(|_| seen == spot.1) {
                    edit(message);
                }
                seen += 1;
            }
        };
        let outcome = self.peer.handshake_with(at_spot).await;
        assert!(edit.is_none(), "{outcome:?} before {spot:?}");
        outcome
    }
}

/// An edit that adds or replaces an extension.
pub fn set(kind: u16, body: impl Into<Vec<u8>>) -> impl FnOnce(&mut Message) {
    move |message| message.extensions().set(kind, body)
}

/// An edit that removes an extension.
pub fn remove(kind: u16) -> impl FnOnce(&mut Message) {
    move |message| drop(message.extensions().remove(kind))
}

/// An edit that sends `first` ahead of the message.
pub fn after(first: Message) -> impl FnOnce(&mut Message) {
    |message| message.precede_with(first)
}

pub fn client_hello(edit: impl FnOnce(&mut ClientHello)) -> impl FnOnce(&mut Message) {
    |message| match message {
        Message::ClientHello(hello) => edit(hello),
        other => panic!("not a ClientHello: {other:?}"),
    }
}

/// It edits a HelloRetryRequest too.
pub fn server_hello(edit: impl FnOnce(&mut ServerHello)) -> impl FnOnce(&mut Message) {
    |message| match message {
        Message::ServerHello(hello) | Message::HelloRetryRequest(hello) => edit(hello),
        other => panic!("not a ServerHello: {other:?}"),
    }
}

pub fn certificate(edit: impl FnOnce(&mut Certificate)) -> impl FnOnce(&mut Message) {
    |message| match message {
        Message::Certificate(certificate) => edit(certificate),
        other => panic!("not a Certificate: {other:?}"),
    }
}

pub fn flip_last_bit(message: &mut Message) {
    message.edit_body(|body| *body.last_mut().unwrap() ^= 1);
}

pub fn times(count: usize, message: Message) -> Message {
    Message::Many(vec![message; count])
}

/// A record with only a handshake message's header. It stays out of the peer's transcript.
pub fn header(kind: u8, len: usize) -> Message {
    Message::Record(content::HANDSHAKE, [&[kind], &(len as u32).to_be_bytes()[1..]].concat())
}

/// A CompressedCertificate whose one byte of data is no stream of any algorithm.
#[cfg(feature = "all-algorithms")]
pub fn compressed(algorithm: u16, expanded_len: u32) -> Message {
    let fields = [&algorithm.to_be_bytes()[..], &expanded_len.to_be_bytes()[1..], &[0, 0, 1, 0xff]];
    Message::Other(kind::COMPRESSED_CERTIFICATE, fields.concat())
}
