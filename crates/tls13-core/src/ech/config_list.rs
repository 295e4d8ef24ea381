//! The list that a server publishes, and a client's choice from it (RFC 9849 sections 4 and 6.1).

use std::fmt;
use std::sync::Arc;

use base64ct::{Base64, Base64Unpadded, Encoding};

use crate::crypto::AwsLc;
use crate::crypto::hpke::{Aead, Kem, Sealer};
use crate::pki::{LoadError, LoadErrorKind, ServerName, decode_text};
use crate::wire::EchConfig;

/// A server's public keys for Encrypted Client Hello: the `ech` value of its DNS HTTPS record.
///
/// A list always has a configuration that this library can use. Lists display as base64, and are
/// cheap to clone.
#[derive(Clone)]
pub struct EchConfigList(Arc<(Box<[u8]>, Choice)>);

/// The first configuration that we can use, and its first suite that we have.
pub(crate) struct Choice {
    pub(crate) id: u8,
    pub(crate) kem: Kem,
    pub(crate) aead: Aead,
    pub(crate) public_key: Box<[u8]>,
    pub(crate) public_name: ServerName,
    pub(crate) max_name_len: u8,
    pub(crate) info: Vec<u8>,
}

impl EchConfigList {
    /// Reads an `ECHConfigList`, with its two bytes of length, as a DNS library gives it. A client
    /// uses the first configuration that has X25519 or P-256, HKDF-SHA256, and AES-GCM or
    /// ChaCha20-Poly1305.
    ///
    /// # Errors
    /// [`LoadErrorKind::Malformed`] if `bytes` are not such a list, and
    /// [`LoadErrorKind::Unsupported`] if no configuration in it is usable.
    pub fn from_bytes(bytes: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let bytes = bytes.as_ref();
        let configs = EchConfig::parse_list(bytes).map_err(|_| {
            LoadError::new(LoadErrorKind::Malformed, "the data is not a well-formed ECHConfigList")
        })?;
        let mut first_obstacle = None;
        for (config, encoded) in &configs {
            match Choice::new(config, encoded) {
                Ok(choice) => return Ok(Self(Arc::new((bytes.into(), choice)))),
                Err(obstacle) => _ = first_obstacle.get_or_insert(obstacle),
            }
        }
        let obstacle = first_obstacle.unwrap_or("its version is not 0xfe0d");
        let detail = format!("no ECH configuration is usable; for the first, {obstacle}");
        Err(LoadError::new(LoadErrorKind::Unsupported, detail))
    }

    /// Reads the base64 that follows `ech=` in a zone file or in `dig`'s output. White space and
    /// quotes are ignored.
    ///
    /// # Errors
    /// If `text` is not base64, and as for [`from_bytes`](Self::from_bytes).
    pub fn from_base64(text: impl AsRef<[u8]>) -> Result<Self, LoadError> {
        let mut text = decode_text(text.as_ref())?.as_bytes().to_vec();
        text.retain(|&byte| !byte.is_ascii_whitespace() && byte != b'"');
        let digits = text.len() - text.iter().rev().take_while(|&&byte| byte == b'=').count();
        let bytes = Base64Unpadded::decode_in_place(&mut text[..digits]).map_err(|_| {
            LoadError::new(LoadErrorKind::Malformed, "the ECHConfigList is not valid base64")
        })?;
        Self::from_bytes(bytes)
    }

    /// The whole list, as [`from_bytes`](Self::from_bytes) takes it.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.0
    }

    /// The name that a client sends in the clear, in place of the true one.
    pub fn public_name(&self) -> &str {
        self.choice().public_name.as_str()
    }

    pub(crate) fn choice(&self) -> &Choice {
        &self.0.1
    }
}

impl Choice {
    fn new(config: &EchConfig<'_>, encoded: &[u8]) -> Result<Self, &'static str> {
        if config.has_mandatory_extension() {
            return Err("it has a mandatory extension that we do not know");
        }
        let kem = Kem::from_code(config.kem).ok_or("its KEM is neither X25519 nor P-256")?;
        let aead = config.suites.iter().copied().find_map(Aead::from_suite);
        let aead = aead.ok_or("it lacks HKDF-SHA256 with AES-GCM or ChaCha20-Poly1305")?;
        let public_name = str::from_utf8(config.public_name).ok().and_then(public_name);
        let public_name = public_name.ok_or("its public name is not a DNS name")?;
        // Only using an X25519 key shows that it is of small order.
        Sealer::new(kem, aead, config.public_key, &[], &AwsLc)
            .or(Err("its public key is invalid"))?;
        Ok(Self {
            id: config.id,
            kem,
            aead,
            public_key: config.public_key.into(),
            public_name,
            max_name_len: config.max_name_len,
            info: hpke_info(encoded),
        })
    }
}

/// What binds an encryption to the whole of a configuration (RFC 9849 section 6.1).
pub(super) fn hpke_info(encoded_config: &[u8]) -> Vec<u8> {
    [b"tls ech\0", encoded_config].concat()
}

/// A public name is made of LDH labels, and cannot be read as an IPv4 address (RFC 9849 section
/// 6.1.7).
pub(super) fn public_name(name: &str) -> Option<ServerName> {
    let is_ldh = |label: &str| {
        !label.is_empty()
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let is_number = match name.rsplit('.').next()?.as_bytes() {
        [b'0', b'x' | b'X', digits @ ..] => digits.iter().all(u8::is_ascii_hexdigit),
        digits => digits.iter().all(u8::is_ascii_digit),
    };
    if is_number || !name.split('.').all(is_ldh) {
        return None;
    }
    ServerName::parse(name)
}

impl PartialEq for EchConfigList {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for EchConfigList {}

impl fmt::Display for EchConfigList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Base64::encode_string(self.as_bytes()))
    }
}

debug_fields!(EchConfigList, |it| public_name: it.public_name());
