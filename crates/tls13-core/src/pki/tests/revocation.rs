//! Certificate revocation lists.

use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevokedCertParams, SerialNumber};

use super::counting::checks_for;
use super::*;

impl Made {
    /// A CRL that runs until the start of `year`.
    pub(super) fn crl(&self, number: u64, year: i32, revoked: &[&Made]) -> Vec<u8> {
        self.crl_at(None, number, year, revoked)
    }

    /// With a `uri`, it is the one part of the issuer's list that is published there.
    fn crl_at(&self, uri: Option<&str>, number: u64, year: i32, revoked: &[&Made]) -> Vec<u8> {
        let entry = |made: &&Made| RevokedCertParams {
            serial_number: SerialNumber::from_slice(
                fields::Fields::parse(&made.der).unwrap().tbs.raw_serial(),
            ),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(year, 1, 1),
            crl_number: number.into(),
            issuing_distribution_point: uri.map(|uri| rcgen::CrlIssuingDistributionPoint {
                distribution_point: rcgen::CrlDistributionPoint { uris: vec![uri.into()] },
                scope: None,
            }),
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        params.signed_by(&self.issuer()).unwrap().der().to_vec()
    }
}

fn with_crls(root: &Made, crls: &[Vec<u8>]) -> Roots {
    crls.iter().fold(root.roots(), |roots, crl| roots.with_crls(crl).unwrap())
}

#[test]
fn a_revoked_certificate_anywhere_in_the_chain_is_named() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let leaf = middle.leaf();
    let check = |by_root: &[&Made], by_middle: &[&Made]| {
        let roots = with_crls(&root, &[root.crl(1, 2040, by_root), middle.crl(1, 2040, by_middle)]);
        verify(&roots, &[&leaf.der, &middle.der])
    };
    assert_eq!(check(&[], &[&middle.leaf()]), Ok(()));
    assert_refused(check(&[], &[&leaf]), Alert::CERTIFICATE_REVOKED, "CN=leaf");
    assert_refused(check(&[&middle], &[]), Alert::CERTIFICATE_REVOKED, "CN=middle");
}

#[test]
fn a_certificate_without_a_crl_is_refused_unless_that_is_allowed() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let (good, revoked) = (middle.leaf(), middle.leaf());
    let strict = with_crls(&root, &[middle.crl(1, 2040, &[&revoked])]);
    let outcome = verify(&strict, &[&good.der, &middle.der]);
    assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "issued by \"CN=root\"");
    let lenient = strict.allow_missing_crls();
    assert_eq!(verify(&lenient, &[&good.der, &middle.der]), Ok(()));
    let outcome = verify(&lenient, &[&revoked.der, &middle.der]);
    assert_refused(outcome, Alert::CERTIFICATE_REVOKED, "revoked");
}

#[test]
fn an_expired_or_forged_crl_fails_closed() {
    let root = Made::root("root");
    for (crl, words) in [
        (root.crl(1, 2025, &[]), "\"CN=root\", which covers \"CN=leaf\", expired on 2025-01-01"),
        (
            Made::root("root").crl(1, 2040, &[]),
            "\"CN=leaf\", it was not signed by the issuer's key",
        ),
    ] {
        let roots = with_crls(&root, &[crl]).allow_missing_crls();
        assert_refused(verify(&roots, &[&root.leaf().der]), Alert::CERTIFICATE_UNKNOWN, words);
    }
}

#[test]
fn the_newest_crl_counts_in_whatever_order_they_load() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let (old, new) = (root.crl(127, 2040, &[]), root.crl(256, 2040, &[&leaf]));
    for crls in [[old.clone(), new.clone()], [new, old]] {
        let outcome = verify(&with_crls(&root, &crls), &[&leaf.der]);
        assert_refused(outcome, Alert::CERTIFICATE_REVOKED, "CN=leaf");
    }
}

