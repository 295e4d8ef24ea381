//! CRLs.

use std::time::SystemTime;

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, Crl, KeyType, Spec};
use tokio_tls13::{Alert, Roots};

use super::{
    BOTH_ROLES, DAY, Peer, assert_refused, fixture, fixture_trust, fixture_verdict, leaf, trusting,
    verdict,
};

const REVOKED: Alert = Alert::CERTIFICATE_REVOKED;
const UNKNOWN: Alert = Alert::CERTIFICATE_UNKNOWN;

fn with(ca: &Ca, crls: &[&Crl]) -> Roots {
    trusting(ca).with_crls(crls.iter().map(|crl| crl.pem()).collect::<String>()).unwrap()
}

#[tokio::test]
async fn each_certificate_below_the_root_needs_a_current_crl_that_does_not_list_it() {
    let ca = Ca::root(Spec::ca("Root"));
    let middle = ca.issue_ca(Spec::ca("Middle"));
    let credential = middle.issue(leaf());
    let (of_root, of_middle) = (ca.crl(&[]), middle.crl(&[]));
    let (lists_leaf, lists_middle) =
        (middle.crl(&[credential.serial()]), ca.crl(&[middle.serial()]));
    let stale = ca.crl_until(&[], SystemTime::now() - DAY);
    let mut forged = of_root.der().to_vec();
    *forged.last_mut().unwrap() ^= 1;

    for peer in BOTH_ROLES {
        assert_eq!(verdict(&with(&ca, &[&of_root, &of_middle]), &credential, peer).await, Ok(()));
        for (roots, refusal) in [
            (with(&ca, &[&of_root, &lists_leaf]), ("Revoked", REVOKED, "\"CN=localhost\"")),
            (with(&ca, &[&lists_middle, &of_middle]), ("Revoked", REVOKED, "\"CN=Middle\"")),
            (
                with(&ca, &[&stale, &of_middle]),
                ("ExpiredCrl", UNKNOWN, "\"CN=Root\", which covers \"CN=Middle\", expired"),
            ),
            (
                with(&ca, &[&of_middle]).with_crls(&forged).unwrap(),
                ("InvalidCrl", UNKNOWN, "not signed by"),
            ),
        ] {
            assert_refused(verdict(&roots, &credential, peer).await, refusal);
            assert_refused(verdict(&roots.allow_missing_crls(), &credential, peer).await, refusal);
        }
        for (only, missing) in
            [(&of_root, "issued by \"CN=Middle\""), (&of_middle, "issued by \"CN=Root\"")]
        {
            let roots = with(&ca, &[only]);
            assert_refused(
                verdict(&roots, &credential, peer).await,
                ("MissingCrl", UNKNOWN, missing),
            );
            assert_eq!(verdict(&roots.allow_missing_crls(), &credential, peer).await, Ok(()));
        }
    }
    // A root needs no CRL, even if it is not self-signed.
    assert_eq!(verdict(&with(&middle, &[&of_middle]), &credential, Peer::Client).await, Ok(()));
}

#[tokio::test]
async fn an_issuer_s_newest_crl_counts_in_either_order() {
    let ca = Ca::new();
    let (credential, until) = (ca.issue(leaf()), SystemTime::now() + DAY);
    // The three differ only in their numbers.
    let [clean, held, released] =
        [vec![], vec![credential.serial()], vec![]].map(|listed| ca.crl_until(&listed, until));
    for (crls, is_valid) in [
        ([&clean, &held], false),
        ([&held, &clean], false),
        ([&held, &released], true),
        ([&released, &held], true),
    ] {
        assert_eq!(verdict(&with(&ca, &crls), &credential, Peer::Client).await.is_ok(), is_valid);
    }
}

