//! Builders for extension bodies. None of them checks a rule.

/// `bytes` behind a big-endian length of `width` bytes. Panics if the length does not fit.
pub fn vector(width: usize, bytes: &[u8]) -> Vec<u8> {
    let len = bytes.len() as u64;
    assert!(len >> (8 * width) == 0, "{len} does not fit in a length of {width} bytes");
    [&len.to_be_bytes()[8 - width..], bytes].concat()
}

/// One number: a server's `supported_versions` or `pre_shared_key`, a HelloRetryRequest's
/// `key_share`, or `record_size_limit`.
pub fn number(value: u16) -> Vec<u8> {
    value.to_be_bytes().to_vec()
}

/// A list of numbers: `supported_groups`, `signature_algorithms` or `signature_algorithms_cert`.
pub fn numbers(values: &[u16]) -> Vec<u8> {
    vector(2, &values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>())
}

/// A client's `supported_versions`, or `compress_certificate`.
pub fn versions(versions: &[u16]) -> Vec<u8> {
    vector(1, &numbers(versions)[2..])
}

/// A client's `server_name`.
pub fn server_name(name: impl AsRef<[u8]>) -> Vec<u8> {
    vector(2, &[vec![0], vector(2, name.as_ref())].concat())
}

/// Either side's ALPN list.
pub fn alpn(protocols: &[impl AsRef<[u8]>]) -> Vec<u8> {
    vector(2, &protocols.iter().flat_map(|name| vector(1, name.as_ref())).collect::<Vec<_>>())
}

/// A ServerHello's `key_share`.
pub fn key_share(group: u16, share: &[u8]) -> Vec<u8> {
    [number(group), vector(2, share)].concat()
}

/// A ClientHello's `key_share`.
pub fn key_shares(shares: &[(u16, Vec<u8>)]) -> Vec<u8> {
    let entries = shares.iter().flat_map(|(group, share)| key_share(*group, share));
    vector(2, &entries.collect::<Vec<_>>())
}

/// `cookie`.
pub fn cookie(cookie: &[u8]) -> Vec<u8> {
    vector(2, cookie)
}

/// `certificate_authorities`, from [`subject_der`](crate::pki::Credential::subject_der) values.
pub fn authorities(names: &[Vec<u8>]) -> Vec<u8> {
    vector(2, &names.iter().flat_map(|name| vector(2, name)).collect::<Vec<_>>())
}

/// A ClientHello's `status_request`, for OCSP.
pub fn status_request() -> Vec<u8> {
    vec![1, 0, 0, 0, 0]
}

/// A certificate entry's `status_request`.
pub fn ocsp_response(response: &[u8]) -> Vec<u8> {
    [vec![1], vector(3, response)].concat()
}

/// A ClientHello's `pre_shared_key`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OfferedPsks {
    /// Each identity, with its obfuscated age.
    pub identities: Vec<(Vec<u8>, u32)>,
    /// One that is all zeros, for an identity in [`Settings::psks`](super::Settings::psks), is
    /// replaced by the right value on sending. Any other goes as it is.
    pub binders: Vec<Vec<u8>>,
}

impl OfferedPsks {
    /// The extension's body.
    pub fn encode(&self) -> Vec<u8> {
        let identities = self
            .identities
            .iter()
            .flat_map(|(identity, age)| [vector(2, identity), age.to_be_bytes().to_vec()].concat());
        [vector(2, &identities.collect::<Vec<_>>()), self.encode_binders()].concat()
    }

    pub(super) fn encode_binders(&self) -> Vec<u8> {
        vector(2, &self.binders.iter().flat_map(|binder| vector(1, binder)).collect::<Vec<_>>())
    }
}
