//! Messages as plain data.

use std::mem;

use super::{Extensions, content, kind};

/// RFC 8446 section 4.1.2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClientHello {
    /// `legacy_version`.
    pub version: u16,
    /// `random`.
    pub random: [u8; 32],
    /// `legacy_session_id`.
    pub session_id: Vec<u8>,
    /// `cipher_suites`.
    pub suites: Vec<u16>,
    /// `legacy_compression_methods`.
    pub compression: Vec<u8>,
    /// `extensions`.
    pub extensions: Extensions,
}

/// RFC 8446 sections 4.1.3 and 4.1.4.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ServerHello {
    /// `legacy_version`.
    pub version: u16,
    /// `random`.
    pub random: [u8; 32],
    /// `legacy_session_id_echo`.
    pub session_id: Vec<u8>,
    /// `cipher_suite`.
    pub suite: u16,
    /// `legacy_compression_method`.
    pub compression: u8,
    /// `extensions`.
    pub extensions: Extensions,
}

/// RFC 8446 section 4.3.2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CertificateRequest {
    /// `certificate_request_context`.
    pub context: Vec<u8>,
    /// `extensions`.
    pub extensions: Extensions,
}

/// RFC 8446 section 4.4.2.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Certificate {
    /// `certificate_request_context`.
    pub context: Vec<u8>,
    /// Each certificate, or raw public key, with its extensions.
    pub entries: Vec<(Vec<u8>, Extensions)>,
}

/// RFC 8446 section 4.4.3.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CertificateVerify {
    /// `algorithm`.
    pub scheme: u16,
    /// `signature`.
    pub signature: Vec<u8>,
}

/// RFC 8446 section 4.6.1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NewSessionTicket {
    /// `ticket_lifetime`, in seconds.
    pub lifetime: u32,
    /// `ticket_age_add`.
    pub age_add: u32,
    /// `ticket_nonce`.
    pub nonce: Vec<u8>,
    /// `ticket`.
    pub ticket: Vec<u8>,
    /// `extensions`.
    pub extensions: Extensions,
}

/// Anything that a [`Peer`](super::Peer) can send. What it receives is always a handshake message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// ClientHello.
    ClientHello(ClientHello),
    /// ServerHello.
    ServerHello(ServerHello),
    /// A ServerHello with the special `random`.
    HelloRetryRequest(ServerHello),
    /// EncryptedExtensions.
    EncryptedExtensions(Extensions),
    /// CertificateRequest.
    CertificateRequest(CertificateRequest),
    /// Certificate.
    Certificate(Certificate),
    /// CertificateVerify.
    CertificateVerify(CertificateVerify),
    /// Finished, with its `verify_data`.
    Finished(Vec<u8>),
    /// EndOfEarlyData.
    EndOfEarlyData,
    /// NewSessionTicket.
    NewSessionTicket(NewSessionTicket),
    /// KeyUpdate: 1 requests an update in return, 0 does not.
    KeyUpdate(u8),
    /// A handshake message of any type, with any body.
    Other(u8, Vec<u8>),

    /// Each of these in turn, as if sent separately.
    Many(Vec<Message>),
    /// Handshake messages in one record, under the keys of the first, even across a key change. A
    /// [`Message::Raw`] inside is put in the record as it is, to leave a partial message.
    Together(Vec<Message>),
    /// One record of any content type and size under the current keys, outside the transcript.
    Record(u8, Vec<u8>),
    /// One encrypted record: content type, payload, and how many zeros of padding.
    Padded(u8, Vec<u8>, usize),
    /// One record of any content type and size, never encrypted.
    Plaintext(u8, Vec<u8>),
    /// Bytes straight onto the transport.
    Raw(Vec<u8>),
}