#[tokio::test]
async fn version_1_crls_count_and_another_distribution_point_s_does_not() {
    let judged_by = async |file| {
        let roots = fixture_trust("crls").with_crl_file(fixture(file)).unwrap();
        fixture_verdict(&roots, "crls", Peer::Client).await
    };
    assert_eq!(judged_by("version-1.crl").await, Ok(()));
    assert_refused(judged_by("version-1-revoking.crl").await, ("Revoked", REVOKED, "localhost"));
    assert_refused(judged_by("other-shard.crl").await, ("MissingCrl", UNKNOWN, "no CRL covers"));
}

#[test]
fn a_crl_that_cannot_be_applied_in_full_is_refused_when_it_is_loaded() {
    for (file, cause) in [
        ("sha1.crl", "SHA-1"),
        ("delta.crl", "delta"),
        ("indirect.crl", "it is indirect"),
        ("crls.ca.pem", "found none"),
    ] {
        let error = fixture_trust("crls").with_crl_file(fixture(file)).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains(file), "{error}");
    }
    let crl = Ca::new().crl(&[1.into()]).der();
    for len in 0..crl.len() {
        assert!(fixture_trust("crls").with_crls(&crl[..len]).is_err(), "{len}");
    }
}

#[tokio::test]
async fn a_forged_certificate_is_refused_before_any_crl_is_consulted() {
    let ca = Ca::root(Spec::ca("Root"));
    let no_key_id = leaf().edit(|params| params.use_authority_key_identifier_extension = false);
    let forged = Ca::root(Spec::ca("Root")).issue(no_key_id);
    let outcome = verdict(&with(&ca, &[&ca.crl(&[forged.serial()])]), &forged, Peer::Client).await;
    assert_refused(outcome, ("BadSignature", Alert::BAD_CERTIFICATE, "localhost"));
}

#[tokio::test]
async fn a_crl_under_each_key_type_is_applied() {
    for key in KeyType::CLASSICAL.into_iter().chain(KeyType::ML_DSA) {
        let ca = Ca::root(Spec::ca("Root").key(key));
        let (good, revoked) = (ca.issue(leaf()), ca.issue(leaf()));
        let roots = with(&ca, &[&ca.crl(&[revoked.serial()])]);
        assert_eq!(verdict(&roots, &good, Peer::Client).await, Ok(()), "{key:?}");
        assert_refused(
            verdict(&roots, &revoked, Peer::Client).await,
            ("Revoked", REVOKED, "localhost"),
        );
    }
}

#[tokio::test]
async fn a_crl_from_the_future_is_refused() {
    let ca = Ca::new();
    let roots = with(&ca, &[&ca.crl_until(&[], SystemTime::now() + 40 * DAY)]).allow_missing_crls();
    let outcome = verdict(&roots, &ca.issue(leaf()), Peer::Client).await;
    assert_refused(outcome, ("InvalidCrl", UNKNOWN, "not valid yet"));
}

#[tokio::test]
async fn a_root_needs_the_usage_to_sign_crls() {
    let only_certificates = vec![rcgen::KeyUsagePurpose::KeyCertSign];
    let ca = Ca::root(Spec::ca("Root").edit(|params| params.key_usages = only_certificates));
    let roots = with(&ca, &[&ca.ignoring_key_usage().crl(&[])]).allow_missing_crls();
    let outcome = verdict(&roots, &ca.issue(leaf()), Peer::Client).await;
    assert_refused(outcome, ("InvalidCrl", UNKNOWN, "lacks cRLSign"));
}

#[tokio::test]
async fn each_side_of_combined_roots_applies_the_crls_of_the_other() {
    let (ca, other) = (Ca::new(), Ca::new());
    let (good, revoked) = (ca.issue(leaf()), ca.issue(leaf()));
    let crl = ca.crl(&[revoked.serial()]).pem();
    for (trusted, holder) in
        [(trusting(&ca), ours::roots(&other)), (ours::roots(&ca), trusting(&other))]
    {
        let roots = trusted.with_roots(holder.with_crls(&crl).unwrap());
        assert_eq!(verdict(&roots, &good, Peer::Client).await, Ok(()));
        let outcome = verdict(&roots, &revoked, Peer::Client).await;
        assert_refused(outcome, ("Revoked", REVOKED, "localhost"));
    }
}