#[test]
fn a_pin_does_not_outweigh_a_crl() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let roots = with_crls(&root, &[root.crl(1, 2040, &[&leaf])]);
    let roots = roots.with_pins([PeerPin::certificate(&leaf.der).unwrap()]);
    assert_refused(verify(&roots, &[&leaf.der]), Alert::CERTIFICATE_REVOKED, "CN=leaf");
}

#[test]
fn input_without_a_crl_is_an_error() {
    let root = Made::root("root");
    assert_not_loaded(root.roots().with_crls(&root.der), LoadErrorKind::NoCrl, "found none");
}

#[test]
fn a_newer_part_of_a_partitioned_list_hides_no_other_part() {
    let root = Made::root("root");
    let (good, revoked) = (root.leaf(), root.leaf());
    for uri in [None, Some("http://crl.test/1")] {
        let newer = root.crl_at(Some("http://crl.test/2"), 2, 2040, &[]);
        let roots = with_crls(&root, &[root.crl_at(uri, 1, 2040, &[&revoked]), newer]);
        assert_eq!(verify(&roots, &[&good.der]), Ok(()));
        assert_refused(verify(&roots, &[&revoked.der]), Alert::CERTIFICATE_REVOKED, "CN=leaf");
    }
}

#[test]
fn a_newer_crl_lifts_a_hold() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let roots = with_crls(&root, &[root.crl(1, 2040, &[&leaf]), root.crl(2, 2040, &[])]);
    assert_eq!(verify(&roots, &[&leaf.der]), Ok(()));
    let pinned = roots.with_pins([PeerPin::certificate(&leaf.der).unwrap()]);
    assert_eq!(verify(&pinned, &[&leaf.der]), Ok(()));
}

/// Whether `chain` is trusted, and how many signatures were checked to find out.
fn count_checks(roots: &Roots, chain: &[&[u8]]) -> (bool, usize) {
    checks_for(roots, &VerifyRequest::new(peer(chain), None, now()))
}

#[test]
fn the_signature_of_a_crl_is_checked_once() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let revoked = middle.leaf();
    let roots = with_crls(&root, &[root.crl(1, 2040, &[]), middle.crl(1, 2040, &[&revoked])]);
    assert_eq!(count_checks(&roots, &[&middle.leaf().der, &middle.der]), (true, 4));
    for roots in [roots.clone(), roots.allow_missing_crls()] {
        assert_eq!(count_checks(&roots, &[&middle.leaf().der, &middle.der]), (true, 2));
        assert_eq!(count_checks(&roots, &[&revoked.der, &middle.der]), (false, 2));
    }
}

#[test]
fn a_verdict_on_a_crl_stands_for_no_other_key() {
    let root = Made::root("root");
    let (signer, namesake) = (root.intermediate("middle"), root.intermediate("middle"));
    let roots = with_crls(&root, &[signer.crl(1, 2040, &[])]).allow_missing_crls();
    for checks in [3, 2] {
        assert_eq!(count_checks(&roots, &[&signer.leaf().der, &signer.der]), (true, checks));
        assert_eq!(count_checks(&roots, &[&namesake.leaf().der, &namesake.der]), (false, checks));
    }
}

#[test]
fn a_certificate_cannot_borrow_the_signature_of_a_crl() {
    use crate::crypto::der::{Der, SEQUENCE, encode};

    let root = Made::root("root");
    let (crl, leaf) = (root.crl(1, 2040, &[]), root.leaf().der);
    let roots = with_crls(&root, std::slice::from_ref(&crl));
    assert_eq!(verify(&roots, &[&leaf]), Ok(()));
    let [mut of_leaf, mut of_crl] = [&leaf, &crl].map(|der| Der(Der::only(SEQUENCE, der).unwrap()));
    of_crl.take_any();
    let forged = encode(SEQUENCE, &[of_leaf.take_any().unwrap(), of_crl.0]);
    assert_eq!(verify(&roots, &[&forged]), Err(CertificateError::BadSignature));
}
