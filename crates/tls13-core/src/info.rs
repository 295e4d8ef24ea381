//! What a handshake negotiated.

use std::sync::{Arc, OnceLock};

use crate::crypto::{CipherSuite, Group, SignatureScheme};
use crate::error::quoted;
use crate::pki::{PeerCertificates, ServerName};

/// What became of a client's early data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EarlyData {
    /// The client offered no early data.
    NotOffered,
    /// The server accepted all of the early data.
    Accepted,
    /// The server discarded all of the early data. The data is never sent again unless the
    /// application writes it.
    Rejected,
}

/// What became of Encrypted Client Hello (RFC 9849).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EchStatus {
    /// The client sent no ECH extension.
    NotOffered,
    /// This client sent GREASE in place of ECH, so the name went in the clear.
    Greased,
    /// The handshake used the encrypted hello, so the name was hidden.
    Accepted,
    /// This server could not decrypt the extension, and used the hello that was in the clear. GREASE
    /// looks the same. A client that is rejected fails with
    /// [`Error::EchRejected`](crate::Error::EchRejected) instead.
    Rejected,
}

/// A peer that proved its identity, in this handshake or in the one that it resumes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Peer {
    pub(crate) certificates: PeerCertificates,
    pub(crate) scheme: SignatureScheme,
}

/// How the server is authenticated (section 2).
#[derive(Clone)]
pub(crate) enum HandshakeMode {
    Certificate,
    Ticket,
    ExternalPsk(Arc<[u8]>),
}

pub(crate) struct Facts {
    pub(crate) suite: CipherSuite,
    pub(crate) group: Option<Group>,
    pub(crate) alpn: Option<Arc<[u8]>>,
    pub(crate) server_name: Option<ServerName>,
    pub(crate) mode: HandshakeMode,
    pub(crate) retried: bool,
    pub(crate) early_data: EarlyData,
    pub(crate) ech: EchStatus,
    /// The peer, which post-handshake authentication may fill in later.
    pub(crate) peer: OnceLock<Peer>,
}

/// The facts of one connection. An `Info` holds no secret and is cheap to clone.
#[derive(Clone)]
pub struct Info(pub(crate) Arc<Facts>);

impl Info {
    /// The cipher suite.
    pub fn cipher_suite(&self) -> CipherSuite {
        self.0.suite
    }

    /// The key exchange group; `None` if a pre-shared key was used without a key exchange.
    pub fn group(&self) -> Option<Group> {
        self.0.group
    }

    /// The application protocol, if one was agreed.
    pub fn alpn(&self) -> Option<&[u8]> {
        self.0.alpn.as_deref()
    }

    /// On a client, the name or address that it connected to. On a server, the DNS name that the
    /// client sent, if any. Names are in lower case, with no trailing dot.
    pub fn server_name(&self) -> Option<&str> {
        self.0.server_name.as_ref().map(ServerName::as_str)
    }

    /// Whether a session was resumed from a ticket.
    pub fn resumed(&self) -> bool {
        matches!(self.0.mode, HandshakeMode::Ticket)
    }

    /// Whether the handshake took a HelloRetryRequest.
    pub fn retried(&self) -> bool {
        self.0.retried
    }

    /// The identity of the external pre-shared key that was used, if one was.
    pub fn psk_identity(&self) -> Option<&[u8]> {
        match &self.0.mode {
            HandshakeMode::ExternalPsk(identity) => Some(identity),
            HandshakeMode::Certificate | HandshakeMode::Ticket => None,
        }
    }

    /// What became of early data.
    pub fn early_data(&self) -> EarlyData {
        self.0.early_data
    }

    /// Whether the server's name was hidden.
    pub fn ech(&self) -> EchStatus {
        self.0.ech
    }

    /// The peer's verified certificates, also on a resumed connection. Post-handshake
    /// authentication makes them appear in every clone.
    pub fn peer_certificates(&self) -> Option<&PeerCertificates> {
        self.0.peer.get().map(|peer| &peer.certificates)
    }

    /// The scheme with which the peer signed for its certificates.
    pub fn peer_signature_scheme(&self) -> Option<SignatureScheme> {
        self.0.peer.get().map(|peer| peer.scheme)
    }
}

debug_fields!(Info, |it|
    cipher_suite: it.cipher_suite(),
    group: it.group(),
    alpn: format_args!("{}", it.alpn().map_or("None".into(), quoted)),
    server_name: it.server_name(),
    resumed: it.resumed(),
    early_data: it.early_data(),
    ech: it.ech(),
);
