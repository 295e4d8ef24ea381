//! A CRL that was loaded has its effect under both validators, or the refusal says why it cannot.

use std::time::{Duration, SystemTime};

use tls13_testkit::ours;
use tls13_testkit::pki::rcgen::{DistinguishedName, DnType};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::process::run;
use tokio_tls13::{Identity, Roots, TlsAcceptor, TlsConnector};

use super::{DAY, FIXTURE_TIME, fixture, full, leaf};

/// What each validator says of `server`, with CRLs required and then with `allow_missing_crls`.
async fn verdicts(roots: &str, crls: &str, server: Identity, now: SystemTime) -> Vec<String> {
    let acceptor = TlsAcceptor::builder().identity(server).build().unwrap();
    let mut verdicts = Vec::new();
    let mut roots = Roots::from_pem(roots).unwrap();
    if !crls.is_empty() {
        roots = roots.with_crls(crls).unwrap();
    }
    let each_validator = [roots.clone(), full(roots)].into_iter();
    for roots in each_validator.flat_map(|roots| [roots.clone(), roots.allow_missing_crls()]) {
        let connector =
            TlsConnector::builder().roots(roots).dangerous_clock(move || now).build().unwrap();
        let outcome = ours::try_connect(&connector, &acceptor).await.0;
        verdicts.push(outcome.map_or_else(|error| error.to_string(), |_| ACCEPTED.into()));
    }
    verdicts
}

const ACCEPTED: &str = "accepted";
const REVOKED: &str = "has been revoked";

#[track_caller]
fn assert_all(verdicts: &[String], words: &str) {
    assert!(verdicts.iter().all(|verdict| verdict.contains(words)), "{words}: {verdicts:#?}");
}

async fn in_folder(folder: &str, server: &str) -> Vec<String> {
    let read = |name| std::fs::read_to_string(fixture(&format!("{folder}/{name}.pem"))).unwrap();
    let server = Identity::from_pem(read(server), read(server)).unwrap();
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(FIXTURE_TIME);
    verdicts(&read("ca"), &read("crls"), server, now).await
}

async fn judged(roots: &str, crls: &str, server: &Credential) -> Vec<String> {
    verdicts(roots, crls, ours::identity(server), SystemTime::now()).await
}

#[tokio::test]
async fn a_crl_that_writes_its_issuer_in_another_string_type_is_applied() {
    assert_all(&in_folder("respelled-issuer", "revoked").await, REVOKED);
    assert_all(&in_folder("respelled-issuer", "good").await, ACCEPTED);
}

#[tokio::test]
async fn two_roots_with_one_name_each_have_their_own_crl() {
    for generation in 0..2 {
        assert_all(&in_folder("key-rollover", &format!("good{generation}")).await, ACCEPTED);
        assert_all(&in_folder("key-rollover", &format!("revoked{generation}")).await, REVOKED);
    }
}

#[tokio::test]
async fn two_intermediates_with_one_name_may_use_one_serial_number() {
    let root = Ca::new();
    let [old, new] = [(); 2].map(|()| root.issue_ca(Spec::ca("Issuing")));
    let revoked = old.issue(leaf());
    let good = new.issue(leaf().edit(|params| params.serial_number = Some(revoked.serial())));
    let crls = [root.crl(&[]), old.crl(&[revoked.serial()]), new.crl(&[])].map(|crl| crl.pem());
    assert_all(&judged(&root.cert_pem(), &crls.concat(), &revoked).await, REVOKED);
    assert_all(&judged(&root.cert_pem(), &crls.concat(), &good).await, ACCEPTED);
}

/// The same authority, as software that writes its name as `parts` sees it.
fn respelled(ca: &Ca, parts: &[(DnType, &str)]) -> Ca {
    let mut name = DistinguishedName::new();
    parts.iter().for_each(|(kind, value)| name.push(kind.clone(), *value));
    ca.renamed(name)
}

