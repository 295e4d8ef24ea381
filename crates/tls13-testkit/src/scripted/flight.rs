//! Whole flights and whole handshakes.

use super::session::Side;
use super::{Keys, Message, Peer, Psk, Stop, ext};
use crate::transport::Io;

type Edit<'a> = &'a mut dyn FnMut(&mut Message);

/// Whole handshakes and flights. `edit` sees each handshake message just before it is queued, and
/// later messages are computed from what it left.
impl<IO: Io> Peer<IO> {
    /// Runs a correct handshake, or the rest of one. Panics if it fails.
    pub async fn handshake(&mut self) {
        if let Err(stop) = self.handshake_with(|_| {}).await {
            panic!("the handshake failed with {stop:?}: {self:?}");
        }
    }

    /// Runs the handshake, or the rest of it, with `edit` applied to each outgoing message.
    ///
    /// A client is done once it has sent its Finished, so `Ok` does not show that the server
    /// accepted that last flight.
    pub async fn handshake_with(&mut self, mut edit: impl FnMut(&mut Message)) -> Result<(), Stop> {
        self.run(&mut edit).await?;
        self.flush().await;
        Ok(())
    }

    /// Runs the handshake with `edit`, and returns the alert that it provokes.
    pub async fn alert_for(&mut self, mut edit: impl FnMut(&mut Message)) -> u8 {
        match self.run(&mut edit).await {
            Ok(()) | Err(Stop::Alert(_)) => self.expect_alert().await,
            Err(stop) => panic!("expected an alert, but got {stop:?}: {self:?}"),
        }
    }

    async fn run(&mut self, edit: &mut impl FnMut(&mut Message)) -> Result<(), Stop> {
        let is_client = self.session.side == Side::Client;
        while !self.session.has_finished(Side::Client) {
            if !self.is_our_turn() {
                self.recv_flight().await?;
                continue;
            }
            let last = is_client && self.session.has_finished(Side::Server);
            self.queue_flight(&mut *edit);
            if last {
                break;
            }
            self.recv_flight().await?;
        }
        Ok(())
    }

    fn is_our_turn(&self) -> bool {
        match self.session.side {
            Side::Client => {
                self.session.has_finished(Side::Server) || self.session.owes_client_hello()
            }
            Side::Server => {
                self.session.server_hello.is_none() && !self.session.owes_client_hello()
            }
        }
    }

    /// Reads through the next ClientHello, HelloRetryRequest or Finished, and returns the flight.
    pub async fn recv_flight(&mut self) -> Result<Vec<Message>, Stop> {
        let mut flight = Vec::new();
        while !matches!(
            flight.last(),
            Some(Message::ClientHello(_) | Message::HelloRetryRequest(_) | Message::Finished(_))
        ) {
            flight.push(self.recv_message().await?);
        }
        Ok(flight)
    }

    /// [`Peer::queue_flight`], and then a flush.
    pub async fn send_flight(&mut self, edit: impl FnMut(&mut Message)) {
        self.queue_flight(edit);
        self.flush().await;
    }

    /// Sends a ticket, and returns its key for the next server's settings.
    pub async fn send_ticket(&mut self) -> Psk {
        let ticket = self.make_ticket();
        let psk = self.psk_for(&ticket);
        self.send(Message::NewSessionTicket(ticket)).await;
        psk
    }

    /// Waits for the next ticket, and returns its key for the next client's settings. Panics if
    /// the connection ends first.
    pub async fn recv_ticket(&mut self) -> Psk {
        loop {
            match self.recv_message().await {
                Ok(Message::NewSessionTicket(ticket)) => return self.psk_for(&ticket),
                Ok(_) => {}
                Err(stop) => panic!("expected a ticket, but got {stop:?}: {self:?}"),
            }
        }
    }

    /// Queues our next flight. After the handshake, a client's is its answer to the oldest
    /// CertificateRequest that it has received and not answered.
    pub fn queue_flight(&mut self, mut edit: impl FnMut(&mut Message)) {
        match self.session.side {
            Side::Client if self.session.server_hello.is_none() => self.hello_flight(&mut edit),
            Side::Client => self.client_flight(&mut edit),
            Side::Server => self.server_flight(&mut edit),
        }
    }

    fn emit(&mut self, edit: Edit<'_>, make: impl FnOnce(&mut Self) -> Message) {
        let mut message = make(self);
        edit(&mut message);
        self.queue(message);
    }

    /// Appendix D.4.
    fn change_cipher_spec_once(&mut self) {
        if self.settings.compatibility && !self.sent_change_cipher_spec {
            self.sent_change_cipher_spec = true;
            self.queue(Message::change_cipher_spec());
        }
    }

    fn hello_flight(&mut self, edit: Edit<'_>) {
        if self.session.retry.is_some() {
            self.change_cipher_spec_once();
        }
        self.emit(edit, Self::make_client_hello);
        if self.write_keys() == Keys::Early {
            self.change_cipher_spec_once();
            if let Some(data) = self.settings.early_data.clone().filter(|data| !data.is_empty()) {
                self.queue(Message::data(data));
            }
        }
    }

    fn client_flight(&mut self, edit: Edit<'_>) {
        if !self.session.has_finished(Side::Client) {
            self.change_cipher_spec_once();
            if self.write_keys() == Keys::Early {
                self.emit(edit, |_| Message::EndOfEarlyData);
                self.set_write_keys(Keys::Handshake);
            }
        }
        if !self.session.requests.is_empty() {
            self.authenticate(edit);
        }
        self.finish(edit);
    }

    fn server_flight(&mut self, edit: Edit<'_>) {
        if self.must_retry() {
            self.emit(edit, |peer| peer.make_retry_request());
            return self.change_cipher_spec_once();
        }
        self.emit(edit, Self::make_server_hello);
        self.change_cipher_spec_once();
        self.set_write_keys(Keys::Handshake);
        self.emit(edit, |peer| peer.make_encrypted_extensions());
        let hello = self.session.server_hello.as_ref();
        if !hello.is_some_and(|hello| hello.extensions.has(ext::PRE_SHARED_KEY)) {
            if self.settings.request_certificate {
                self.emit(edit, |peer| peer.make_certificate_request());
            }
            self.authenticate(edit);
        }
        self.finish(edit);
    }

    fn authenticate(&mut self, edit: Edit<'_>) {
        self.emit(edit, |peer| peer.make_certificate());
        if self.settings.identity.is_some() {
            self.emit(edit, |peer| peer.make_certificate_verify());
        }
    }

    /// The keys change even if the edit left the message out, so that data can follow in its place.
    fn finish(&mut self, edit: Edit<'_>) {
        self.emit(edit, Self::make_finished);
        self.set_write_keys(Keys::Application);
    }
}
