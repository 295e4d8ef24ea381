//! The test PKI, as judged by rustls.

use tls13_testkit::pki::{Ca, Credential, KeyType, Spec, TempDir};
use tls13_testkit::rustls_peer::rustls::{RootCertStore, client::WebPkiServerVerifier};
use tls13_testkit::rustls_peer::rustls::{client::danger::ServerCertVerifier, pki_types::UnixTime};
use tls13_testkit::rustls_peer::{name, rustls::crypto::aws_lc_rs::default_provider};

fn verdict(root: &Ca, leaf: &Credential, revoked: &Credential) -> String {
    let mut roots = RootCertStore::empty();
    roots.add(root.cert_der()).unwrap();
    let verifier =
        WebPkiServerVerifier::builder_with_provider(roots.into(), default_provider().into())
            .with_crls([root.crl(&[revoked.serial()]).der()])
            .allow_unknown_revocation_status()
            .build()
            .unwrap();
    let chain = leaf.chain_der();
    let now = UnixTime::now();
    format!("{:?}", verifier.verify_server_cert(&chain[0], &chain[1..], &name("::1"), &[], now))
}

#[test]
fn each_certificate_is_good_or_bad_in_the_way_that_it_was_ordered() {
    let (root, other) = (Ca::root(Spec::ca("RSA root").key(KeyType::Rsa2048)), Ca::new());
    let revoked = root.server();
    for (leaf, expected) in [
        (root.intermediate().intermediate().server(), "Ok("),
        (root.issue(Spec::localhost().expired()), "Expired"),
        (root.issue(Spec::localhost().not_yet_valid()), "NotValidYet"),
        (root.issue(Spec::server(&["a.test"])), "NotValidForName"),
        (root.client("alice"), "InvalidPurpose"),
        (other.server(), "UnknownIssuer"),
        (revoked.clone(), "Revoked"),
    ] {
        let verdict = verdict(&root, &leaf, &revoked);
        assert!(verdict.contains(expected), "{verdict} is not {expected}");
    }
    assert!(root.subject_der().ends_with(b"RSA root"));
}

#[test]
fn files_go_with_their_directory() {
    let (dir, leaf) = (TempDir::new(), Ca::new().server());
    let (_, key) = leaf.write(&dir, "leaf");
    assert_eq!(std::fs::read_to_string(&key).unwrap(), leaf.key_pem());
    drop(dir);
    assert!(!std::fs::exists(key).unwrap());
}
