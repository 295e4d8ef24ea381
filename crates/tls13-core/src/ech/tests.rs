//! Inner hellos that no honest client would seal.

use super::*;
use crate::crypto::AwsLc;
use crate::crypto::hpke::{Sealer, TAG_LEN};
use crate::harness::intercept::{Site, with_editor};
use crate::limits::MAX_ECH_DECRYPTIONS;
use crate::violation::Violation;
use crate::wire::{HandshakeType, Message, OuterEch, Parsed, ParsedHello, Writer};
use crate::{Alert, ClientConfig, Group, HashAlgorithm, Psk, RetryCookie, ServerConfig};

type Extensions<'a> = &'a [(u16, &'a [u8])];

const ECH: u16 = 0xfe0d;
const REFERENCES: u16 = 0xfd00;
const MARK: (u16, &[u8]) = (ECH, &[1]);
const TLS_1_3_ONLY: (u16, &[u8]) = (43, &[2, 3, 4]);
const OUTER: Extensions<'_> = &[(100, b"a"), (101, b"b"), (102, b"c"), (REFERENCES, b"d")];

fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::append(&mut bytes, write).unwrap();
    bytes
}

fn body(session_id: &[u8], extensions: Extensions<'_>) -> Vec<u8> {
    written(|w| {
        w.u16(0x0303);
        w.zeros(32);
        w.vec8(session_id);
        w.vec16(&[0x13, 1]);
        w.vec8(&[0]);
        w.nest16(|w| {
            for &(code, body) in extensions {
                w.u16(code);
                w.vec16(body);
            }
        });
    })
}

/// Seals `encoded` to `key`, and gives the body of the inner hello that `keys` find.
fn opened_by(keys: &[EchKey], key: &EchKey, encoded: &[u8]) -> Parsed<Option<Vec<u8>>> {
    let to = key.config_list().choice();
    let (enc, mut sealer) = Sealer::new(to.kem, to.aead, &to.public_key, &to.info, &AwsLc).unwrap();
    let outer = |payload: &[u8]| {
        let ech = OuterEch { suite: to.aead.suite(), config_id: to.id, enc: &enc, payload };
        body(b"session", &[OUTER, &[(ECH, &written(|w| ech.write(w)))]].concat())
    };
    let payload = sealer.seal(&outer(&vec![0; encoded.len() + TAG_LEN]), encoded).unwrap();
    let kind = HandshakeType::CLIENT_HELLO;
    let bytes = &written(|w| w.message(kind, |w| w.bytes(&outer(&payload))));
    let outer = ParsedHello::parse(&Message { kind, bytes, ends_record: true }).unwrap();
    Ok(decrypt(keys, &outer, outer.ech().unwrap())?.map(|(_, inner)| inner.bytes()[4..].to_vec()))
}

fn opened(encoded: &[u8]) -> Parsed<Option<Vec<u8>>> {
    let keys = [EchKey::generate("public.test").unwrap()];
    opened_by(&keys, &keys[0], encoded)
}

fn referring_to(codes: &[u16]) -> Vec<u8> {
    let list = written(|w| w.nest8(|w| w.codes(codes.iter().copied())));
    body(b"", &[MARK, (REFERENCES, &list), TLS_1_3_ONLY])
}

#[test]
fn references_and_the_session_id_are_taken_from_the_outer_hello() {
    let expected = body(b"session", &[MARK, OUTER[0], OUTER[2], TLS_1_3_ONLY]);
    assert_eq!(opened(&[referring_to(&[100, 102]), vec![0; 40]].concat()), Ok(Some(expected)));
}

#[test]
fn a_reference_that_is_absent_repeated_out_of_order_or_forbidden_is_refused() {
    for codes in [&[99][..], &[100, 100], &[102, 100], &[ECH], &[REFERENCES]] {
        assert_eq!(opened(&referring_to(codes)), Err(Violation::EchOuterReference), "{codes:?}");
    }
    assert_eq!(opened(&referring_to(&[])), Err(Violation::Malformed));
    let twice = [MARK, (REFERENCES, &[2, 0, 100]), (REFERENCES, &[2, 0, 101]), TLS_1_3_ONLY];
    assert_eq!(opened(&body(b"", &twice)), Err(Violation::RepeatedExtension));
    let both_ways = [MARK, (REFERENCES, &[2, 0, 100]), OUTER[0], TLS_1_3_ONLY];
    assert_eq!(opened(&body(b"", &both_ways)), Err(Violation::RepeatedExtension));
}

#[test]
fn an_inner_hello_must_be_marked_padded_with_zeros_and_for_tls_1_3_alone() {
    for encoded in [
        body(b"", &[TLS_1_3_ONLY]),
        body(b"", &[(ECH, &[1, 0]), TLS_1_3_ONLY]),
        body(b"", &[MARK]),
        body(b"", &[MARK, (43, &[4, 3, 4, 3, 3])]),
        body(b"own", &[MARK, TLS_1_3_ONLY]),
    ] {
        assert_eq!(opened(&encoded), Err(Violation::EchInvalidInner));
    }
    let padded = [body(b"", &[MARK, TLS_1_3_ONLY]), vec![0, 1, 0]].concat();
    assert_eq!(opened(&padded), Err(Violation::EchPadding));
}

#[test]
fn only_a_few_keys_with_the_hellos_id_are_tried() {
    let id = |key: &EchKey| key.config_list().choice().id;
    let fresh = || std::iter::repeat_with(|| EchKey::generate("public.test").unwrap());
    let key = fresh().next().unwrap();
    let twin = fresh().find(|other| id(other) == id(&key)).unwrap();
    let stranger = fresh().find(|other| id(other) != id(&key)).unwrap();
    for (other, count, is_opened) in [
        (&stranger, 100, true),
        (&twin, MAX_ECH_DECRYPTIONS - 1, true),
        (&twin, MAX_ECH_DECRYPTIONS, false),
    ] {
        let keys = [vec![other.clone(); count], vec![key.clone()]].concat();
        assert_eq!(opened_by(&keys, &key, &referring_to(&[100])).unwrap().is_some(), is_opened);
    }
}

#[test]
fn a_second_inner_hello_must_keep_its_random() {
    let key = EchKey::generate("public.test").unwrap();
    let psk = Psk::new("device", [7; 32], HashAlgorithm::Sha256).unwrap();
    let client = ClientConfig::builder().psk(psk.clone()).build().unwrap();
    for is_stateless in [false, true] {
        let server = ServerConfig::builder().psk(psk.clone()).groups([Group::Secp384r1]);
        let server = server.ech_keys(vec![key.clone()]).retry_cookie(if is_stateless {
            RetryCookie::Always
        } else {
            RetryCookie::Never
        });
        let (mut server, [mut first, mut request, mut second]) =
            (server.build().unwrap().accept(), Default::default());
        let mut client =
            client.with_ech(key.config_list().clone()).connect("localhost", &mut first).unwrap();
        server.advance(&mut first, &mut request).unwrap();
        let change_random = |site, message: &mut Vec<u8>| {
            if site == Site::Message {
                message[10] ^= 1;
            }
        };
        with_editor(change_random, || client.advance(&mut request, &mut second)).unwrap();
        let error = server.advance(&mut second, &mut Vec::new()).unwrap_err();
        assert_eq!(error.alert(), Some(Alert::ILLEGAL_PARAMETER), "{error}");
    }
}
