//! Reading records, and checking what they hold.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::ReadBuf;

use super::reader::Reader;
use super::session::Side;
use super::{Keys, Message, Peer, content, crypto, kind};
use crate::transport::Io;

/// Why a receiving step did not get what it waited for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// An alert came, with this description. It may be `close_notify`.
    Alert(u8),
    /// The transport ended or failed.
    Closed,
    /// The other side broke a rule that the peer checks.
    Violation(String),
}

fn require(holds: bool, otherwise: &str) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(Stop::Violation(otherwise.into())) }
}

/// A record that was received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// The real content type: the inner one, if it was encrypted.
    pub content_type: u8,
    /// `legacy_record_version`.
    pub version: u16,
    /// The keys that protected it. Early data under a key that we lack counts as [`Keys::Early`],
    /// with no padding.
    pub keys: Keys,
    /// The header's length field.
    pub wire_len: usize,
    /// The length of the content.
    pub len: usize,
    /// The zeros after the content type.
    pub padding: usize,
    /// The level and the description, if it is an alert.
    pub alert: Option<(u8, u8)>,
}

/// Receiving. Each step writes what is queued while it waits, and is cancel-safe. Nothing is
/// answered by itself, not even a request for a KeyUpdate.
impl<IO: Io> Peer<IO> {
    /// Reads and processes exactly one record. An alert is an error.
    pub async fn recv_record(&mut self) -> Result<Record, Stop> {
        let bytes = self.wait("waiting for a record", Self::poll_record).await?;
        let (record, payload) = self.unprotect(&bytes)?;
        self.records.push(record);
        if let Some((_, description)) = record.alert {
            self.alert = Some(description);
            return Err(Stop::Alert(description));
        }
        self.accept(record, payload).map(|()| record)
    }

    /// The next handshake message not yet handed out. Data that comes first is kept.
    pub async fn recv_message(&mut self) -> Result<Message, Stop> {
        while self.received.len() <= self.delivered {
            self.recv_record().await?;
        }
        self.delivered += 1;
        Ok(self.received[self.delivered - 1].clone())
    }

    /// Exactly `len` bytes of application data. Handshake messages that come first are kept.
    pub async fn recv_data(&mut self, len: usize) -> Result<Vec<u8>, Stop> {
        while self.data.len() < len {
            self.recv_record().await?;
        }
        Ok(self.data.drain(..len).collect())
    }

    /// Reads on until something stops it. What came before stays in the public fields.
    pub async fn recv_to_end(&mut self) -> Stop {
        loop {
            if let Err(stop) = self.recv_record().await {
                return stop;
            }
        }
    }

    /// The description of the alert that ended the last step, or else of the next one, under any
    /// keys or none. Panics if the connection ends without one. Its level and keys are in the last
    /// of [`Peer::records`].
    pub async fn expect_alert(&mut self) -> u8 {
        if self.alert.is_none() {
            let stop = self.recv_to_end().await;
            assert!(self.alert.is_some(), "expected an alert, but got {stop:?}: {self:?}");
        }
        self.alert.take().expect("checked above")
    }

    fn poll_record(&mut self, cx: &mut Context<'_>) -> Poll<Result<Vec<u8>, Stop>> {
        // Reading must not wait for writing: the other side may have stopped reading for good.
        let _ = self.poll_flush(cx);
        loop {
            // Reading no further than this record leaves the other side's back-pressure exact.
            let have = self.incoming.len();
            let need = match self.incoming[..] {
                [_, _, _, high, low, ..] => 5 + usize::from(u16::from_be_bytes([high, low])),
                _ => 5,
            };
            if have == need {
                return Poll::Ready(Ok(std::mem::take(&mut self.incoming)));
            }
            let mut space = vec![0; need - have];
            let mut buf = ReadBuf::new(&mut space);
            let result = ready!(Pin::new(&mut self.io).poll_read(cx, &mut buf));
            if result.is_err() || buf.filled().is_empty() {
                return Poll::Ready(Err(Stop::Closed));
            }
            self.incoming.extend_from_slice(buf.filled());
        }
    }

