//! Handshake messages to and from bytes.

use aws_lc_rs::digest::{SHA256, digest};

use super::body::{number, numbers, vector};
use super::reader::Reader;
use super::{
    Certificate, CertificateRequest, CertificateVerify, ClientHello, Extensions, Message,
    NewSessionTicket, ServerHello, kind,
};

/// RFC 8446 section 4.1.3.
pub(super) fn retry_random() -> [u8; 32] {
    digest(&SHA256, b"HelloRetryRequest").as_ref().try_into().expect("32 bytes")
}

impl Message {
    /// The handshake message with its header. Panics for the variants that are not one.
    pub fn encode(&self) -> Vec<u8> {
        let fields = match self {
            Self::ClientHello(m) => vec![
                number(m.version),
                m.random.to_vec(),
                vector(1, &m.session_id),
                numbers(&m.suites),
                vector(1, &m.compression),
                m.extensions.encode(),
            ],
            Self::ServerHello(m) | Self::HelloRetryRequest(m) => vec![
                number(m.version),
                m.random.to_vec(),
                vector(1, &m.session_id),
                number(m.suite),
                vec![m.compression],
                m.extensions.encode(),
            ],
            Self::EncryptedExtensions(extensions) => vec![extensions.encode()],
            Self::CertificateRequest(m) => vec![vector(1, &m.context), m.extensions.encode()],
            Self::Certificate(m) => {
                let entries = m.entries.iter().flat_map(|(der, e)| [vector(3, der), e.encode()]);
                vec![vector(1, &m.context), vector(3, &entries.collect::<Vec<_>>().concat())]
            }
            Self::CertificateVerify(m) => vec![number(m.scheme), vector(2, &m.signature)],
            Self::Finished(body) | Self::Other(_, body) => vec![body.clone()],
            Self::EndOfEarlyData => vec![],
            Self::NewSessionTicket(m) => vec![
                m.lifetime.to_be_bytes().to_vec(),
                m.age_add.to_be_bytes().to_vec(),
                vector(1, &m.nonce),
                vector(2, &m.ticket),
                m.extensions.encode(),
            ],
            Self::KeyUpdate(request) => vec![vec![*request]],
            other => panic!("not one handshake message: {other:?}"),
        };
        [Vec::from_iter(self.kind()), vector(3, &fields.concat())].concat()
    }

    /// Parses one whole handshake message, header included. One that is unknown or malformed
    /// becomes [`Message::Other`].
    pub fn parse(bytes: &[u8]) -> Self {
        let (kind, body) = (bytes[0], &bytes[4..]);
        let mut reader = Reader(body);
        match parse_body(kind, &mut reader) {
            Some(message) if reader.0.is_empty() => message,
            _ => Self::Other(kind, body.to_vec()),
        }
    }
}

fn parse_body(kind: u8, r: &mut Reader<'_>) -> Option<Message> {
    Some(match kind {
        kind::CLIENT_HELLO => Message::ClientHello(ClientHello {
            version: r.u16()?,
            random: r.take(32)?.try_into().ok()?,
            session_id: r.vector(1)?,
            suites: r.list(2, |r| r.u16())?,
            compression: r.vector(1)?,
            extensions: Extensions::parse(r)?,
        }),
        kind::SERVER_HELLO => {
            let hello = ServerHello {
                version: r.u16()?,
                random: r.take(32)?.try_into().ok()?,
                session_id: r.vector(1)?,
                suite: r.u16()?,
                compression: r.u8()?,
                extensions: Extensions::parse(r)?,
            };
            match hello.random == retry_random() {
                true => Message::HelloRetryRequest(hello),
                false => Message::ServerHello(hello),
            }
        }
        kind::ENCRYPTED_EXTENSIONS => Message::EncryptedExtensions(Extensions::parse(r)?),
        kind::CERTIFICATE_REQUEST => Message::CertificateRequest(CertificateRequest {
            context: r.vector(1)?,
            extensions: Extensions::parse(r)?,
        }),
        kind::CERTIFICATE => Message::Certificate(Certificate {
            context: r.vector(1)?,
            entries: r.list(3, |r| Some((r.vector(3)?, Extensions::parse(r)?)))?,
        }),
        kind::CERTIFICATE_VERIFY => Message::CertificateVerify(CertificateVerify {
            scheme: r.u16()?,
            signature: r.vector(2)?,
        }),
        kind::FINISHED => Message::Finished(r.take(r.0.len())?.to_vec()),
        kind::END_OF_EARLY_DATA => Message::EndOfEarlyData,
        kind::NEW_SESSION_TICKET => Message::NewSessionTicket(NewSessionTicket {
            lifetime: r.int(4)?,
            age_add: r.int(4)?,
            nonce: r.vector(1)?,
            ticket: r.vector(2)?,
            extensions: Extensions::parse(r)?,
        }),
        kind::KEY_UPDATE => Message::KeyUpdate(r.u8()?),
        _ => return None,
    })
}
