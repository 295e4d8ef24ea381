//! Loading identities.

use std::task::{Context, Poll, Waker};
use std::{fs, io};

use super::*;
use crate::BoxError;

/// Loads from two files, `cert` and `key`, that hold these parts.
fn load(cert: &[&[u8]], key: &[&[u8]]) -> Result<Identity, LoadError> {
    let unique = u64::from_be_bytes(crate::crypto::random().unwrap());
    let directory = std::env::temp_dir().join(format!("tls13-identity-{unique:x}"));
    fs::create_dir(&directory).unwrap();
    fs::write(directory.join("cert"), cert.concat()).unwrap();
    fs::write(directory.join("key"), key.concat()).unwrap();
    let loaded = Identity::from_files(directory.join("cert"), directory.join("key"));
    fs::remove_dir_all(directory).unwrap();
    loaded
}

fn subjects(identity: &Identity) -> Vec<String> {
    identity.chain().iter().map(|certificate| certificate.common_name().unwrap()).collect()
}

#[test]
fn the_chain_is_ordered_from_the_key_with_strays_last() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let (leaf, stray) = (middle.leaf(), Made::root("stray"));
    let mut heap = [&root.der[..], &stray.der, &middle.der, &leaf.der, &middle.der];
    for _ in 0..heap.len() {
        heap.rotate_left(1);
        let identity = identity(&heap, &leaf.key.serialize_der()).unwrap();
        assert_eq!(subjects(&identity), ["leaf", "middle", "root", "stray"]);
    }
}

#[test]
fn a_cross_signed_root_is_followed_and_the_self_signed_one_kept() {
    let (old, new) = (Made::root("old"), Made::root("new"));
    let cross = old.certify(ca_params("new"), new.same_key());
    let leaf = new.leaf();
    assert!(leaf.identity(&[&new, &cross]).entries().eq([&leaf.der, &cross.der, &new.der]));
}

#[test]
fn the_parts_may_be_spread_over_the_two_files_in_any_way() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let (key, all) = (leaf.key.serialize_der(), leaf.identity(&[&root]));
    let (root, leaf, key) = (&root.der[..], &leaf.der[..], &key[..]);
    let layouts: [(&[_], &[_]); 5] = [
        (&[leaf, root], &[key]),
        (&[key], &[root, leaf]),
        (&[root, key, leaf], &[root, key, leaf]),
        (&[root], &[leaf, key]),
        (&[leaf, key], &[root]),
    ];
    for (cert, key) in layouts {
        assert_eq!(load(cert, key).unwrap().digest(), all.digest());
    }
}

#[test]
fn a_wrong_key_is_refused_whatever_else_the_files_hold() {
    let root = Made::root("root");
    let (leaf, other) = (root.leaf(), root.issue("other", |_| ()));
    let [key, other_key, root_key] = [&leaf, &other, &root].map(|made| made.key.serialize_der());
    for (loaded, advice) in [
        (load(&[&leaf.der], &[&other_key]), "give the key"),
        (load(&[&leaf.der, &key], &[&other_key]), "give the key"),
        (load(&[&leaf.der], &[&other.der, &other_key]), "belongs to \"CN=other\""),
        (load(&[&leaf.der, &root.der], &[&root_key]), "belongs to \"CN=root\""),
    ] {
        let error = loaded.unwrap_err();
        assert!(error.path().unwrap().ends_with("key"), "{error}");
        assert!(error.to_string().contains("\"CN=leaf\" in "), "{error}");
        assert_not_loaded::<()>(Err(error), LoadErrorKind::KeyMismatch, advice);
    }
}

#[test]
fn a_missing_part_names_the_file_that_should_hold_it() {
    let leaf = Made::root("root").leaf();
    assert_not_loaded(load(&[&leaf.der], &[&leaf.der]), LoadErrorKind::NoKey, "key: expected");
    let no_certificate = load(&[], &[&leaf.key.serialize_der()]);
    assert_not_loaded(no_certificate, LoadErrorKind::NoCertificate, "cert: expected");
    assert_not_loaded(Identity::from_files("no-a", "no-b"), LoadErrorKind::Unreadable, "no-a");
}

#[test]
fn of_two_certificates_for_the_key_the_longer_lived_is_the_leaf() {
    let root = Made::root("root");
    let old = root.issue("old", |p| p.not_after = date_time_ymd(2020, 1, 1));
    let new = root.certify(leaf_params("new", &[NAME]), old.same_key());
    assert_eq!(subjects(&old.identity(&[&new])), ["new", "old"]);
}

#[test]
fn version_1_nameless_and_expired_leaves_load() {
    assert_eq!(
        subjects(&identity(&[&fixture("v1.der")], &fixture("p256.key.der")).unwrap()),
        ["v1"]
    );
    let mut params = leaf_params("odd", &[]);
    (params.not_before, params.not_after) = (date_time_ymd(1960, 1, 1), date_time_ymd(1999, 1, 1));
    assert_eq!(subjects(&Made::self_signed(params, p256()).identity(&[])), ["odd"]);
}