    fn unprotect(&mut self, bytes: &[u8]) -> Result<(Record, Vec<u8>), Stop> {
        let (mut content_type, mut keys, mut padding) = (bytes[0], Keys::Plain, 0);
        let mut payload = bytes[5..].to_vec();
        if content_type == content::APPLICATION_DATA {
            if let Some(opened) = self.session.open(bytes) {
                (keys, payload) = opened;
                require(payload.len() <= (1 << 14) + 1, "an oversized record")?;
                padding = payload.iter().rev().take_while(|&&byte| byte == 0).count();
                payload.truncate(payload.len() - padding);
                content_type = payload.pop().unwrap_or(0);
            } else {
                require(self.is_skipping_early_data(), "a record that none of our keys opens")?;
                (keys, payload) = (Keys::Early, Vec::new());
            }
        }
        let alert = match (content_type, &payload[..]) {
            (content::ALERT, &[level, description]) => Some((level, description)),
            _ => None,
        };
        let version = u16::from_be_bytes([bytes[1], bytes[2]]);
        let (wire_len, len) = (bytes.len() - 5, payload.len());
        Ok((Record { content_type, version, keys, wire_len, len, padding, alert }, payload))
    }

    fn is_skipping_early_data(&self) -> bool {
        self.session.side == Side::Server
            && self.session.early_offered
            && !self.session.early_accepted
            && self.records.iter().all(|record| matches!(record.keys, Keys::Plain | Keys::Early))
    }

    fn their_keys(&self) -> Keys {
        self.session.keys[self.session.side.other() as usize]
    }

    fn accept(&mut self, record: Record, payload: Vec<u8>) -> Result<(), Stop> {
        let current = record.keys == self.their_keys();
        require(record.len <= 1 << 14, "an oversized record")?;
        match (record.content_type, record.keys) {
            (content::CHANGE_CIPHER_SPEC, Keys::Plain) if payload == [1] => {}
            (content::APPLICATION_DATA, Keys::Early)
                if current || self.is_skipping_early_data() =>
            {
                self.early_data.extend_from_slice(&payload);
            }
            (content::APPLICATION_DATA, Keys::Application) if current => {
                self.data.extend_from_slice(&payload);
            }
            (content::HANDSHAKE, _) if current && !payload.is_empty() => {
                self.reassemble(&payload)?
            }
            _ => return Err(Stop::Violation(format!("unexpected {record:?}"))),
        }
        Ok(())
    }

    fn reassemble(&mut self, fragment: &[u8]) -> Result<(), Stop> {
        self.partial_message.extend_from_slice(fragment);
        while let Some(header) = Reader(&self.partial_message).int(4)
            && let len = 4 + (header & 0xff_ffff) as usize
            && len <= self.partial_message.len()
        {
            let bytes: Vec<u8> = self.partial_message.drain(..len).collect();
            let (message, keys) = (Message::parse(&bytes), self.their_keys());
            self.check(&message)?;
            self.session.absorb(self.session.side.other(), &bytes, &self.settings.psks);
            let rekeyed = keys != self.their_keys() || message.is(kind::KEY_UPDATE);
            self.received.push(message);
            require(!rekeyed || self.partial_message.is_empty(), "a record spans a key change")?;
        }
        Ok(())
    }

    fn check(&mut self, message: &Message) -> Result<(), Stop> {
        let sender = self.session.side.other();
        match message {
            Message::ClientHello(hello) => {
                let binders = hello.extensions.offered_psks().unwrap_or_default().binders;
                binders.iter().enumerate().try_for_each(|(index, binder)| {
                    let right = self.session.binder(hello, index, &self.settings.psks);
                    require(right.is_none_or(|right| right == *binder), "a wrong binder")
                })
            }
            Message::CertificateVerify(proof) => match self.received.last() {
                Some(Message::Certificate(chain)) if !chain.entries.is_empty() => {
                    let content = self.session.signed_content(sender);
                    require(
                        crypto::verify(&chain.entries[0].0, &content, proof),
                        "a wrong signature",
                    )
                }
                // The peer cannot expand a compressed certificate to find its key.
                last => require(
                    last.is_some_and(|last| last.is(kind::COMPRESSED_CERTIFICATE)),
                    "a signature without a certificate",
                ),
            },
            Message::Finished(mac) => {
                require(*mac == self.session.verify_data(sender), "a wrong Finished")
            }
            Message::Other(kind, _) => {
                require(*kind == kind::COMPRESSED_CERTIFICATE, "an unknown or malformed message")
            }
            _ => Ok(()),
        }
    }
}
