//! Everything that is taken from a trace, because we could not make it by ourselves.

use super::provider::TraceProvider;
use super::trace::{Step, Trace};
use crate::crypto::{HashAlgorithm, MacKey, Secret};
use crate::harness::intercept::Site;
use crate::session::Session;
use crate::wire::{
    Extension, ExtensionSet, HandshakeType, MESSAGE_HEADER_LEN, NewSessionTicket, RETRY_RANDOM,
    Reader, ServerHello, Writer,
};

const SERVER_NAME: u16 = 0;
const SUPPORTED_GROUPS: u16 = 10;
const SIGNATURE_ALGORITHMS: u16 = 13;
const PADDING: u16 = 21;
const SESSION_TICKET: u16 = 35;
const PRE_SHARED_KEY: u16 = 41;
const EARLY_DATA: u16 = 42;
const RENEGOTIATION_INFO: u16 = 0xff01;

/// The bytes of one SHA-256 binder, with both lengths.
const BINDERS_LEN: usize = 35;

#[derive(Default)]
pub(super) struct Substitutes {
    provider: TraceProvider,
    /// The trace's messages in the flight that we are about to make.
    messages: Vec<Vec<u8>>,
    /// The trace's ticket or cookie, and ours once it is sealed.
    opaque: (Vec<u8>, Vec<u8>),
    /// The trace's resumption secret and its ticket's key, if that ticket is next.
    resumption: Option<(Vec<u8>, Vec<u8>)>,
}

impl Substitutes {
    pub(super) fn new(provider: TraceProvider) -> Self {
        Self { provider, ..Self::default() }
    }

    /// Gets ready for the flight that `steps` describe.
    pub(super) fn prepare(&mut self, trace: &Trace, steps: &[Step], is_first_flight: bool) {
        let mut script = self.provider.0.lock().unwrap();
        assert!(script.randoms.is_empty(), "a random value of the trace was not used");
        script
            .private_keys
            .extend(steps.iter().filter_map(|step| step.value("private key")).map(Vec::from));
        self.messages = steps.iter().filter_map(Step::message).map(Vec::from).collect();
        self.resumption = None;
        for message in &self.messages {
            let body = &message[MESSAGE_HEADER_LEN..];
            match HandshakeType(message[0]) {
                HandshakeType::CLIENT_HELLO if is_first_flight => {
                    let mut r = Reader::new(&body[2..]);
                    let fields = [r.take(32).unwrap(), r.vec8().unwrap()];
                    script
                        .randoms
                        .extend(fields.into_iter().filter(|it| !it.is_empty()).map(Vec::from));
                }
                HandshakeType::SERVER_HELLO if body[2..34] == RETRY_RANDOM => {
                    let offered = ExtensionSet::EMPTY.with(Extension::KeyShare);
                    let hello = ServerHello::parse(body).unwrap();
                    let fields = hello.fields(offered.with(Extension::SupportedVersions)).unwrap();
                    self.opaque.0 = fields.cookie.unwrap().into();
                }
                HandshakeType::SERVER_HELLO => script.randoms.push_back(body[2..34].into()),
                HandshakeType::NEW_SESSION_TICKET => {
                    let ticket = NewSessionTicket::parse(body).unwrap();
                    script.randoms.push_back(ticket.age_add.to_ne_bytes().into());
                    self.opaque.0 = ticket.ticket.into();
                    let secret = |label| trace.secret(label).unwrap().to_vec();
                    self.resumption = Some((secret("res master"), secret("resumption")));
                }
                _ => {}
            }
        }
    }

    pub(super) fn edit(&mut self, site: Site, bytes: &mut Vec<u8>) {
        match site {
            Site::Message => self.edit_message(bytes),
            Site::ToSeal => self.edit_session(bytes),
            Site::Sealed => self.opaque.1 = std::mem::replace(bytes, self.opaque.0.clone()),
            Site::ToOpen if *bytes == self.opaque.0 => bytes.clone_from(&self.opaque.1),
            Site::ToOpen | Site::Vector | Site::Extension => {}
        }
    }

