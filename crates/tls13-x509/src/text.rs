//! A peer's names and OIDs, made fit for an error.

use x509_parser::asn1_rs::Oid;
use x509_parser::objects::{oid_registry, oid2sn};

/// Characters enough for any honest distinguished name to be recognised.
const MAX_TEXT_LEN: usize = 256;

/// An OID takes time quadratic in its length to print.
const MAX_OID_LEN: usize = 64;

/// Escapes a name from a certificate, and cuts it short.
pub(crate) fn printable(name: Option<String>) -> String {
    let mut escaped = name.as_deref().unwrap_or("(unreadable name)").escape_debug();
    let shown: String = escaped.by_ref().take(MAX_TEXT_LEN).collect();
    if escaped.next().is_some() { shown + "..." } else { shown }
}

/// Gives an OID's name if it has a known one, or else its digits.
pub(crate) fn oid_text(oid: &Oid<'_>) -> String {
    match oid2sn(oid, oid_registry()) {
        Ok(name) => name.to_owned(),
        Err(_) if oid.as_bytes().len() > MAX_OID_LEN => "(overlong OID)".into(),
        Err(_) => oid.to_id_string(),
    }
}