#[cfg(feature = "pem")]
#[test]
fn pem_and_der_give_the_same_identity() {
    let made = Made::root("self");
    let certificate = made.params.self_signed(&made.key).unwrap();
    let both = made.key.serialize_pem() + &certificate.pem();
    assert!(Identity::from_pem(&both, &both).unwrap().entries().eq([&certificate.der()[..]]));
}

#[test]
fn staples_are_checked_and_leave_the_digest_alone() {
    let plain = Made::root("self").identity(&[]);
    let list = [0, 7, 0, 1, 9, 0, 2, 8, 8];
    let stapled = plain.clone().with_ocsp_response(*b"ocsp").unwrap();
    let stapled = stapled.with_signed_certificate_timestamps(list).unwrap();
    assert_eq!(stapled.ocsp_response(), Some(&b"ocsp"[..]));
    assert_eq!(stapled.signed_certificate_timestamps(), Some(&list[..]));
    assert_eq!((plain.ocsp_response(), plain.digest()), (None, stapled.digest()));

    for bad in [&[][..], &[0, 0], &[0, 2, 0, 0], &list[2..], &list[..8], &[0, 4, 0, 1, 9, 0]] {
        let outcome = plain.clone().with_signed_certificate_timestamps(bad);
        assert_not_loaded(outcome, LoadErrorKind::Malformed, "two-byte length");
    }
    assert_not_loaded(plain.clone().with_ocsp_response([]), LoadErrorKind::Malformed, "empty");
    let largest = plain.clone().with_ocsp_response(vec![1; 0xffff - 8]).unwrap();
    let over = largest.with_signed_certificate_timestamps(list);
    assert_not_loaded(over, LoadErrorKind::TooLarge, "65535");

    let raw = stapled.into_raw_public_key();
    assert!(raw.ocsp_response().is_none() && raw.digest() != plain.digest());
    assert_not_loaded(raw.with_ocsp_response([1]), LoadErrorKind::Unsupported, "raw public key");
}

/// Gives the message back as its signature, and fails on `fail`.
struct Echo(SignatureScheme);

impl Signer for Echo {
    async fn sign(&self, _: SignatureScheme, message: &[u8]) -> Result<Vec<u8>, BoxError> {
        if message == b"fail" { Err(io::Error::other("down").into()) } else { Ok(message.into()) }
    }

    fn supports(&self, scheme: SignatureScheme) -> bool {
        scheme == self.0
    }
}

#[test]
fn a_signer_narrows_the_schemes_and_its_answers_are_passed_on() {
    let scheme = SignatureScheme::RsaPssRsaeSha384;
    let chain = Certificate::all_from_bytes([fixture("rsa.root.der"), fixture("rsa.der")].concat());
    let identity = Identity::with_signer(chain.unwrap(), Echo(scheme)).unwrap();
    assert_eq!(subjects(&identity), ["rsa", "rsa root"]);
    assert_eq!(identity.profile().schemes, [scheme]);

    let ask = |message: &[u8]| {
        let Answer::Later(mut future) = identity.sign(scheme, message) else { panic!("local") };
        let poll = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(answer) = poll else { panic!("pending") };
        answer
    };
    assert_eq!(ask(b"hello").unwrap(), b"hello");
    assert!(ask(b"fail").unwrap_err().is::<io::Error>());
    assert!(ask(&[0; 0x1_0000]).unwrap_err().to_string().contains("65536 bytes"));

    let misfit = Identity::with_signer([CertificateDer::from(fixture("v1.der"))], Echo(scheme));
    assert_not_loaded(misfit, LoadErrorKind::KeyMismatch, "supports none");
}

#[test]
fn a_leaf_signed_with_a_broken_hash_is_refused_unless_self_signed() {
    let key = fixture("p256.key.der");
    for (leaf, hash) in [("sha1.der", "SHA-1"), ("pss-sha1.der", "SHA-1"), ("md5.der", "MD5")] {
        let loaded = load(&[&fixture(leaf)], &[&key]);
        assert!(loaded.as_ref().is_err_and(|error| error.path().unwrap().ends_with("cert")));
        assert_not_loaded(loaded, LoadErrorKind::Unsupported, hash);
        let signer = Echo(SignatureScheme::EcdsaSecp256r1Sha256);
        let remote = Identity::with_signer([CertificateDer::from(fixture(leaf))], signer);
        assert_not_loaded(remote, LoadErrorKind::Unsupported, hash);
    }
    assert_eq!(subjects(&identity(&[&fixture("sha1.root.der")], &key).unwrap()), ["sha1 root"]);
}

#[test]
fn other_certificates_signed_with_a_broken_hash_are_not_sent_unless_self_signed() {
    let [leaf, weak, root] = ["rsa.der", "sha1.der", "sha1.root.der"].map(fixture);
    let identity = identity(&[&leaf, &weak, &root], &fixture("rsa.key.der")).unwrap();
    assert!(identity.entries().eq([&leaf, &root]));
}

#[test]
fn a_leaf_whose_key_may_not_sign_is_refused() {
    let usages = vec![rcgen::KeyUsagePurpose::KeyEncipherment];
    let leaf = Made::root("root").issue("leaf", |p| p.key_usages = usages);
    let loaded = identity(&[&leaf.der], &leaf.key.serialize_der());
    assert_not_loaded(loaded, LoadErrorKind::Unsupported, "digitalSignature");
}
