//! From a ClientHelloOuter to the ClientHelloInner that it carries (RFC 9849 section 7.1).

use super::EchKey;
use crate::crypto::hpke::{Aead, Opener};
use crate::limits::MAX_ECH_DECRYPTIONS;
use crate::violation::Violation;
use crate::wire::{
    HandshakeType, INNER_MARK, MESSAGE_HEADER_LEN, Message, OuterEch, Parsed, ParsedHello, TLS_1_2,
    TLS_1_3, expand_inner, with_zeros,
};

/// The choices of an accepted first hello, which a second must repeat, and the context that opens
/// the second.
pub(crate) struct Acceptance {
    opener: Opener,
    suite: [u16; 2],
    config_id: u8,
}

/// Gives the inner hello, unless no key opens `extension`, which is the ECH extension of `outer`.
pub(crate) fn decrypt(
    keys: &[EchKey],
    outer: &ParsedHello,
    extension: &[u8],
) -> Parsed<Option<(Acceptance, ParsedHello)>> {
    let OuterEch { suite, config_id, enc, payload } = OuterEch::parse(extension)?;
    let Some(aead) = Aead::from_suite(suite) else { return Ok(None) };
    let candidates = keys
        .iter()
        .flat_map(|key| key.0.configs.iter().map(|config| (&key.0.key, config)))
        .filter(|(_, config)| config.id == config_id && config.aeads.contains(&aead));
    for (key, config) in candidates.take(MAX_ECH_DECRYPTIONS) {
        if let Ok(opener) = Opener::new(key, aead, enc, &config.info)
            && let Ok(encoded) = opener.open(0, &outer_aad(outer, payload), payload)
        {
            let acceptance = Acceptance { opener, suite, config_id };
            return Ok(Some((acceptance, parse_inner(&encoded, outer)?)));
        }
    }
    Ok(None)
}

impl Acceptance {
    /// Only the first hello's sender can seal the second (RFC 9849 sections 7.1.1 and 10.12.2).
    pub(crate) fn decrypt_second(&self, outer: &ParsedHello) -> Parsed<ParsedHello> {
        let OuterEch { suite, config_id, enc, payload } =
            OuterEch::parse(outer.ech().ok_or(Violation::EchMissing)?)?;
        Violation::EchChanged
            .unless(suite == self.suite && config_id == self.config_id && enc.is_empty())?;
        let encoded = self.opener.open(1, &outer_aad(outer, payload), payload);
        parse_inner(&encoded.or(Err(Violation::EchUndecryptable))?, outer)
    }
}

/// `ClientHelloOuterAAD` (RFC 9849 section 5.2).
fn outer_aad(outer: &ParsedHello, payload: &[u8]) -> Vec<u8> {
    with_zeros(&outer.bytes()[MESSAGE_HEADER_LEN..], payload)
}

fn parse_inner(encoded: &[u8], outer: &ParsedHello) -> Parsed<ParsedHello> {
    let bytes = &expand_inner(encoded, outer.bytes())?;
    let message = Message { kind: HandshakeType::CLIENT_HELLO, bytes, ends_record: true };
    let inner = ParsedHello::parse(&message)?;
    let versions = inner.versions().unwrap_or_default();
    let is_modern = versions.contains(TLS_1_3) && versions.iter().all(|version| version > TLS_1_2);
    Violation::EchInvalidInner.unless(is_modern && inner.ech() == Some(INNER_MARK))?;
    Ok(inner)
}
