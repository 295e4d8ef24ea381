//! A peer's names and dates, made fit for an error message.

use x509_parser::asn1_rs::Oid;
use x509_parser::objects::{oid_registry, oid2sn};
use x509_parser::time::ASN1Time;

/// This is enough for any DNS name, and for any honest distinguished name to be recognised.
const MAX_TEXT_LEN: usize = 256;

/// An OID takes time quadratic in its length to print.
const MAX_OID_LEN: usize = 64;

/// Escapes text, cuts it short and puts it in quotes.
pub(crate) fn quoted(text: &str) -> String {
    let mut escaped = text.escape_debug();
    let shown: String = escaped.by_ref().take(MAX_TEXT_LEN).collect();
    format!("\"{shown}{}\"", if escaped.next().is_some() { "..." } else { "" })
}

pub(crate) fn quoted_name(name: Option<String>) -> String {
    quoted(name.as_deref().unwrap_or("(unreadable name)"))
}

/// Gives an OID's name if it has a known one, or else its digits.
pub(crate) fn oid(oid: &Oid<'_>) -> String {
    match oid2sn(oid, oid_registry()) {
        Ok(name) => name.to_owned(),
        Err(_) if oid.as_bytes().len() > MAX_OID_LEN => "(overlong OID)".into(),
        Err(_) => oid.to_id_string(),
    }
}

pub(crate) fn date(unix_time: i64) -> String {
    let Ok(time) = ASN1Time::from_timestamp(unix_time) else {
        return format!("Unix time {unix_time}");
    };
    let time = time.to_datetime();
    let (hour, minute, second) = time.to_hms();
    format!("{} {hour:02}:{minute:02}:{second:02} UTC", time.date())
}
