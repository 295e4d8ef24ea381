//! What the targets in `fuzz/` need beyond the public API. It exists only under `--cfg fuzzing`,
//! and changes nothing until it is called.

mod wiretap;

use std::cell::Cell;
use std::hint::black_box;
use std::sync::Arc;

pub use self::wiretap::Wiretap;
pub use super::intercept::{Site, intercept_sealer, with_editor};
use crate::crypto::{AwsLc, CryptoError, Provider, SecretVec, sha256};
use crate::hello::ClientHello;
use crate::limits::MAX_CERTIFICATE_MESSAGE;
use crate::pki::{CredentialKind, PeerCertificates, PeerKey, ServerName, VerifyRequest};
use crate::record::{AlertReader, ContentType, HEADER_LEN, Header, Reassembler};
use crate::session::{Purpose, Sealer, Session};
use crate::time::Timestamp;
use crate::wire::{
    CertificateCompression, CertificateMessage, CertificateRequest, CertificateVerify,
    CompressedCertificate, EncryptedExtensions, Extension, ExtensionSet, HandshakeType,
    MESSAGE_HEADER_LEN, Message, NewSessionTicket, OuterEch, Parsed, ServerHello, Writer,
    expand_inner,
};
use crate::{Roots, ServerConfig};

thread_local! {
    pub(crate) static CHEAP_PASSWORDS: Cell<bool> = const { Cell::new(false) };
}

/// Has `server`, which must not have been cloned, leave its tickets and cookies in the clear, so
/// that an edit to one reaches its fields.
pub fn dangerous_clear_tickets(server: &mut ServerConfig) {
    let options = Arc::get_mut(&mut server.options).expect("the configuration is not shared");
    options.sealer = Arc::new(ClearSealer);
}

struct ClearSealer;

impl Sealer for ClearSealer {
    fn seal(
        &self,
        purpose: Purpose,
        _: &[u8],
        plaintext: &[u8],
        _: Timestamp,
        _: &dyn Provider,
    ) -> Result<Vec<u8>, CryptoError> {
        Ok([&[purpose as u8], plaintext].concat())
    }

    fn open(&self, purpose: Purpose, _: &[u8], sealed: &[u8], _: Timestamp) -> Option<SecretVec> {
        Some(SecretVec::new(sealed.strip_prefix(&[purpose as u8])?.into()))
    }
}

/// Makes this thread refuse key files whose passwords take more than milliseconds to try.
pub fn refuse_costly_passwords() {
    CHEAP_PASSWORDS.set(true);
}

/// Frames `input` as unprotected records, and parses the alerts and messages in them.
pub fn parse_records(mut input: &[u8]) {
    let (mut messages, mut alerts) = (Reassembler::default(), AlertReader::default());
    while let Ok(Some(header)) = Header::of_first_record(input) {
        let (record, rest) = input.split_at(header.record_len);
        input = rest;
        let content = &record[HEADER_LEN..];
        match header.kind {
            ContentType::Alert => drop(alerts.read(content, !messages.is_empty())),
            _ => drop(messages.push(content)),
        }
        loop {
            match messages.next() {
                Ok(Some(message)) => drop(parse(&message)),
                Ok(None) => break,
                Err(_) => return,
            }
        }
    }
}

/// Parses one message's body. What can be written again must then parse to the same value.
pub fn parse_message(kind: u8, body: &[u8]) {
    let kind = HandshakeType(kind);
    let bytes = &written(|w| w.message(kind, |w| w.bytes(body)));
    drop(parse(&Message { kind, bytes, ends_record: true }));
}

/// Reads `input` as a ClientHelloOuter and then the EncodedClientHelloInner that it carried. The
/// inner hello can be no larger than the two together.
pub fn expand_inner_hello(input: &[u8]) {
    let mut messages = Reassembler::default();
    let Ok(Some(outer)) = messages.push(input).and_then(|()| messages.next()) else { return };
    if let Ok(bytes) = &expand_inner(&input[outer.bytes.len()..], outer.bytes) {
        assert!(bytes.len() <= input.len());
        drop(parse(&Message { kind: HandshakeType::CLIENT_HELLO, bytes, ends_record: true }));
    }
}

fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::append(&mut bytes, write).expect("what was parsed fits its lengths");
    bytes
}

fn offered() -> ExtensionSet {
    use Extension::*;
    let hello = [KeyShare, PreSharedKey, SupportedVersions, SupportedGroups, ServerName, Alpn];
    let limits =
        [MaxFragmentLength, RecordSizeLimit, EarlyData, TicketRequest, EncryptedClientHello];
    let certificates =
        [StatusRequest, SignedCertificateTimestamp, ClientCertificateType, ServerCertificateType];
    hello
        .into_iter()
        .chain(limits)
        .chain(certificates)
        .fold(ExtensionSet::EMPTY, ExtensionSet::with)
}

