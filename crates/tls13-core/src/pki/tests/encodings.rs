//! Certificates that x509-parser and webpki read differently.

use super::*;
use crate::crypto::der::{Der, SEQUENCE, encode};

/// Places in the signed part of a version 3 certificate.
const ISSUER: usize = 3;
const VALIDITY: usize = 4;
const SUBJECT: usize = 5;
const KEY: usize = 6;

/// Rewrites the contents of one field, and leaves the signature as it was.
fn edited(certificate: &[u8], field: usize, edit: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let mut signed = Der(Der::only(SEQUENCE, certificate).unwrap());
    let mut body = Der(signed.take(SEQUENCE).unwrap());
    let mut fields: Vec<_> = std::iter::from_fn(|| body.take_any()).map(Vec::from).collect();
    fields[field] = encode(SEQUENCE, &[&edit(Der::only(SEQUENCE, &fields[field]).unwrap())]);
    encode(SEQUENCE, &[&encode(SEQUENCE, &[&fields.concat()]), signed.0])
}

#[test]
fn keys_that_differ_only_in_trailing_bytes_count_as_different_paths() {
    let middle = Made::root("middle");
    let decoys: Vec<_> =
        (0..6).map(|n| edited(&middle.der, KEY, |key| [key, &[n]].concat())).collect();
    let fields: Vec<_> = decoys.iter().map(|der| fields::Fields::parse(der).unwrap()).collect();
    let leaf = middle.leaf().der;
    assert!(path_limit::has_too_many_paths(&fields::Fields::parse(&leaf).unwrap(), &fields));
}

#[test]
fn a_name_is_taken_whole_though_part_of_it_cannot_be_read() {
    let with_empty_set = |name: &[u8]| [name, &[0x31, 0]].concat();
    let leaf = Made::root("root").leaf().der;
    let odd = edited(&edited(&leaf, ISSUER, with_empty_set), SUBJECT, with_empty_set);
    let (plain, odd) =
        (fields::Fields::parse(&leaf).unwrap(), fields::Fields::parse(&odd).unwrap());
    for (plain, odd) in [(plain.issuer, odd.issuer), (plain.subject, odd.subject)] {
        let expected = with_empty_set(Der::only(SEQUENCE, plain).unwrap());
        assert_eq!(Der::only(SEQUENCE, odd), Some(&expected[..]));
    }
}

#[test]
fn a_root_with_unreadable_dates_vouches_only_if_it_is_an_authority() {
    for (is_ca, vouches) in [
        (IsCa::Ca(BasicConstraints::Unconstrained), true),
        (IsCa::NoCa, true),
        (IsCa::ExplicitNoCa, false),
    ] {
        let mut params = ca_params("root");
        params.is_ca = is_ca;
        let root = Made::self_signed(params, p256());
        let odd = edited(&root.der, VALIDITY, |_| b"\x17\x01?\x17\x01?".to_vec());
        assert!(fields::Fields::parse(&odd).is_none());
        assert_eq!(verify(&roots(&odd), &[&root.leaf().der]).is_ok(), vouches);
    }
}

#[test]
fn bytes_after_the_last_field_make_a_certificate_malformed() {
    let leaf = Made::root("root").leaf().der;
    let mut signed = Der(Der::only(SEQUENCE, &leaf).unwrap());
    let (body, null) = (signed.take(SEQUENCE).unwrap(), [5, 0]);
    for odd in [
        encode(SEQUENCE, &[&encode(SEQUENCE, &[body, &null]), signed.0]),
        encode(SEQUENCE, &[&encode(SEQUENCE, &[body]), signed.0, &null]),
        [&leaf[..], &null].concat(),
    ] {
        assert!(fields::Fields::parse(&odd).is_none());
    }
}
