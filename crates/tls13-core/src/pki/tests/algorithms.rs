//! Each kind of key, as a leaf's and as an authority's.

use SignatureScheme as S;

use super::*;

/// Checks that exactly `schemes` work, and that each detects a change.
fn assert_signs_with(identity: &Identity, schemes: &[S]) {
    assert_eq!(identity.profile().schemes, schemes);
    let key = PeerKey::of(&presented(identity), &AwsLc).unwrap();
    for &scheme in schemes {
        let signature = sign(identity, scheme);
        assert_eq!(key.public().verify(scheme, b"message", &signature), Ok(()), "{scheme}");
        assert_eq!(
            key.public().verify(scheme, b"massage", &signature),
            Err(SignatureError::Invalid)
        );
        for bad in [&[][..], &signature[1..], &vec![0xff; signature.len()]] {
            assert_eq!(key.public().verify(scheme, b"message", bad), Err(SignatureError::Invalid));
        }
        for &other in S::ALL.iter().filter(|other| !schemes.contains(other)) {
            let outcome = key.public().verify(other, b"message", &signature);
            assert_eq!(outcome, Err(SignatureError::WrongSchemeForKey), "{other}");
            assert!(matches!(identity.sign(other, b"message"), Answer::Now(Err(_))));
        }
    }
}

fn assert_works(root: &[u8], leaf: &[u8], key: &[u8], schemes: &[S]) {
    // The second time, the root's key may be one that was kept parsed.
    for _ in 0..2 {
        assert_eq!(verify(&roots(root), &[leaf]), Ok(()), "{schemes:?}");
    }
    let mut forged = leaf.to_vec();
    forged[leaf.len() - 9] ^= 1;
    assert_refused(
        verify(&roots(root), &[&forged]),
        Alert::BAD_CERTIFICATE,
        "does not match the key",
    );
    assert_signs_with(&identity(&[leaf], key).unwrap(), schemes);
    assert_signs_with(&Identity::raw_public_key(key).unwrap(), schemes);
}

fn assert_fixture_works(name: &str, schemes: &[S]) {
    let [root, leaf, key] = ["root.der", "der", "key.der"].map(|e| fixture(&format!("{name}.{e}")));
    assert_works(&root, &leaf, &key, schemes);
}

fn key_of(certificate: &str) -> Result<PeerKey, CertificateError> {
    PeerKey::of(&peer(&[&fixture(certificate)]), &AwsLc)
}

#[test]
fn ecdsa_ed25519_and_ml_dsa_sign_handshakes_and_certificates() {
    for (algorithm, scheme) in [
        (&rcgen::PKCS_ECDSA_P256_SHA256, S::EcdsaSecp256r1Sha256),
        (&rcgen::PKCS_ECDSA_P384_SHA384, S::EcdsaSecp384r1Sha384),
        (&rcgen::PKCS_ECDSA_P521_SHA512, S::EcdsaSecp521r1Sha512),
        (&rcgen::PKCS_ED25519, S::Ed25519),
        (&rcgen::PKCS_ML_DSA_44, S::MlDsa44),
        (&rcgen::PKCS_ML_DSA_65, S::MlDsa65),
        (&rcgen::PKCS_ML_DSA_87, S::MlDsa87),
    ] {
        let key = || KeyPair::generate_for(algorithm).unwrap();
        let root = Made::self_signed(ca_params("root"), key());
        let leaf = root.certify(leaf_params("leaf", &[NAME]), key());
        assert_works(&root.der, &leaf.der, &leaf.key.serialize_der(), &[scheme]);
        let signed_with = fields::Fields::parse(&leaf.der).unwrap().tbs.signature;
        assert_eq!(crate::crypto::schemes_of_algorithm(&signed_with), [scheme]);
    }
}

#[test]
fn an_ordinary_rsa_key_signs_handshakes_only_with_rsae_pss() {
    assert_fixture_works("rsa", &[S::RsaPssRsaeSha256, S::RsaPssRsaeSha384, S::RsaPssRsaeSha512]);
}

#[test]
fn a_pss_key_without_parameters_signs_with_any_hash() {
    assert_fixture_works("pss", &[S::RsaPssPssSha256, S::RsaPssPssSha384, S::RsaPssPssSha512]);
}

