//! The loader as users reach it: through identities, roots, CRLs and pins.

use std::fmt::Debug;

#[cfg(feature = "pem")]
use super::pem::saved_every_way;
use super::*;
use crate::pki::{
    Certificate, CertificateError, CredentialKind, Identity, PeerCertificates, Roots, ServerName,
    VerifyRequest,
};
use crate::time::Timestamp;

fn roots() -> Roots {
    Roots::from_der([fixture("ca.der").into()]).unwrap()
}

/// Verifies a leaf in 2030.
fn verify(roots: &Roots, leaf: &str) -> Result<(), CertificateError> {
    let peer = PeerCertificates::new(CredentialKind::X509, &[&fixture(leaf)], None, None);
    let now = Timestamp(1_900_000_000_000);
    roots.verify(&VerifyRequest::new(peer, ServerName::parse("localhost"), now))
}

#[track_caller]
fn assert_chain(loaded: Result<Identity, LoadError>, names: &[&str]) {
    assert!(loaded.unwrap().entries().eq(names.iter().map(|name| fixture(name))));
}

#[track_caller]
fn assert_blames(loaded: Result<impl Debug, LoadError>, name: &str, kind: LoadErrorKind) {
    let error = loaded.unwrap_err();
    assert_eq!((error.kind(), error.path()), (kind, Some(&*fixture_path(name))), "{error}");
    assert!(error.to_string().contains(&format!("{name}: ")), "{error}");
}

fn from_files(cert: &str, key: &str) -> Result<Identity, LoadError> {
    Identity::from_files(fixture_path(cert), fixture_path(key))
}

#[test]
fn roots_load_from_a_file_in_each_format() {
    let names = [
        "ca.der",
        #[cfg(feature = "pem")]
        "ca.pem",
        #[cfg(feature = "pem")]
        "ca-trusted.pem",
        #[cfg(feature = "encrypted-keys")]
        "roots.p12",
        #[cfg(feature = "encrypted-keys")]
        "keytool-roots.p12",
    ];
    let loaded = names.map(|name| Roots::from_file(fixture_path(name)).unwrap());
    let verdicts = loaded.map(|roots| verify(&roots, "ec-cert.der"));
    assert_eq!(verdicts, names.map(|_| Ok(())));
}

#[test]
#[cfg(feature = "pem")]
fn a_pkcs7_bundle_gives_its_roots_and_its_version_1_crl_is_not_passed_over() {
    let roots = Roots::from_file(fixture_path("chain-pkcs7.pem")).unwrap();
    let refusal = verify(&roots, "ec-cert.der").unwrap_err().to_string();
    assert!(refusal.contains("it is version 1"), "{refusal}");
}

#[test]
fn a_crl_file_from_openssl_revokes() {
    let roots = Roots::from_file(fixture_path("revoking-ca.der")).unwrap();
    assert_eq!(verify(&roots, "revoked.der"), Ok(()));
    let check = |name| {
        let outcome =
            verify(&roots.clone().with_crl_file(fixture_path(name)).unwrap(), "revoked.der");
        assert!(matches!(outcome, Err(CertificateError::Revoked { .. })), "{outcome:?}");
    };
    check("revoking-crl.der");
    #[cfg(feature = "pem")]
    check("revoking-crl.pem");
}

#[test]
fn a_file_without_roots_or_crls_is_named_with_the_cause() {
    for (name, kind) in
        [("absent", Unreadable), ("crl.der", NoCertificate), ("keytool.jks", Unsupported)]
    {
        assert_blames(Roots::from_file(fixture_path(name)), name, kind);
        assert_blames(Certificate::all_from_file(fixture_path(name)), name, kind);
    }
    for (name, kind) in [("absent", Unreadable), ("ca.der", NoCrl), ("README.md", Malformed)] {
        assert_blames(roots().with_crl_file(fixture_path(name)), name, kind);
    }
}

#[test]
fn an_identity_loads_from_each_form_of_its_key() {
    assert_chain(from_files("ec-cert.der", "ec-pkcs8.der"), &["ec-cert.der"]);
    assert_chain(from_files("ec-cert.der", "ec-sec1.der"), &["ec-cert.der"]);
    #[cfg(feature = "pem")]
    for key in ["rsa-pkcs1.pem", "rsa-pkcs1.der"] {
        let expected = Certificate::all_from_file(fixture_path("rsa-cert.pem")).unwrap();
        assert_eq!(from_files("rsa-cert.pem", key).unwrap().chain(), expected);
    }
}

