//! Certificate revocation lists.

use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevokedCertParams, SerialNumber};

use super::*;
use crate::crypto::der::{BIT_STRING, Der, SEQUENCE, encode};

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

#[test]
fn a_crl_stands_for_no_other_key() {
    let root = Made::root("root");
    let (signer, namesake) = (root.intermediate("middle"), root.intermediate("middle"));
    let roots = with_crls(&root, &[signer.crl(1, 2040, &[])]).allow_missing_crls();
    assert_eq!(verify(&roots, &[&signer.leaf().der, &signer.der]), Ok(()));
    let outcome = verify(&roots, &[&namesake.leaf().der, &namesake.der]);
    assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "not signed by the issuer's key");
}

#[test]
fn a_newer_crl_with_a_damaged_signature_is_not_passed_over() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    for issuer in [&root, &middle] {
        let mut damaged = issuer.crl(2, 2040, &[]);
        *damaged.last_mut().unwrap() ^= 1;
        let roots = with_crls(&root, &[root.crl(1, 2040, &[]), middle.crl(1, 2040, &[]), damaged]);
        let outcome = verify(&roots.allow_missing_crls(), &[&middle.leaf().der, &middle.der]);
        assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "not signed by the issuer's key");
    }
}

#[test]
fn no_damage_to_a_crl_lets_what_it_lists_pass() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let crl = root.crl(1, 2040, &[&root.leaf(), &leaf]);
    for at in 0..crl.len() {
        let mut damaged = crl.clone();
        damaged[at] ^= 1;
        if let Ok(roots) = root.roots().with_crls(damaged) {
            assert!(verify(&roots, &[&leaf.der]).is_err(), "byte {at}");
        }
    }
}

#[test]
fn an_intermediate_needs_the_usage_to_sign_crls() {
    let root = Made::root("root");
    let mut params = ca_params("middle");
    params.key_usages = vec![rcgen::KeyUsagePurpose::KeyCertSign];
    let mut middle = root.certify(params, p256());
    // rcgen would refuse to sign the list.
    middle.params.key_usages.clear();
    let roots = with_crls(&root, &[root.crl(1, 2040, &[]), middle.crl(1, 2040, &[])]);
    let outcome = verify(&roots, &[&middle.leaf().der, &middle.der]);
    assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "lacks cRLSign");
}

#[test]
fn a_part_covers_only_the_certificates_that_name_it() {
    let root = Made::root("root");
    let point = rcgen::CrlDistributionPoint { uris: vec!["http://crl.test/1".into()] };
    let leaf = root.issue("leaf", |params| params.crl_distribution_points = vec![point]);
    let under =
        |uri| verify(&with_crls(&root, &[root.crl_at(Some(uri), 1, 2040, &[])]), &[&leaf.der]);
    assert_eq!(under("http://crl.test/1"), Ok(()));
    assert_refused(under("http://crl.test/2"), Alert::CERTIFICATE_UNKNOWN, "no CRL covers");
}

#[test]
fn a_revoked_cross_certificate_leaves_the_other_path() {
    let (old, new) = (Made::root("old"), Made::root("new"));
    let by_old = old.intermediate("middle");
    let by_new = new.certify(ca_params("middle"), by_old.same_key());
    let roots =
        old.roots().with_roots(new.roots()).with_crls(old.crl(1, 2040, &[&by_old])).unwrap();
    let (roots, leaf) = (roots.allow_missing_crls(), by_old.leaf());
    assert_eq!(verify(&roots, &[&leaf.der, &by_old.der, &by_new.der]), Ok(()));
    assert_refused(verify(&roots, &[&leaf.der, &by_old.der]), Alert::CERTIFICATE_REVOKED, "middle");
}

#[test]
fn a_wrong_signature_names_its_certificate() {
    let (root, impostor) = (Made::root("root"), Made::root("root"));
    let (middle, false_middle) = (root.intermediate("middle"), impostor.intermediate("middle"));
    let leaf = false_middle.leaf();
    for (sent, subject, issuer) in
        [(&middle, "CN=leaf", "CN=middle"), (&false_middle, "CN=middle", "CN=root")]
    {
        let refusal =
            CertificateError::BadSignature { subject: subject.into(), issuer: issuer.into() };
        assert_eq!(verify(&root.roots(), &[&leaf.der, &sent.der]), Err(refusal));
    }
}

#[test]
fn a_certificate_cannot_borrow_the_signature_of_a_crl() {
    let root = Made::root("root");
    let (crl, leaf) = (root.crl(1, 2040, &[]), root.leaf().der);
    let roots = with_crls(&root, std::slice::from_ref(&crl));
    assert_eq!(verify(&roots, &[&leaf]), Ok(()));
    let [mut of_leaf, mut of_crl] = [&leaf, &crl].map(|der| Der(Der::only(SEQUENCE, der).unwrap()));
    of_crl.take_any();
    let forged = encode(SEQUENCE, &[of_leaf.take_any().unwrap(), of_crl.0]);
    assert_refused(verify(&roots, &[&forged]), Alert::BAD_CERTIFICATE, "does not match the key");
}

#[test]
fn a_part_that_a_certificate_does_not_name_outweighs_no_namesakes_list() {
    let root = Made::root("root");
    let (middle, namesake) = (root.intermediate("middle"), root.intermediate("middle"));
    let leaf = middle.leaf();
    let part = middle.crl_at(Some("http://crl.test/1"), 1, 2040, &[]);
    let roots = with_crls(&root, &[root.crl(1, 2040, &[]), part, namesake.crl(1, 2040, &[&leaf])]);
    let outcome = verify(&roots, &[&leaf.der, &middle.der]);
    assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "not signed by the issuer's key");
}

#[test]
fn a_distribution_point_that_webpki_cannot_match_is_not_called_missing() {
    let root = Made::root("root");
    let point = rcgen::CrlDistributionPoint { uris: vec!["crl.test".into()] };
    let leaf = root.issue("leaf", |params| params.crl_distribution_points = vec![point]);
    // rcgen writes only URIs, so the list's is retagged as a DNS name and signed again.
    let crl = root.crl_at(Some("crl.test"), 1, 2040, &[]);
    let mut parts = Der(Der::only(SEQUENCE, &crl).unwrap());
    let (mut body, algorithm) = (parts.take_any().unwrap().to_vec(), parts.take_any().unwrap());
    let at = body.windows(10).position(|name| name == b"\x86\x08crl.test").unwrap();
    body[at] = 0x82;
    let signature = rcgen::SigningKey::sign(&root.key, &body).unwrap();
    let crl = encode(SEQUENCE, &[&body, algorithm, &encode(BIT_STRING, &[&[0], &signature])]);
    let outcome = verify(&with_crls(&root, &[crl]).allow_missing_crls(), &[&leaf.der]);
    assert_refused(outcome, Alert::CERTIFICATE_UNKNOWN, "cannot match");
}
