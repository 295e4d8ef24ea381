//! Tells DER objects apart by the tags of their fields, and adds them to a file's contents.

use rustls_pki_types::PrivateKeyDer;
use x509_parser::asn1_rs::oid;
use x509_parser::oid_registry::OID_PKCS7_ID_SIGNED_DATA;
use zeroize::Zeroizing;

use super::asn1::{
    BIT_STRING, FIELD_0, FIELD_1, GENERALIZED_TIME, INTEGER, OCTET_STRING, OID, Reader, SEQUENCE,
    SET, UTC_TIME, Value,
};
use super::{Keys, LoadError, Loader};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Certificate,
    Crl,
    Request,
    PublicKey,
    RsaPublicKey,
    Pkcs1,
    Pkcs8,
    Sec1,
    DsaKey,
    EncryptedPkcs8,
    Pkcs7,
    Pkcs12,
    Unknown,
}

/// Whether `bytes` open with a SEQUENCE, and not with text whose first character is `0`.
pub(super) fn starts(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [SEQUENCE, 0..=0x7f, INTEGER | OID, ..]
            | [SEQUENCE, 0..=0x7f, SEQUENCE, _, OID, ..]
            | [SEQUENCE, 0x80, INTEGER | OID | SEQUENCE, ..]
            | [SEQUENCE, 0x81, _, INTEGER | OID | SEQUENCE, ..]
            | [SEQUENCE, 0x82, _, _, INTEGER | OID | SEQUENCE, ..]
            | [SEQUENCE, 0x83, _, _, _, INTEGER | OID | SEQUENCE, ..]
            | [SEQUENCE, 0x84, 0..=0x1f, _, _, _, INTEGER | OID | SEQUENCE, ..]
    )
}

impl Format {
    pub fn of(object: Value<'_>) -> Result<Self, LoadError> {
        Ok(match outline(object)?[..] {
            [SEQUENCE, SEQUENCE, BIT_STRING] => match outline(object.fields().any()?)?[..] {
                [FIELD_0, INTEGER, SEQUENCE, SEQUENCE, SEQUENCE, SEQUENCE, SEQUENCE, ..]
                | [INTEGER, SEQUENCE, SEQUENCE, SEQUENCE, SEQUENCE, SEQUENCE, ..] => {
                    Self::Certificate
                }
                [INTEGER, SEQUENCE, SEQUENCE, UTC_TIME | GENERALIZED_TIME, ..]
                | [SEQUENCE, SEQUENCE, UTC_TIME | GENERALIZED_TIME, ..] => Self::Crl,
                [INTEGER, SEQUENCE, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE, FIELD_0] => {
                    Self::Request
                }
                _ => Self::Unknown,
            },
            [SEQUENCE, BIT_STRING] => Self::PublicKey,
            [SEQUENCE, OCTET_STRING] => Self::EncryptedPkcs8,
            [INTEGER, SEQUENCE, OCTET_STRING, ..] => Self::Pkcs8,
            [INTEGER, OCTET_STRING, ..] => Self::Sec1,
            [INTEGER, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE] => Self::Pkcs12,
            [OID, FIELD_0] => Self::Pkcs7,
            ref tags => match tags.iter().take_while(|&&tag| tag == INTEGER).count() {
                2 => Self::RsaPublicKey,
                6 => Self::DsaKey,
                9 => Self::Pkcs1,
                _ => Self::Unknown,
            },
        })
    }

    /// Copies `der` if this is the format of a plain private key.
    pub fn key(self, der: &[u8]) -> Option<Zeroizing<PrivateKeyDer<'static>>> {
        Some(Zeroizing::new(match self {
            Self::Pkcs1 => PrivateKeyDer::Pkcs1(der.to_vec().into()),
            Self::Pkcs8 => PrivateKeyDer::Pkcs8(der.to_vec().into()),
            Self::Sec1 => PrivateKeyDer::Sec1(der.to_vec().into()),
            _ => return None,
        }))
    }
}

/// The tags of a value's first fields: as many as the longest format has.
fn outline(value: Value<'_>) -> Result<Vec<u8>, LoadError> {
    let mut fields = value.fields();
    (0..10).map_while(|_| (!fields.is_empty()).then(|| Ok(fields.any()?.tag))).collect()
}