#[tokio::test]
async fn a_crl_under_the_issuers_key_revokes_whatever_name_it_gives() {
    let (unit, common) = (DnType::OrganizationName, DnType::CommonName);
    let root = Ca::new();
    let spec = Spec::ca("Corp CA").edit(|p| p.distinguished_name.push(unit.clone(), "Corp"));
    let ca = root.issue_ca(spec);
    let (good, revoked) = (ca.issue(leaf()), ca.issue(leaf()));
    let other_name = "is signed by its issuer's key, but names";
    for (parts, verdict_on_good) in [
        (&[(common.clone(), " corp  ca"), (unit.clone(), "CORP")][..], ACCEPTED),
        (&[(unit.clone(), "Corp"), (common.clone(), "Corp CA")], other_name),
        (&[(common.clone(), "Corp CA")], other_name),
    ] {
        let before = root.crl(&[]).pem() + &ca.crl(&[]).pem();
        let crl = respelled(&ca, parts).crl(&[revoked.serial()]).pem();
        let alone = root.crl(&[]).pem() + &crl;
        assert_all(&judged(&root.cert_pem(), &alone, &revoked).await, REVOKED);
        assert_all(&judged(&root.cert_pem(), &alone, &good).await, verdict_on_good);
        assert_all(&judged(&root.cert_pem(), &(before + &crl), &revoked).await, REVOKED);
    }
}

#[tokio::test]
async fn a_crl_under_another_key_is_refused_unless_a_root_has_that_key() {
    let [ca, namesake] = [(); 2].map(|()| Ca::root(Spec::ca("Corp CA")));
    let (server, crl) = (ca.issue(leaf()), namesake.crl(&[]).pem());
    assert_all(&judged(&ca.cert_pem(), &crl, &server).await, "not signed by the issuer's key");
    let verdicts = judged(&(ca.cert_pem() + &namesake.cert_pem()), &crl, &server).await;
    for pair in verdicts.chunks(2) {
        assert_all(&pair[..1], "no CRL covers");
        assert_all(&pair[1..], ACCEPTED);
    }
}

#[tokio::test]
async fn a_revoked_intermediate_is_refused_even_if_it_is_among_the_roots() {
    let root = Ca::new();
    let middle = root.intermediate();
    let crls = root.crl(&[middle.serial()]).pem() + &middle.crl(&[]).pem();
    let roots = root.cert_pem() + &middle.cert_pem();
    assert_all(&judged(&roots, &crls, &middle.issue(leaf())).await, REVOKED);
}

#[tokio::test]
async fn a_bundle_that_holds_every_intermediate_hides_none_that_is_revoked() {
    let root = Ca::new();
    let policy = root.issue_ca(Spec::ca("Policy"));
    let issuing = policy.issue_ca(Spec::ca("Issuing"));
    let roots = root.cert_pem() + &policy.cert_pem() + &issuing.cert_pem();
    for (listed, verdict) in [(vec![policy.serial()], REVOKED), (vec![], ACCEPTED)] {
        let crls = root.crl(&listed).pem() + &policy.crl(&[]).pem() + &issuing.crl(&[]).pem();
        assert_all(&judged(&roots, &crls, &issuing.issue(leaf())).await, verdict);
    }
}

#[tokio::test]
async fn a_crl_in_the_file_of_roots_revokes_and_demands_no_other() {
    let (ca, other) = (Ca::new(), Ca::new());
    let revoked = ca.issue(leaf());
    let bundle = ca.cert_pem() + &ca.crl(&[revoked.serial()]).pem() + &other.cert_pem();
    assert_all(&judged(&bundle, "", &revoked).await, REVOKED);
    for good in [ca.issue(leaf()), other.issue(leaf())] {
        assert_all(&judged(&bundle, "", &good).await, ACCEPTED);
    }
}

