//! A ClientHello as the application sees it, before a server commits to anything.

use std::sync::Arc;

use crate::crypto::{CipherSuite, Group, SignatureScheme};
use crate::ech::{Acceptance, EchConfigList};
use crate::error::{Result, Violation, list, quoted};
use crate::pki::ServerName;
use crate::record::{ContentType, HEADER_LEN, Header, Reassembler};
use crate::session::Sealer;
use crate::wire::{Message, ParsedHello, TLS_1_3};

/// What a client offers. Nothing in it is authenticated yet. It is cheap to clone.
#[derive(Clone)]
pub struct ClientHello {
    pub(crate) wire: Arc<ParsedHello>,
    pub(crate) name: Option<ServerName>,
    /// The outcome of ECH, if the client offered it to a server with keys. If a key opened the
    /// hello, `wire` is the inner one.
    pub(crate) ech: Option<Arc<Decryption>>,
}

/// What a server's keys made of a first hello that offered ECH.
pub(crate) struct Decryption {
    pub(crate) outcome: Outcome,
    /// The hash of the outer hello.
    pub(crate) outer_digest: [u8; 32],
    /// The configuration with the keys decides on a retry's cookie and seals it, whichever one serves
    /// the hello. Cookies would otherwise tell the hidden names apart (RFC 9849 section 10.8).
    pub(crate) cookie_sealer: Option<Arc<dyn Sealer>>,
}

pub(crate) enum Outcome {
    Accepted(Acceptance),
    /// The client may have sent GREASE, which no server can tell from a stale key.
    Rejected {
        retry_configs: EchConfigList,
    },
}

impl ClientHello {
    pub(crate) fn parse(message: &Message<'_>) -> Result<Self> {
        Ok(Self::new(ParsedHello::parse(message)?, None))
    }

    pub(crate) fn new(wire: ParsedHello, ech: Option<Arc<Decryption>>) -> Self {
        // Clients do send addresses, ports and worse. Such a client is served as if it had sent no
        // name.
        let name = wire.host_name().and_then(|name| ServerName::parse(str::from_utf8(name).ok()?));
        Self { name: name.filter(|name| name.sni().is_some()), wire: Arc::new(wire), ech }
    }

    /// The host name that the client asks for, in lower case. The name has only letters, digits,
    /// `-`, `_` and single dots between them, so it is safe in a path. Anything else counts as no
    /// name, such as an IP address or a name with a port.
    pub fn server_name(&self) -> Option<&str> {
        self.name.as_ref().map(ServerName::as_str)
    }

    /// The same offer, as if the client had asked for `host`. An IPv4 address, or an IPv6 address in
    /// brackets and with no zone, counts as no name. Anything else but a DNS name gives `None`.
    pub fn with_server_name(&self, host: &str) -> Option<Self> {
        // Other parsers find a different host in a zone's text, or before a bare address's colon.
        if host.contains('%') || (host.contains(':') && !host.starts_with('[')) {
            return None;
        }
        let name = ServerName::parse(host)?;
        let is_sent = name.sni().is_some();
        Some(Self { name: is_sent.then_some(name), ..self.clone() })
    }

    /// Whether this is the hidden hello of Encrypted Client Hello. The bytes on the wire then show
    /// another, whose name the client chose just as freely.
    pub fn was_encrypted(&self) -> bool {
        matches!(self.ech.as_deref(), Some(Decryption { outcome: Outcome::Accepted(_), .. }))
    }

    /// The application protocols, in the client's order.
    pub fn alpn(&self) -> impl Iterator<Item = &[u8]> {
        self.wire.alpn()
    }

    /// The protocol versions as wire values, such as `0x0303` for TLS 1.2. A client that predates
    /// TLS 1.3 names only its highest.
    pub fn versions(&self) -> impl Iterator<Item = u16> {
        let listed = self.wire.versions();
        // Section 4.2.1: only the list can offer TLS 1.3.
        let legacy = listed.is_none().then(|| self.wire.legacy_version.min(TLS_1_3 - 1));
        listed.unwrap_or_default().iter().chain(legacy)
    }

    /// Whether TLS 1.3 is among the versions, so that this library can serve the client.
    pub fn offers_tls13(&self) -> bool {
        self.versions().any(|version| version == TLS_1_3)
    }

    /// The offered cipher suites that this build knows.
    pub fn cipher_suites(&self) -> impl Iterator<Item = CipherSuite> {
        self.wire.suites().iter().filter_map(CipherSuite::from_code)
    }

    /// The offered groups that this build knows.
    pub fn groups(&self) -> impl Iterator<Item = Group> {
        self.wire.groups().iter().filter_map(Group::from_code)
    }

    /// The accepted signature schemes that this build knows.
    pub fn signature_schemes(&self) -> impl Iterator<Item = SignatureScheme> {
        self.wire.schemes().iter().filter_map(SignatureScheme::from_code)
    }
}

debug_fields!(ClientHello, |it|
    server_name: it.server_name(),
    alpn: format_args!("{}", list(it.alpn().map(quoted))),
    offers_tls13: it.offers_tls13(),
);

/// Finds the ClientHello in a connection's first bytes, without using them up.
#[derive(Default)]
pub struct HelloReader {
    scanned: usize,
    messages: Reassembler,
}

impl HelloReader {
    /// Gives the ClientHello once `input` holds all of it. Each call takes everything that has
    /// been received so far.
    ///
    /// # Errors
    /// If the input does not start with a well-formed ClientHello of some TLS version.
    pub fn read(&mut self, input: &[u8]) -> Result<Option<ClientHello>> {
        loop {
            if let Some(message) = self.messages.next()? {
                return ClientHello::parse(&message).map(Some);
            }
            let unread = input.get(self.scanned..).unwrap_or_default();
            let header = match self.scanned {
                0 => Header::of_first_record(unread)?,
                _ => Header::of_whole_record(unread)?,
            };
            let Some(header) = header else { return Ok(None) };
            Violation::UnexpectedMessage.unless(header.kind == ContentType::Handshake)?;
            self.messages.push(&unread[HEADER_LEN..header.record_len])?;
            self.scanned += header.record_len;
        }
    }
}

debug_fields!(HelloReader);