impl Loader<'_> {
    /// Adds the object that opens `bytes`, and returns what follows it.
    pub(super) fn add_der<'b>(&mut self, bytes: &'b [u8]) -> Result<&'b [u8], LoadError> {
        self.count_object()?;
        let mut reader = Reader(bytes);
        let object = reader.required(SEQUENCE)?;
        let der = object.encoded;
        match (Format::of(object)?, self.keys) {
            (Format::Certificate, keys) => {
                let trusted = take_trust_settings(&mut reader).unwrap_or(true);
                if trusted || matches!(keys, Keys::Load { .. }) {
                    self.contents.certificates.push(der.to_vec().into());
                } else {
                    self.pass_over("the certificate's trust settings rule out its use for TLS");
                }
            }
            (Format::Crl, _) => self.contents.crls.push(der.to_vec().into()),
            (Format::PublicKey, _) => self.contents.public_keys.push(der.to_vec().into()),
            (Format::Pkcs1 | Format::Pkcs8 | Format::Sec1 | Format::EncryptedPkcs8, Keys::Skip) => {
            }
            (format @ (Format::Pkcs1 | Format::Pkcs8 | Format::Sec1), Keys::Load { .. }) => {
                self.contents.keys.extend(format.key(der));
            }
            #[cfg(feature = "encrypted-keys")]
            (Format::EncryptedPkcs8, Keys::Load { .. }) => self.add_encrypted_key(object)?,
            #[cfg(feature = "encrypted-keys")]
            (Format::Pkcs12, _) => self.add_pkcs12(object)?,
            #[cfg(not(feature = "encrypted-keys"))]
            (Format::EncryptedPkcs8 | Format::Pkcs12, _) => {
                return Err(LoadError::unsupported(
                    "reading encrypted keys and PKCS#12 needs the `encrypted-keys` feature",
                ));
            }
            (Format::Pkcs7, _) => self.add_pkcs7(object)?,
            (Format::DsaKey, _) => {
                self.refuse_key("this is a DSA key, which TLS 1.3 cannot use")?
            }
            (Format::Request, _) => self.pass_over(
                "this is a certificate request (CSR), not a certificate; send it to a CA, or sign \
                 it with `openssl x509 -req -in FILE -key KEY -copy_extensions copy -out cert.pem`",
            ),
            (Format::RsaPublicKey, _) => self.pass_over(
                "this looks like a PKCS#1 public key; convert it with `openssl rsa \
                 -RSAPublicKey_in -in FILE -pubout -out new.pem`",
            ),
            (Format::Unknown, _) => {
                let error = LoadError::malformed("the DER data is not a certificate, key or CRL");
                self.skip_if_damaged(Err(error))?;
            }
        }
        Ok(reader.0)
    }

    /// Takes the certificates and CRLs of a `.p7b` bundle (RFC 2315 section 9.1).
    fn add_pkcs7(&mut self, content_info: Value<'_>) -> Result<(), LoadError> {
        let mut fields = content_info.fields();
        if fields.required(OID)?.content != OID_PKCS7_ID_SIGNED_DATA.as_bytes() {
            return Err(LoadError::unsupported(
                "this is a PKCS#7 message, not a bundle of certificates",
            ));
        }
        let mut fields = fields.required(FIELD_0)?.fields().required(SEQUENCE)?.fields();
        for tag in [INTEGER, SET, SEQUENCE] {
            fields.required(tag)?;
        }
        for tag in [FIELD_0, FIELD_1] {
            let mut list = fields.optional(tag)?.map_or(Reader(&[]), Value::fields);
            while !list.is_empty() {
                self.add_bundled(list.any()?.encoded)?;
            }
        }
        fields.required(SET).map(drop)
    }

    /// Adds a bundle's certificate or CRL. Nothing else is allowed, so bundles cannot nest.
    pub(super) fn add_bundled(&mut self, der: &[u8]) -> Result<(), LoadError> {
        match Format::of(Reader(der).required(SEQUENCE)?)? {
            Format::Certificate | Format::Crl => self.add_der(der).map(drop),
            _ => {
                let error = LoadError::malformed("the bundle holds a damaged certificate or CRL");
                self.skip_if_damaged(Err(error))
            }
        }
    }
}

/// Consumes the settings that follow OpenSSL's TRUSTED CERTIFICATE, if they are there, and says
/// whether they allow TLS. System bundles in this format also list the roots that they distrust.
fn take_trust_settings(reader: &mut Reader<'_>) -> Option<bool> {
    const SERVER_AUTH: &[u8] = &oid!(raw 1.3.6.1.5.5.7.3.1);
    const CLIENT_AUTH: &[u8] = &oid!(raw 1.3.6.1.5.5.7.3.2);
    const ANY_USE: &[u8] = &oid!(raw 2.5.29.37.0);
    const ALIAS: u8 = 0x0c;

    let mut after = *reader;
    let mut fields = after.required(SEQUENCE).ok()?.fields();
    let mut lists = |tag, uses: &[&[u8]]| {
        let Some(list) = fields.optional(tag).ok()? else { return Some(None) };
        let (mut list, mut found) = (list.fields(), false);
        while !list.is_empty() {
            found |= uses.contains(&list.required(OID).ok()?.content);
        }
        Some(Some(found))
    };
    let allowed = lists(SEQUENCE, &[SERVER_AUTH, CLIENT_AUTH, ANY_USE])?.unwrap_or(true);
    let rejected = lists(FIELD_0, &[SERVER_AUTH, ANY_USE])?.unwrap_or(false);
    for tag in [ALIAS, OCTET_STRING, FIELD_1] {
        fields.optional(tag).ok()?;
    }
    fields.is_empty().then(|| {
        *reader = after;
        allowed && !rejected
    })
}