#[test]
fn a_damaged_crl_in_the_file_of_roots_is_an_error() {
    let damaged = "-----BEGIN X509 CRL-----\n!!!!\n-----END X509 CRL-----\n";
    assert!(Roots::from_pem(Ca::new().cert_pem() + damaged).is_err());
}

#[tokio::test]
async fn an_authority_that_certified_its_new_key_may_sign_crls_with_either() {
    let old = Ca::root(Spec::ca("Corp CA"));
    let new = old.issue_ca(Spec::ca("Corp CA"));
    let [good, by_old, by_new] = [(); 3].map(|()| new.issue(leaf()));
    let (of_old, of_new) = (old.crl(&[by_old.serial()]).pem(), new.crl(&[by_new.serial()]).pem());
    let (root, both) = (old.cert_pem(), of_old.clone() + &of_new);
    assert_all(&judged(&root, &of_old, &good).await, ACCEPTED);
    for (server, verdict) in [(&good, ACCEPTED), (&by_old, REVOKED), (&by_new, REVOKED)] {
        assert_all(&judged(&root, &both, server).await, verdict);
        assert_all(&judged(&(root.clone() + &new.cert_pem()), &both, server).await, verdict);
    }
}

#[tokio::test]
async fn a_namesakes_crl_that_lists_a_certificate_is_not_passed_over() {
    let [old, new] = [(); 2].map(|()| Ca::root(Spec::ca("Corp CA")));
    let server = old.issue(leaf());
    let (roots, crl) = (old.cert_pem() + &new.cert_pem(), new.crl(&[server.serial()]).pem());
    assert_all(&judged(&roots, &crl, &server).await, "not signed by the issuer's key");
}

#[tokio::test]
async fn names_that_differ_by_a_space_are_different_authorities() {
    let root = Ca::new();
    let [one, other] = ["Issuing CA 1", "Issuing CA1"].map(|name| root.issue_ca(Spec::ca(name)));
    let crls = root.crl(&[]).pem() + &other.crl(&[]).pem();
    for pair in judged(&root.cert_pem(), &crls, &one.issue(leaf())).await.chunks(2) {
        assert_all(&pair[..1], "no CRL covers");
        assert_all(&pair[1..], ACCEPTED);
    }
}

#[tokio::test]
async fn a_respelled_crl_expires() {
    let ca = Ca::root(Spec::ca("Corp CA"));
    let crl =
        respelled(&ca, &[(DnType::CommonName, "CORP CA")]).crl_until(&[], SystemTime::now() - DAY);
    assert_all(&judged(&ca.cert_pem(), &crl.pem(), &ca.issue(leaf())).await, "expired on");
}

#[tokio::test]
async fn a_misnamed_crl_is_found_without_a_key_identifier() {
    let ca = Ca::root(Spec::ca("Corp CA"));
    let server = ca.issue(leaf().edit(|p| p.use_authority_key_identifier_extension = false));
    let crl = respelled(&ca, &[(DnType::CommonName, "Corp")]).crl(&[]).pem();
    assert_all(&judged(&ca.cert_pem(), &crl, &server).await, "but names \"CN=Corp\"");
}

