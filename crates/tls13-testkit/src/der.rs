//! Just enough DER to find a certificate's subject and public key.

const SEQUENCE: u8 = 0x30;
const BIT_STRING: u8 = 0x03;

/// Splits the first element off `input`, as (whole element, its contents, what follows).
fn split(input: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let first = usize::from(*input.get(1)?);
    let (header, len) = match first.checked_sub(0x80) {
        None => (2, first),
        Some(n @ 1..=3) => {
            (2 + n, input.get(2..2 + n)?.iter().fold(0, |len, &b| len << 8 | usize::from(b)))
        }
        Some(_) => return None,
    };
    let (whole, rest) = input.split_at_checked(header + len)?;
    Some((whole, &whole[header..], rest))
}

/// The elements of a constructed value.
fn children(element: &[u8]) -> Option<Vec<&[u8]>> {
    let (_, mut contents, _) = split(element)?;
    let mut found = Vec::new();
    while !contents.is_empty() {
        let (child, _, rest) = split(contents)?;
        found.push(child);
        contents = rest;
    }
    Some(found)
}

/// TBSCertificate's sequences are: signature, issuer, validity, subject, public key.
fn tbs_sequence(certificate: &[u8], index: usize) -> Option<&[u8]> {
    let fields = children(children(certificate)?.first()?)?;
    fields.into_iter().filter(|field| field[0] == SEQUENCE).nth(index)
}

pub(crate) fn subject(certificate: &[u8]) -> Option<&[u8]> {
    tbs_sequence(certificate, 3)
}

/// The key bits of a certificate, or of a bare SubjectPublicKeyInfo (RFC 7250).
pub(crate) fn public_key(certificate_or_spki: &[u8]) -> Option<&[u8]> {
    let spki = tbs_sequence(certificate_or_spki, 4).unwrap_or(certificate_or_spki);
    let bits = *children(spki)?.get(1).filter(|element| element[0] == BIT_STRING)?;
    split(bits)?.1.get(1..)
}
