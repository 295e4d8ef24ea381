//! PKCS#12 stores (RFC 7292 section 4). Names and other attributes are ignored.

use pkcs12::kdf::Pkcs12KeyType;
use x509_parser::asn1_rs::{Oid, oid};
use x509_parser::oid_registry as oids;
use zeroize::Zeroizing;

use super::super::asn1::FIELD_0;
use super::kdf::{Hash, Kdf, Method, Password};
use super::scheme::Scheme;
use super::{
    CONSTRUCTED, INTEGER, Keys, LoadError, Loader, OCTET_STRING, Reader, SEQUENCE, Value,
    check_depth, damaged, plain_key, sole_sequence, unsupported,
};
use crate::crypto::der::look_up;

const SHA224: Oid<'_> = oid!(2.16.840.1.101.3.4.2.4);
const MAC_HASHES: &[(Oid<'_>, Hash)] = &[
    (oids::OID_HASH_SHA1, Hash::Sha1),
    (SHA224, Hash::Sha224),
    (oids::OID_NIST_HASH_SHA256, Hash::Sha256),
    (oids::OID_NIST_HASH_SHA384, Hash::Sha384),
    (oids::OID_NIST_HASH_SHA512, Hash::Sha512),
];

/// The types of bag (RFC 7292 section 4.2).
const KEY_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.1);
const SHROUDED_KEY_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.2);
const CERT_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.3);
const CRL_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.4);
const SECRET_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.5);
const SAFE_CONTENTS_BAG: &[u8] = &oid!(raw 1.2.840.113549.1.12.10.1.6);

impl Loader<'_> {
    pub(in super::super) fn add_pkcs12(&mut self, store: Value<'_>) -> Result<(), LoadError> {
        let mut fields = store.fields();
        if fields.count()? != 3 {
            return Err(damaged());
        }
        let (kind, mut content) = typed_content(&mut fields)?;
        if kind != oids::OID_PKCS7_ID_DATA.as_bytes() {
            return Err(unsupported("a signed PKCS#12 store"));
        }
        let safes = content.octets(OCTET_STRING)?;

        let mut passwords = Password::spellings(self.password());
        // The MAC depends on the password. A caller that wants no keys has none to give, and gets
        // what is in the clear on the same terms as from a PEM file.
        if let (Some(mac), Keys::Load { .. }) = (fields.optional(SEQUENCE)?, self.keys) {
            passwords = vec![self.check_mac(mac.fields(), &safes, passwords)?];
        }

        let mut safes = sole_sequence(&safes)?.fields();
        while !safes.is_empty() {
            let bags = match typed_content(&mut safes)? {
                (kind, mut content) if kind == oids::OID_PKCS7_ID_DATA.as_bytes() => {
                    content.octets(OCTET_STRING)?
                }
                (kind, mut content) if kind == oids::OID_PKCS7_ID_ENCRYPTED_DATA.as_bytes() => {
                    let mut fields = content.required(SEQUENCE)?.fields();
                    fields.required(INTEGER)?;
                    let (_, mut fields) = fields.identified()?;
                    let scheme = Scheme::read(&mut fields)?;
                    let ciphertext = fields.octets(FIELD_0 & !CONSTRUCTED)?;
                    self.decrypt(&scheme, &ciphertext, &passwords, |plain| {
                        check_bags(plain).ok().map(|()| Zeroizing::new(plain.to_vec()))
                    })?
                }
                _ => return Err(unsupported("a PKCS#12 store encrypted to a public key")),
            };
            self.add_bags(sole_sequence(&bags)?.fields(), &passwords, 0)?;
        }
        Ok(())
    }

    /// Returns the spelling of the password that the MAC was made with.
    fn check_mac(
        &mut self,
        mut mac: Reader<'_>,
        message: &[u8],
        passwords: Vec<Password>,
    ) -> Result<Password, LoadError> {
        let mut digest_info = mac.required(SEQUENCE)?.fields();
        let (oid, _) = digest_info.identified()?;
        let hash = look_up(MAC_HASHES, oid)
            .ok_or_else(|| unsupported("this store's MAC (PBMAC1, or a rare hash)"))?;
        let tag = digest_info.required(OCTET_STRING)?.content;
        let salt = mac.required(OCTET_STRING)?.content;
        let iterations = if mac.is_empty() { 1 } else { mac.count()? };
        let kdf = Kdf { salt, method: Method::Pkcs12 { hash, iterations } };
        self.budget.spend(&kdf)?;
        let verifies = |password: &Password| {
            kdf.derive(password, Pkcs12KeyType::Mac, hash.output_len())
                .is_some_and(|key| hash.verify_hmac(&key, message, tag))
        };
        passwords.into_iter().find(verifies).ok_or_else(|| self.password_error())
    }

    fn add_bags(
        &mut self,
        mut bags: Reader<'_>,
        passwords: &[Password],
        depth: usize,
    ) -> Result<(), LoadError> {
        check_depth(depth)?;
        while !bags.is_empty() {
            self.count_object()?;
            let (oid, mut content) = typed_content(&mut bags)?;
            match (oid, self.keys) {
                (KEY_BAG | SHROUDED_KEY_BAG, Keys::Skip) | (SECRET_BAG, _) => {}
                (KEY_BAG, _) => {
                    self.contents.keys.push(plain_key(content.0).ok_or_else(damaged)?);
                }
                (SHROUDED_KEY_BAG, _) => {
                    self.add_key_with(content.required(SEQUENCE)?, passwords)?;
                }
                (CERT_BAG | CRL_BAG, _) => {
                    self.add_bundled(&typed_content(&mut content)?.1.octets(OCTET_STRING)?)?;
                }
                (SAFE_CONTENTS_BAG, _) => {
                    self.add_bags(content.required(SEQUENCE)?.fields(), passwords, depth + 1)?;
                }
                _ => self.pass_over("the PKCS#12 store holds only entries of an unknown type"),
            }
        }
        Ok(())
    }
}

/// Reads a ContentInfo or a bag: a type, then content wrapped in `[0]`.
fn typed_content<'a>(reader: &mut Reader<'a>) -> Result<(&'a [u8], Reader<'a>), LoadError> {
    let (oid, mut fields) = reader.identified()?;
    Ok((oid, fields.required(FIELD_0)?.fields()))
}

fn check_bags(plain: &[u8]) -> Result<(), LoadError> {
    let mut bags = sole_sequence(plain)?.fields();
    while !bags.is_empty() {
        typed_content(&mut bags)?;
    }
    Ok(())
}
