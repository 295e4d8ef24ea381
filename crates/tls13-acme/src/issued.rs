//! A certificate from the CA, with its key.

use instant_acme::CertificateIdentifier;
use serde::{Deserialize, Serialize};
use tokio_tls13::Identity;
use tokio_tls13::pki_types::pem::PemObject;
use tokio_tls13::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};

use crate::name::Name;
use crate::records::StoredKey;
use crate::time::Time;

/// The chain and the key are one record, so that no crash can leave one without the other.
#[derive(Serialize, Deserialize)]
pub(crate) struct CertificateRecord {
    pub(crate) chain: String,
    pub(crate) key: StoredKey,
}

pub(crate) struct Issued {
    pub(crate) chain: String,
    pub(crate) identity: Identity,
    pub(crate) not_before: Time,
    pub(crate) not_after: Time,
    /// The jitter, from 0 to 1, comes from the certificate's hash, so the whole fleet has the same.
    pub(crate) jitter: f64,
    /// RFC 9773 section 4.1 gives no renewal ID to a certificate without an authority key
    /// identifier.
    pub(crate) id: Option<CertificateIdentifier<'static>>,
}

impl Issued {
    /// Checks that the record has a certificate for `name` and its key, or says what is missing.
    pub(crate) fn load(record: &CertificateRecord, name: &Name) -> Result<Self, String> {
        // Section 11.4: a CA must not be able to slip in a key of its own.
        if !record.chain.split("-----BEGIN").skip(1).all(|rest| rest.starts_with(" CERTIFICATE-")) {
            return Err("the chain holds something other than certificates".into());
        }
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(record.chain.as_bytes()).collect();
        let chain = chain.or(Err("the chain is not valid PEM"))?;
        let key = PrivateKeyDer::from(PrivatePkcs8KeyDer::from(record.key.pkcs8().to_vec()));
        let identity = Identity::from_der(chain, key).map_err(|error| error.to_string())?;

        let leaf = identity.chain().first().ok_or("the chain is empty")?;
        if !leaf.names().iter().any(|named| named.eq_ignore_ascii_case(name.as_str())) {
            return Err(format!("the certificate is not for {name}"));
        }
        let dates = leaf.not_before().zip(leaf.not_after()).ok_or("the dates cannot be read")?;
        if dates.1 <= dates.0 {
            return Err("the certificate expires before it begins".into());
        }
        let [high, low, ..] = leaf.fingerprint();
        let id = CertificateIdentifier::try_from(&CertificateDer::from(leaf.der()))
            .map(CertificateIdentifier::into_owned);
        Ok(Self {
            chain: record.chain.clone(),
            not_before: dates.0.into(),
            not_after: dates.1.into(),
            jitter: f64::from(u16::from_be_bytes([high, low])) / f64::from(u16::MAX),
            id: id.ok(),
            identity,
        })
    }
}
