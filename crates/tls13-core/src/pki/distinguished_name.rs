//! Subjects and issuers as text.

use std::fmt::Write;

use x509_parser::asn1_rs::{Any, BmpString, FromDer, Tag, UniversalString};
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

/// Bytes in a name that is worth printing. An OID takes time quadratic in its length to print.
const MAX_PRINTED_NAME_LEN: usize = 8192;

/// A DER name in the form `CN=example.com, O=Example`. x509-parser's own printer cannot decode a
/// UniversalString, or a T61String beyond ASCII.
pub(super) fn name_text(name: &[u8]) -> Option<String> {
    if name.len() > MAX_PRINTED_NAME_LEN {
        return None;
    }
    let (_, name) = X509Name::from_der(name).ok()?;
    let parts = name.iter().map(|part| part.iter().map(attribute_text).collect::<Vec<_>>());
    Some(parts.map(|attributes| attributes.join(" + ")).collect::<Vec<_>>().join(", "))
}

/// A DER name without its string types, letter case and extra spaces, none of which makes it another
/// name (RFC 5280 section 7.1). A name that cannot be read stays as it is.
pub(super) fn folded(name: &[u8]) -> Vec<u8> {
    let squeeze = |piece: &str| piece.split_whitespace().collect::<Vec<_>>().join(" ");
    let fold = |text: String| {
        text.to_lowercase().split(['=', ',', '+']).map(squeeze).collect::<Vec<_>>().join(",").into()
    };
    name_text(name).map_or_else(|| name.into(), fold)
}

/// A value that is no string is shown in hexadecimal.
fn attribute_text(attribute: &AttributeTypeAndValue<'_>) -> String {
    let mut text = match oid2abbrev(attribute.attr_type(), oid_registry()) {
        Ok(abbreviation) => format!("{abbreviation}="),
        Err(_) => format!("{:?}=", attribute.attr_type()),
    };
    match string_value(attribute.attr_value()) {
        Some(value) => text.push_str(&value),
        None => attribute.as_slice().iter().for_each(|byte| _ = write!(text, "{byte:02X}")),
    }
    text
}

/// Decodes any of the string types that names are written in.
pub(super) fn string_value(value: &Any<'_>) -> Option<String> {
    let utf8 = || str::from_utf8(value.data).ok().map(str::to_owned);
    match value.tag() {
        Tag::BmpString => BmpString::try_from(value).ok().map(|text| text.string()),
        Tag::UniversalString => UniversalString::try_from(value).ok().map(|text| text.string()),
        // Whatever T.61 says, tools write UTF-8 or Latin-1 under this tag.
        Tag::T61String => {
            utf8().or_else(|| Some(value.data.iter().map(|&b| char::from(b)).collect()))
        }
        Tag::Utf8String
        | Tag::PrintableString
        | Tag::Ia5String
        | Tag::NumericString
        | Tag::VisibleString
        | Tag::GeneralString
        | Tag::GraphicString
        | Tag::VideotexString => utf8(),
        _ => None,
    }
}
