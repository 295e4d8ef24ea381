//! Turning messages into records, and writing them.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::body::{number, vector};
use super::{ClientHello, Keys, Message, Peer, content, ext, version};
use crate::transport::Io;

/// Queueing. Nothing here touches the transport.
impl<IO> Peer<IO> {
    /// Queues `message`, to be written by the next flush, send or receive. The transcript takes in
    /// what was queued, and our keys change after a message that changes them.
    pub fn queue(&mut self, message: Message) {
        let keys = self.write_keys();
        let padding = self.settings.padding;
        match message {
            Message::Many(messages) => messages.into_iter().for_each(|message| self.queue(message)),
            Message::Together(messages) => self.queue_together(messages),
            Message::Record(kind, payload) => self.queue_record(keys, kind, payload, padding),
            Message::Padded(kind, payload, zeros) => self.queue_record(keys, kind, payload, zeros),
            Message::Plaintext(kind, payload) => self.queue_record(Keys::Plain, kind, payload, 0),
            Message::Raw(bytes) => {
                self.seal_handshake();
                self.outgoing.extend(bytes);
            }
            message => self.queue_handshake(message),
        }
    }

    /// Like [`Peer::queue`], but returns the bytes, and any queued earlier, for the caller to
    /// corrupt, split or replay, and to send as [`Message::Raw`].
    pub fn seal(&mut self, message: Message) -> Vec<u8> {
        self.queue(message);
        self.seal_handshake();
        mem::take(&mut self.outgoing)
    }

    /// The keys that we send under.
    pub fn write_keys(&self) -> Keys {
        self.session.keys[self.session.side as usize]
    }

    /// Sends under other keys until the next change. Each keeps its own sequence number.
    pub fn set_write_keys(&mut self, keys: Keys) {
        self.session.keys[self.session.side as usize] = keys;
    }

    fn queue_handshake(&mut self, message: Message) {
        if self.unsealed.0 != self.write_keys() {
            self.seal_handshake();
        }
        let ends_record = matches!(message, Message::KeyUpdate(_)) || !self.settings.coalesce;
        let bytes = self.encode(message);
        self.unsealed.0 = self.write_keys();
        self.unsealed.1.extend_from_slice(&bytes);
        if ends_record {
            self.seal_handshake();
        }
        self.session.absorb(self.session.side, &bytes, &self.settings.psks);
    }

    fn queue_together(&mut self, messages: Vec<Message>) {
        let parts = Vec::from_iter(messages.into_iter().map(|message| match message {
            Message::Raw(bytes) => (bytes, false),
            message => (self.encode(message), true),
        }));
        let payload = parts.iter().flat_map(|(bytes, _)| bytes).copied().collect();
        self.queue(Message::Record(content::HANDSHAKE, payload));
        for (bytes, _) in parts.iter().filter(|(_, whole)| *whole) {
            self.session.absorb(self.session.side, bytes, &self.settings.psks);
        }
    }

    fn encode(&self, mut message: Message) -> Vec<u8> {
        if let Message::ClientHello(hello) = &mut message {
            self.fill_binders(hello);
        }
        message.encode()
    }

    fn fill_binders(&self, hello: &mut ClientHello) {
        let Some(mut offer) = hello.extensions.offered_psks() else { return };
        for (index, binder) in offer.binders.iter_mut().enumerate() {
            if binder.iter().all(|&byte| byte == 0)
                && let Some(right) = self.session.binder(hello, index, &self.settings.psks)
                && right.len() == binder.len()
            {
                *binder = right;
            }
        }
        hello.extensions.set(ext::PRE_SHARED_KEY, offer.encode());
    }

    pub(super) fn seal_handshake(&mut self) {
        let bytes = mem::take(&mut self.unsealed.1);
        for fragment in bytes.chunks(self.settings.fragment) {
            let padding = self.settings.padding;
            self.queue_record(self.unsealed.0, content::HANDSHAKE, fragment.to_vec(), padding);
        }
    }

    fn queue_record(&mut self, keys: Keys, kind: u8, mut payload: Vec<u8>, padding: usize) {
        self.seal_handshake();
        let record = if keys == Keys::Plain {
            [vec![kind], number(version::TLS12), vector(2, &payload)].concat()
        } else {
            payload.push(kind);
            payload.resize(payload.len() + padding, 0);
            self.session.cipher(self.session.side, keys).seal(payload)
        };
        self.outgoing.extend_from_slice(&record);
    }
}

/// Writing. Errors are ignored: the other side may hang up mid-flight, and its alert is still to
/// be read.
impl<IO: Io> Peer<IO> {
    /// Queues `message` and flushes.
    pub async fn send(&mut self, message: Message) {
        self.queue(message);
        self.flush().await;
    }

    /// Sends application data, or early data while those keys are in use.
    pub async fn send_data(&mut self, data: impl AsRef<[u8]>) {
        self.send(Message::data(data)).await;
    }

    /// Writes all that is queued, and reads nothing. If the other side may stop reading before the
    /// end, go straight from [`Peer::queue`] to [`Peer::expect_alert`], which does both at once.
    pub async fn flush(&mut self) {
        self.wait("writing", Self::poll_flush).await;
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.seal_handshake();
        while !self.outgoing.is_empty() {
            match ready!(Pin::new(&mut self.io).poll_write(cx, &self.outgoing)) {
                Ok(len @ 1..) => drop(self.outgoing.drain(..len)),
                _ => self.outgoing.clear(),
            }
        }
        Pin::new(&mut self.io).poll_flush(cx).map(drop)
    }

    pub(super) async fn wait<T>(
        &mut self,
        activity: &str,
        mut poll: impl FnMut(&mut Self, &mut Context<'_>) -> Poll<T>,
    ) -> T {
        let patience = self.settings.patience;
        let step = tokio::time::timeout(patience, std::future::poll_fn(|cx| poll(self, cx))).await;
        step.unwrap_or_else(|_| panic!("hung while {activity}: {self:?}"))
    }
}