fn parse(message: &Message<'_>) -> crate::error::Result<()> {
    let body = message.expect(message.kind)?;
    match message.kind {
        HandshakeType::CLIENT_HELLO => inspect_hello(&ClientHello::parse(message)?)?,
        HandshakeType::SERVER_HELLO => {
            let hello = ServerHello::parse(body)?;
            black_box(hello.marks_downgrade());
            let fields = hello.fields(offered())?;
            let once = written(|w| fields.write(w));
            let again = ServerHello::parse(&once[MESSAGE_HEADER_LEN..])
                .and_then(|hello| hello.fields(offered()));
            assert_eq!(written(|w| again.expect("our own encoding").write(w)), once);
        }
        HandshakeType::ENCRYPTED_EXTENSIONS => {
            let parsed = EncryptedExtensions::parse(body, offered())?;
            let again = &written(|w| parsed.write(w))[MESSAGE_HEADER_LEN..];
            assert_eq!(EncryptedExtensions::parse(again, offered()).ok(), Some(parsed));
        }
        HandshakeType::NEW_SESSION_TICKET => {
            let parsed = NewSessionTicket::parse(body)?;
            let again = &written(|w| parsed.write(w))[MESSAGE_HEADER_LEN..];
            assert_eq!(NewSessionTicket::parse(again).ok(), Some(parsed));
        }
        HandshakeType::CERTIFICATE => parse_certificate(body)?,
        HandshakeType::CERTIFICATE_REQUEST => drop(black_box(CertificateRequest::parse(body)?)),
        HandshakeType::CERTIFICATE_VERIFY => {
            let parsed = CertificateVerify::parse(body)?;
            assert_eq!(written(|w| parsed.write(w)), message.bytes);
        }
        HandshakeType::COMPRESSED_CERTIFICATE => {
            let parsed = CompressedCertificate::parse(body)?;
            assert_eq!(written(|w| parsed.write(w)), message.bytes);
            let algorithm = CertificateCompression::ALL
                .iter()
                .find(|algorithm| algorithm.code() == parsed.algorithm);
            let expand =
                |it: &CertificateCompression| it.decompress(parsed.data, parsed.expanded_len);
            if parsed.expanded_len <= MAX_CERTIFICATE_MESSAGE
                && let Some(body) = algorithm.and_then(expand)
            {
                assert_eq!(body.len(), parsed.expanded_len);
                parse_certificate(&body)?;
            }
        }
        _ => {}
    }
    Ok(())
}

fn inspect_hello(hello: &ClientHello) -> Parsed<()> {
    let wire = &hello.wire;
    black_box((format!("{hello:?}"), wire.before_binders(), wire.cookie()));
    black_box([
        hello.cipher_suites().count(),
        hello.groups().count(),
        hello.signature_schemes().count(),
        wire.authorities().count(),
        wire.psks().count(),
    ]);
    black_box(wire.ech().map(OuterEch::parse));
    wire.check_tls13()
}

fn parse_certificate(body: &[u8]) -> Parsed<()> {
    let parsed = CertificateMessage::parse(body, offered())?;
    let again = written(|w| parsed.write_body(w));
    assert_eq!(CertificateMessage::parse(&again, offered()).ok(), Some(parsed));
    Ok(())
}

/// Judges `entries` as a peer's chain and as its raw key, for a server and for a client.
pub fn judge_peer(entries: &[&[u8]], roots: &Roots, now: std::time::SystemTime) {
    for kind in [CredentialKind::X509, CredentialKind::RawPublicKey] {
        let peer = PeerCertificates::new(kind, entries, None, None);
        black_box(format!("{peer:?} {:?}", PeerKey::of(&peer, &AwsLc)));
        for name in [ServerName::parse("localhost"), None] {
            let verdict = roots.verify(&VerifyRequest::new(peer.clone(), name, now.into()));
            black_box(verdict.map_err(|error| error.to_string())).ok();
        }
    }
}

/// Parses a ticket's plaintext, which must survive being written again.
pub fn parse_session(text: &[u8]) {
    let Ok(session) = Session::parse(text) else { return };
    let once = written(|w| session.write(w));
    assert!(once.len() <= session.max_encoded_len());
    let again = Session::parse(&once).expect("our own encoding");
    assert_eq!(written(|w| again.write(w)), once);
}

/// Whether `sealed` opens for any purpose, bound to something that no server binds to.
pub fn opens(server: &ServerConfig, sealed: &[u8]) -> bool {
    [Purpose::Ticket, Purpose::StoredSession, Purpose::Cookie].into_iter().any(|purpose| {
        server.options.sealer.open(purpose, b"unbound", sealed, Timestamp(0)).is_some()
    })
}

/// Ends `body` with the checksum of saved sessions.
pub fn with_checksum(body: &[u8]) -> Vec<u8> {
    [body, &sha256([body])].concat()
}
