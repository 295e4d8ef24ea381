//! The peer, and what it has seen.

use std::fmt;

use super::session::{Session, Side};
use super::{
    Certificate, ClientHello, Extensions, Keys, Message, NewSessionTicket, Psk, Record,
    ServerHello, Settings,
};
use crate::pki::Credential;

/// One end of a connection. See the [module's documentation](super).
pub struct Peer<IO> {
    /// How it behaves.
    pub settings: Settings,
    /// The transport, to shut down or to use directly.
    pub io: IO,
    /// Every handshake message received, in order. Later steps rely on it: do not remove any.
    pub received: Vec<Message>,
    /// Every record received, in order.
    pub records: Vec<Record>,
    /// Application data received and not yet taken by [`Peer::recv_data`].
    pub data: Vec<u8>,
    /// Early data received that it could decrypt, accepted or not.
    pub early_data: Vec<u8>,

    pub(super) session: Session,
    pub(super) sent_change_cipher_spec: bool,
    /// Handshake bytes waiting for more to share their record, and their keys.
    pub(super) unsealed: (Keys, Vec<u8>),
    pub(super) outgoing: Vec<u8>,
    pub(super) incoming: Vec<u8>,
    pub(super) partial_message: Vec<u8>,
    /// How many of `received` have been handed out.
    pub(super) delivered: usize,
    /// An alert that ended a step, kept for `expect_alert`.
    pub(super) alert: Option<u8>,
}

impl<IO> Peer<IO> {
    /// A client. It checks signatures and Finished, but trusts any certificate.
    pub fn client(io: IO) -> Self {
        Self::new(io, Side::Client)
    }

    /// A server that presents `identity`.
    pub fn server(io: IO, identity: &Credential) -> Self {
        Self::new(io, Side::Server).with(|s| s.identity = Some(identity.clone()))
    }

    fn new(io: IO, side: Side) -> Self {
        Self {
            settings: Settings::default(),
            io,
            received: Vec::new(),
            records: Vec::new(),
            data: Vec::new(),
            early_data: Vec::new(),
            session: Session::new(side),
            sent_change_cipher_spec: false,
            unsealed: (Keys::Plain, Vec::new()),
            outgoing: Vec::new(),
            incoming: Vec::new(),
            partial_message: Vec::new(),
            delivered: 0,
            alert: None,
        }
    }

    /// Changes the settings.
    pub fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    /// The latest ClientHello, whoever sent it. Panics if there was none.
    #[track_caller]
    pub fn client_hello(&self) -> &ClientHello {
        self.session.client_hello.as_ref().expect("no ClientHello yet")
    }

    /// The ServerHello, whoever sent it. Panics if there was none.
    #[track_caller]
    pub fn server_hello(&self) -> &ServerHello {
        self.session.server_hello.as_ref().expect("no ServerHello yet")
    }

    /// The HelloRetryRequest, whoever sent it.
    pub fn retry_request(&self) -> Option<&ServerHello> {
        self.session.retry.as_ref()
    }

    /// The extensions of the latest received message of this [`kind`](super::kind). Panics if
    /// there was none.
    #[track_caller]
    pub fn their_extensions(&self, kind: u8) -> Extensions {
        let message = self.received.iter().rfind(|message| message.is(kind));
        message.expect("no such message was received").clone().extensions().clone()
    }

    /// The latest Certificate received.
    pub fn their_certificate(&self) -> Option<&Certificate> {
        self.received.iter().rev().find_map(|message| match message {
            Message::Certificate(certificate) => Some(certificate),
            _ => None,
        })
    }

    /// The pre-shared key that the ServerHello selected.
    pub fn selected_psk(&self) -> Option<&Psk> {
        self.session.psk.as_ref()
    }

    /// Whether early data was offered and accepted.
    pub fn early_data_accepted(&self) -> bool {
        self.session.early_accepted
    }

    /// The exporter of RFC 8446 section 7.5.
    pub fn export(&self, label: &str, context: &[u8], len: usize) -> Vec<u8> {
        let suite = self.session.suite;
        let master = self.session.master_derived("exp master", Side::Server);
        suite.expand(&suite.derive(&master, label, &[]), "exporter", &suite.hash(context), len)
    }

    /// The key that a ticket of this connection stands for (section 4.6.1).
    pub fn psk_for(&self, ticket: &NewSessionTicket) -> Psk {
        let suite = self.session.suite;
        let master = self.session.master_derived("res master", Side::Client);
        let secret = suite.expand(&master, "resumption", &ticket.nonce, suite.hash_len());
        let psk = Psk::external(&ticket.ticket, secret);
        Psk { suite: suite.0, external: false, age_add: ticket.age_add, ..psk }
    }
}

impl<IO> fmt::Debug for Peer<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let received: Vec<u8> = self.received.iter().filter_map(Message::kind).collect();
        f.debug_struct("Peer")
            .field("side", &self.session.side)
            .field("client_and_server_keys", &self.session.keys)
            .field("message_types_received", &received)
            .field("last_record", &self.records.last())
            .finish_non_exhaustive()
    }
}