impl Message {
    /// Application data, in records of at most 16 KiB. Empty data makes one empty record.
    pub fn data(data: impl AsRef<[u8]>) -> Self {
        let record = |chunk: &[u8]| Self::Record(content::APPLICATION_DATA, chunk.to_vec());
        match data.as_ref() {
            [] => record(&[]),
            data => Self::Many(data.chunks(1 << 14).map(record).collect()),
        }
    }

    /// An alert: a warning for `close_notify` and `user_canceled`, otherwise fatal.
    pub fn alert(description: u8) -> Self {
        use super::alert::{CLOSE_NOTIFY, USER_CANCELED};
        let level = if matches!(description, CLOSE_NOTIFY | USER_CANCELED) { 1 } else { 2 };
        Self::Record(content::ALERT, vec![level, description])
    }

    /// The compatibility ChangeCipherSpec record.
    pub fn change_cipher_spec() -> Self {
        Self::Plaintext(content::CHANGE_CIPHER_SPEC, vec![1])
    }

    /// The handshake type, if this is one handshake message. A HelloRetryRequest's is
    /// [`kind::SERVER_HELLO`].
    pub fn kind(&self) -> Option<u8> {
        Some(match self {
            Self::ClientHello(_) => kind::CLIENT_HELLO,
            Self::ServerHello(_) | Self::HelloRetryRequest(_) => kind::SERVER_HELLO,
            Self::EncryptedExtensions(_) => kind::ENCRYPTED_EXTENSIONS,
            Self::CertificateRequest(_) => kind::CERTIFICATE_REQUEST,
            Self::Certificate(_) => kind::CERTIFICATE,
            Self::CertificateVerify(_) => kind::CERTIFICATE_VERIFY,
            Self::Finished(_) => kind::FINISHED,
            Self::EndOfEarlyData => kind::END_OF_EARLY_DATA,
            Self::NewSessionTicket(_) => kind::NEW_SESSION_TICKET,
            Self::KeyUpdate(_) => kind::KEY_UPDATE,
            Self::Other(kind, _) => *kind,
            _ => return None,
        })
    }

    /// Whether this is a handshake message of that [`kind`].
    pub fn is(&self, kind: u8) -> bool {
        self.kind() == Some(kind)
    }

    /// Its extensions; for a Certificate, the first entry's. Panics if it has no such list.
    #[track_caller]
    pub fn extensions(&mut self) -> &mut Extensions {
        match self {
            Self::ClientHello(ClientHello { extensions, .. })
            | Self::ServerHello(ServerHello { extensions, .. })
            | Self::HelloRetryRequest(ServerHello { extensions, .. })
            | Self::EncryptedExtensions(extensions)
            | Self::CertificateRequest(CertificateRequest { extensions, .. })
            | Self::NewSessionTicket(NewSessionTicket { extensions, .. }) => extensions,
            Self::Certificate(certificate) => &mut certificate.entries[0].1,
            other => panic!("no extensions in {other:?}"),
        }
    }

    /// Changes the encoded body, to truncate it or leave trailing bytes. The header is kept right.
    pub fn edit_body(&mut self, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut header = self.encode();
        let mut body = header.split_off(4);
        edit(&mut body);
        *self = Self::Other(header[0], body);
    }

    /// Sends nothing in its place, and returns it, perhaps to be sent later.
    pub fn omit(&mut self) -> Self {
        mem::replace(self, Self::Many(Vec::new()))
    }

    /// Sends it twice.
    pub fn repeat(&mut self) {
        self.follow_with(self.clone());
    }

    /// Sends `other` first.
    pub fn precede_with(&mut self, other: Self) {
        *self = Self::Many(vec![other, self.omit()]);
    }

    /// Sends `other` next.
    pub fn follow_with(&mut self, other: Self) {
        *self = Self::Many(vec![self.omit(), other]);
    }

    /// Sends `other` next, in the same record. See [`Message::Together`].
    pub fn share_record_with(&mut self, other: Self) {
        *self = Self::Together(vec![self.omit(), other]);
    }
}