    fn edit_message(&self, ours: &mut Vec<u8>) {
        let kind = HandshakeType(ours[0]);
        let theirs = self.messages.iter().find(|theirs| theirs[0] == kind.0);
        match (kind, theirs) {
            (
                HandshakeType::CLIENT_HELLO
                | HandshakeType::ENCRYPTED_EXTENSIONS
                | HandshakeType::CERTIFICATE_REQUEST,
                Some(theirs),
            ) => *ours = with_their_extensions(kind, ours, theirs),
            // A server that resumes also issues tickets, but the trace's does not.
            (HandshakeType::NEW_SESSION_TICKET, None) => ours.clear(),
            (HandshakeType::NEW_SESSION_TICKET, Some(theirs)) => {
                let parse = |message| NewSessionTicket::parse(message).unwrap();
                let nonce = parse(&theirs[MESSAGE_HEADER_LEN..]).nonce;
                let ticket = NewSessionTicket { nonce, ..parse(&ours[MESSAGE_HEADER_LEN..]) };
                *ours = written(|w| ticket.write(w));
            }
            _ => {}
        }
    }

    /// Our nonce is one byte and the trace's is two, so the ticket's key differs. Ours must still
    /// come from the trace's resumption secret.
    fn edit_session(&self, text: &mut Vec<u8>) {
        let Some((secret, their_key)) = &self.resumption else { return };
        let mut session = Session::parse(text).unwrap();
        let info = b"\x00\x20\x10tls13 resumption\x01\x00\x01";
        let expected = MacKey::new(HashAlgorithm::Sha256, secret).mac(info).unwrap();
        assert_eq!(session.psk.expose(), expected.expose(), "the resumption secret differs");
        session.psk = Secret::from_slice(their_key).unwrap();
        *text = written(|w| session.write(w));
    }
}

fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::append(&mut bytes, write).unwrap();
    bytes
}

/// Our message with its extensions in the trace's order, and with those that we never send.
fn with_their_extensions(kind: HandshakeType, ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    // The trace shows a hello without its binders. Ours are still blank, and are computed later.
    let stated_len = MESSAGE_HEADER_LEN + Reader::new(&theirs[1..]).u24().unwrap();
    assert!([0, BINDERS_LEN].contains(&(stated_len - theirs.len())));
    let theirs = &[theirs, &vec![0; stated_len - theirs.len()]].concat();

    let ((fields, ours), (_, theirs)) = (split(kind, ours), split(kind, theirs));
    let has = |list: &[(u16, &[u8])], code| list.iter().any(|(known, _)| *known == code);
    assert!(ours.iter().all(|(code, _)| has(&theirs, *code)), "we send an extension too many");
    let is_borrowed = |code| match kind {
        HandshakeType::CLIENT_HELLO => {
            [RENEGOTIATION_INFO, SESSION_TICKET, PADDING].contains(&code)
        }
        // We acknowledge no name when resuming (RFC 6066 section 3).
        HandshakeType::ENCRYPTED_EXTENSIONS => {
            code == SUPPORTED_GROUPS || code == SERVER_NAME && has(&ours, EARLY_DATA)
        }
        _ => false,
    };
    let extensions = theirs.iter().filter_map(|&(code, their_body)| {
        let body = match ours.iter().find(|(known, _)| *known == code) {
            None => is_borrowed(code).then_some(their_body)?,
            Some((SUPPORTED_GROUPS | SIGNATURE_ALGORITHMS, our_list)) => {
                let mut their_codes = their_body[2..].chunks(2);
                let is_within =
                    our_list[2..].chunks(2).all(|code| their_codes.any(|it| it == code));
                assert!(is_within, "our list is not the trace's, less legacy algorithms");
                their_body
            }
            Some((_, our_body)) => our_body,
        };
        Some((code, body))
    });
    assert!(!has(&ours, PRE_SHARED_KEY) || ours.last().unwrap().0 == PRE_SHARED_KEY);
    written(|w| {
        w.message(kind, |w| {
            w.bytes(fields);
            w.nest16(|w| {
                for (code, body) in extensions {
                    w.u16(code);
                    w.vec16(body);
                }
            });
        })
    })
}

/// The fields before the extensions, and the extensions.
fn split(kind: HandshakeType, message: &[u8]) -> (&[u8], Vec<(u16, &[u8])>) {
    let body = &message[MESSAGE_HEADER_LEN..];
    let mut r = Reader::new(body);
    match kind {
        HandshakeType::CLIENT_HELLO => drop([r.take(34), r.vec8(), r.vec16(), r.vec8()]),
        HandshakeType::CERTIFICATE_REQUEST => drop(r.vec8()),
        _ => {}
    }
    let block = r.vec16().unwrap();
    let extensions = Reader::items(block, |r| Ok((r.u16()?, r.vec16()?)));
    (&body[..body.len() - 2 - block.len()], extensions.collect())
}