#[tokio::test]
async fn a_version_1_crl_is_applied_or_its_version_is_named() {
    let read = |name| std::fs::read_to_string(fixture(name)).unwrap();
    let server = Identity::from_pem(read("crls.pem"), read("crls.pem")).unwrap();
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(FIXTURE_TIME);
    for (file, verdict) in [("version-1.crl", ACCEPTED), ("version-1-revoking.crl", REVOKED)] {
        let verdicts = verdicts(&read("crls.ca.pem"), &read(file), server.clone(), now).await;
        assert_all(&verdicts[..2], "it is version 1");
        assert_all(&verdicts[2..], verdict);
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn openssl_judges_these_crls_alike() {
    for (folder, servers) in [
        ("respelled-issuer", &["good", "revoked"][..]),
        ("key-rollover", &["good0", "good1", "revoked0", "revoked1"]),
    ] {
        for server in servers {
            let [ca, crls, leaf] =
                ["ca", "crls", server].map(|f| fixture(&format!("{folder}/{f}.pem")));
            let time = FIXTURE_TIME.to_string();
            let args = [
                "verify",
                "-crl_check",
                "-attime",
                &time,
                "-trusted",
                &ca,
                "-CRLfile",
                &crls,
                &leaf,
            ];
            let output = run("openssl", args).await;
            let verdict = if output.status.success() { ACCEPTED } else { REVOKED };
            assert_all(&in_folder(folder, server).await, verdict);
        }
    }
}

#[tokio::test]
async fn a_bundle_that_holds_an_intermediates_new_key_does_not_hide_its_revocation() {
    let root = Ca::new();
    let old = root.issue_ca(Spec::ca("Corp CA"));
    let new = old.issue_ca(Spec::ca("Corp CA"));
    let roots = root.cert_pem() + &old.cert_pem() + &new.cert_pem();
    for (listed, verdict) in [(vec![old.serial()], REVOKED), (vec![], ACCEPTED)] {
        let crls = root.crl(&listed).pem() + &old.crl(&[]).pem() + &new.crl(&[]).pem();
        assert_all(&judged(&roots, &crls, &new.issue(leaf())).await, verdict);
    }
}

#[tokio::test]
async fn only_a_self_signed_root_is_beyond_the_reach_of_a_namesakes_crl() {
    let old = Ca::root(Spec::ca("Corp CA"));
    let (certified, self_signed) =
        (old.issue_ca(Spec::ca("Corp CA")), Ca::root(Spec::ca("Corp CA")));
    for (anchor, verdict) in [(certified, REVOKED), (self_signed, ACCEPTED)] {
        let crls = old.crl(&[anchor.serial()]).pem() + &anchor.crl(&[]).pem();
        assert_all(&judged(&anchor.cert_pem(), &crls, &anchor.issue(leaf())).await, verdict);
    }
}

/// The verdict on a leaf of `ca`, where the roots are `other` and a copy of `ca` whose signature
/// cannot be checked.
async fn under_unchecked(ca: &Ca, other: &Ca, crls: String) -> [String; 1] {
    const ECDSA_WITH_SHA256: [u8; 8] = [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2];
    // The last arc becomes that of SHA-224, which is not supported.
    let mut der = ca.cert_der().to_vec();
    while let Some(at) = der.windows(8).position(|oid| oid == ECDSA_WITH_SHA256) {
        der[at + 7] = 1;
    }
    let acceptor = TlsAcceptor::builder().identity(ours::identity(&ca.issue(leaf())));
    let roots = Roots::from_der([other.cert_der(), der.into()]).unwrap().with_crls(crls).unwrap();
    let connector = TlsConnector::builder().roots(roots).build().unwrap();
    let outcome = ours::try_connect(&connector, &acceptor.build().unwrap()).await.0;
    [outcome.map_or_else(|error| error.to_string(), |_| ACCEPTED.into())]
}

#[tokio::test]
async fn a_signature_that_cannot_be_checked_does_not_make_an_intermediate_a_root() {
    let old = Ca::root(Spec::ca("Corp CA"));
    let new = old.issue_ca(Spec::ca("Corp CA"));
    let crls = old.crl(&[new.serial()]).pem() + &new.crl(&[]).pem();
    assert_all(&under_unchecked(&new, &old, crls).await, REVOKED);
}

#[tokio::test]
async fn a_signature_that_cannot_be_checked_does_not_let_a_namesakes_crl_cover() {
    let [ca, namesake] = [(); 2].map(|()| Ca::root(Spec::ca("Corp CA")));
    assert_all(&under_unchecked(&ca, &namesake, namesake.crl(&[]).pem()).await, "no CRL covers");
}