#[test]
fn a_pss_key_with_parameters_keeps_to_its_hash() {
    assert_fixture_works("pss384", &[S::RsaPssPssSha384]);
}

#[test]
fn a_long_pss_salt_is_accepted_in_a_certificate_but_not_in_a_handshake() {
    assert_eq!(verify(&roots(&fixture("pss.root.der")), &[&fixture("pss-long-salt.der")]), Ok(()));
    let key = key_of("pss.der").unwrap();
    let check =
        |signature| key.public().verify(S::RsaPssPssSha384, b"message", &fixture(signature));
    assert_eq!(check("pss.sig"), Ok(()));
    assert_eq!(check("pss-long-salt.sig"), Err(SignatureError::Invalid));
}

#[cfg(feature = "curve448")]
#[test]
fn ed448_signs_exactly_as_openssl_does() {
    assert_fixture_works("ed448", &[S::Ed448]);
    let identity = Identity::raw_public_key(fixture("ed448.key.der")).unwrap();
    assert_eq!(sign(&identity, S::Ed448), fixture("ed448.sig"));
}

#[cfg(not(feature = "curve448"))]
#[test]
fn an_ed448_key_names_the_feature_that_it_needs() {
    let loaded = Identity::raw_public_key(fixture("ed448.key.der"));
    assert_not_loaded(loaded, LoadErrorKind::Unsupported, "curve448");
    assert_refused(key_of("ed448.der"), Alert::UNSUPPORTED_CERTIFICATE, "curve448");
}

#[test]
fn sec1_and_pkcs1_keys_and_compressed_points_are_matched() {
    let ecdsa = identity(&[&fixture("compressed.der")], &fixture("p256.sec1.der")).unwrap();
    assert_signs_with(&ecdsa, &[S::EcdsaSecp256r1Sha256]);
    let other = identity(&[&fixture("compressed.der")], &p256().serialize_der());
    assert_not_loaded(other, LoadErrorKind::KeyMismatch, "CN=compressed");
    let rsa = identity(&[&fixture("rsa.der")], &fixture("rsa.pkcs1.der")).unwrap();
    assert_signs_with(&rsa, &[S::RsaPssRsaeSha256, S::RsaPssRsaeSha384, S::RsaPssRsaeSha512]);
}

#[test]
fn small_rsa_keys_and_other_curves_are_refused_at_both_ends() {
    for (name, words) in [("rsa1024", "RSA of 1024 bits"), ("k256", "curve")] {
        let (leaf, key) = (format!("{name}.der"), format!("{name}.key.der"));
        assert_refused(key_of(&leaf), Alert::UNSUPPORTED_CERTIFICATE, words);
        let loaded = identity(&[&fixture(&leaf)], &fixture(&key));
        assert_not_loaded(loaded, LoadErrorKind::Unsupported, words);
    }
    let outcome = verify(&roots(&fixture("rsa1024.root.der")), &[&fixture("by-rsa1024.der")]);
    assert_refused(outcome, Alert::UNSUPPORTED_CERTIFICATE, "issuer's key is RSA of 1024 bits");
}

#[test]
fn md5_and_sha1_signatures_are_refused_by_name() {
    for (root, leaf, hash) in [
        ("rsa.root.der", "md5.der", "MD5"),
        ("rsa.root.der", "sha1.der", "SHA-1"),
        ("pss.root.der", "pss-sha1.der", "SHA-1"),
    ] {
        let (root, leaf) = (fixture(root), fixture(leaf));
        assert_refused(verify(&roots(&root), &[&leaf]), Alert::BAD_CERTIFICATE, hash);
        assert_refused(verify(&roots(&root), &[&leaf, &root]), Alert::BAD_CERTIFICATE, hash);
    }
}

#[test]
fn every_scheme_but_ed448_is_a_default_and_codes_round_trip() {
    let defaults: Vec<_> = S::ALL.iter().copied().filter(|s| s.to_string() != "ed448").collect();
    assert_eq!(defaults, S::DEFAULT);
    assert!(S::ALL.iter().all(|&scheme| S::from_code(scheme.code()) == Some(scheme)));
    let certificates_only = S::ALL.iter().filter(|s| !s.signs_handshakes()).map(|s| s.code());
    assert!(certificates_only.eq([0x0401, 0x0501, 0x0601]));
    assert_eq!(S::from_code(0x0201), None, "rsa_pkcs1_sha1");
}