#[test]
fn a_missing_or_foreign_key_file_is_named_with_the_cause() {
    assert_blames(from_files("ec-cert.der", "absent"), "absent", Unreadable);
    assert_blames(from_files("ec-cert.der", "rsa-pkcs1.der"), "rsa-pkcs1.der", KeyMismatch);
}

#[cfg(feature = "pem")]
#[test]
fn roots_crls_and_pins_are_the_same_however_they_were_saved() {
    let with_crl = roots().with_crls(fixture("revoking-crl.der")).unwrap();
    for bytes in saved_every_way(&["ca.pem", "revoking-crl.pem"]) {
        let loaded = Roots::from_pem(&bytes).unwrap();
        assert_eq!(loaded.digest(), with_crl.clone().allow_missing_crls().digest());
        assert_eq!(loaded.with_crls(&bytes).unwrap().digest(), with_crl.digest());
    }
    let pin = crate::pki::PeerPin::public_key;
    for bytes in saved_every_way(&["ca.pem", "ec-cert.pem"]) {
        assert_eq!(pin(bytes).unwrap(), pin(fixture("ec-public.der")).unwrap());
    }
}

#[cfg(feature = "pem")]
#[test]
fn a_combined_file_gives_the_same_identity_however_it_was_saved() {
    for bytes in saved_every_way(&["ca.pem", "ec-sec1.pem", "ec-cert.pem"]) {
        assert_chain(Identity::from_pem(&bytes, &bytes), &["ec-cert.der", "ca.der"]);
    }
}

#[cfg(feature = "encrypted-keys")]
mod with_password {
    use super::*;

    fn open(cert: &str, key: &str, password: &str) -> Result<Identity, LoadError> {
        Identity::from_files_with_password(fixture_path(cert), fixture_path(key), password)
    }

    #[test]
    fn an_encrypted_key_or_a_store_gives_an_identity() {
        assert_chain(open("ec-cert.der", "pkcs8-aes128-sha1.der", "secret"), &["ec-cert.der"]);
        assert_chain(open("ec-cert.der", "ec-pkcs8.der", "unused"), &["ec-cert.der"]);
        for (cert, key) in [
            ("modern.p12", "modern.p12"),
            ("legacy.p12", "legacy.p12"),
            ("ec-cert.der", "modern.p12"),
            ("modern.p12", "ec-pkcs8.der"),
        ] {
            assert_chain(open(cert, key, "secret"), &["ec-cert.der", "ca.der"]);
        }
    }

    #[test]
    fn a_missing_or_wrong_password_names_the_encrypted_file() {
        let key = "pkcs8-aes128-sha1.der";
        for (cert, key, blamed) in [
            ("ec-cert.der", key, key),
            ("legacy.p12", "legacy.p12", "legacy.p12"),
            ("modern.p12", "ec-pkcs8.der", "modern.p12"),
        ] {
            assert_blames(from_files(cert, key), blamed, PasswordRequired);
            assert_blames(open(cert, key, "hunter2"), blamed, WrongPassword);
            assert!(!format!("{:?}", open(cert, key, "hunter2")).contains("hunter2"));
        }
        let roots = Roots::from_file(fixture_path("modern.p12"));
        assert_blames(roots, "modern.p12", PasswordRequired);
    }

    #[cfg(feature = "pem")]
    #[test]
    fn encrypted_bytes_open_as_their_files_do() {
        for bytes in
            [joined(&["ca.pem", "pkcs8-default.pem", "ec-cert.pem"]), fixture("modern.p12")]
        {
            let open = |password| Identity::from_pem_with_password(&bytes, &bytes, password);
            assert_chain(open("secret"), &["ec-cert.der", "ca.der"]);
            assert_eq!(open("wrong").unwrap_err().kind(), WrongPassword);
            assert_eq!(Identity::from_pem(&bytes, &bytes).unwrap_err().kind(), PasswordRequired);
        }
    }
}
