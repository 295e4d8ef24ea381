//! Which signatures are checked again, and which are remembered.

use std::sync::Arc;

use rustls_pki_types::SignatureVerificationAlgorithm;
use webpki::aws_lc_rs::{ECDSA_P256_SHA256, ECDSA_P256_SHA384, ECDSA_P384_SHA256};

use super::counting::checks_for;
use super::*;
use crate::{BoxError, ClientConfig};

struct Rig {
    root: Made,
    middle: Made,
    cache: Arc<SignatureCache>,
}

impl Rig {
    fn new(capacity: usize) -> Self {
        let (root, cache) = (Made::root("root"), Arc::new(SignatureCache::new(capacity, [7; 32])));
        Self { middle: root.intermediate("middle"), root, cache }
    }

    fn request(&self, leaf: &[u8]) -> VerifyRequest {
        let chain = peer(&[leaf, &self.middle.der]);
        let mut request = VerifyRequest::new(chain, ServerName::parse(NAME), now());
        request.signatures = Some(Arc::clone(&self.cache));
        request
    }

    fn checks(&self, leaf: &Made) -> (bool, usize) {
        checks_for(&self.root.roots(), &self.request(&leaf.der))
    }
}

#[test]
fn a_known_chain_takes_no_check_and_a_new_leaf_takes_one() {
    let rig = Rig::new(100);
    let (first, second) = (rig.middle.leaf(), rig.middle.leaf());
    let checks = [&first, &first, &second, &second, &first].map(|leaf| rig.checks(leaf));
    assert_eq!(checks, [2, 0, 1, 0, 0].map(|count| (true, count)));
}

#[test]
fn a_change_to_any_byte_of_a_known_leaf_is_refused() {
    let rig = Rig::new(100);
    let (leaf, roots) = (rig.middle.leaf(), rig.root.roots());
    assert_eq!(rig.checks(&leaf), (true, 2));
    for at in 0..leaf.der.len() {
        let mut forged = leaf.der.clone();
        forged[at] ^= 1;
        assert!(roots.verify(&rig.request(&forged)).is_err(), "byte {at}");
    }
    assert_eq!(rig.checks(&leaf), (true, 0));
}

#[test]
fn a_known_signature_stands_for_no_other_key_algorithm_or_division_of_its_bytes() {
    let (cache, key) = (SignatureCache::new(100, [7; 32]), p256());
    let signature = rcgen::SigningKey::sign(&key, b"text").unwrap();
    let holds = |algorithm: &dyn SignatureVerificationAlgorithm, key, text, signature| {
        cache.around(&[algorithm], |all| all[0].verify_signature(key, text, signature)).is_ok()
    };
    let (other, key) = (p256(), key.public_key_raw());
    let shifted = [b"t", &signature[..]].concat();
    assert!(holds(ECDSA_P256_SHA256, key, b"text", &signature));
    assert!(!holds(ECDSA_P256_SHA256, other.public_key_raw(), b"text", &signature));
    assert!(!holds(ECDSA_P256_SHA384, key, b"text", &signature));
    assert!(!holds(ECDSA_P384_SHA256, key, b"text", &signature));
    assert!(!holds(ECDSA_P256_SHA256, key, b"tex", &shifted));
}

#[test]
fn a_refused_peer_adds_nothing_and_displaces_nothing() {
    let rig = Rig::new(6);
    let (known, impostor) = (rig.middle.leaf(), rig.root.intermediate("middle"));
    assert_eq!(rig.checks(&known), (true, 2));
    for _ in 0..20 {
        let misnamed = rig.middle.certify(leaf_params("leaf", &["other.test"]), p256());
        for leaf in [impostor.leaf(), misnamed] {
            assert_eq!([rig.checks(&leaf), rig.checks(&leaf)], [(false, 1); 2]);
        }
    }
    assert_eq!(rig.checks(&known), (true, 0));
}

#[test]
fn accepted_peers_cannot_grow_it_and_what_is_in_use_stays() {
    for capacity in [1, 2, 7, 8] {
        let rig = Rig::new(capacity);
        let leaves: Vec<_> = (0..30).map(|_| rig.middle.leaf()).collect();
        for (nth, leaf) in leaves.iter().enumerate() {
            let is_issuer_known = nth > 0 && capacity > 2;
            assert_eq!(rig.checks(leaf), (true, if is_issuer_known { 1 } else { 2 }));
        }
        // Under the wrong name, a look adds nothing.
        let is_known = |leaf: &&Made| {
            let mut request = rig.request(&leaf.der);
            request.server_name = ServerName::parse("other.test");
            checks_for(&rig.root.roots(), &request).1 < if capacity > 2 { 1 } else { 2 }
        };
        assert!((1..=capacity).contains(&leaves.iter().filter(is_known).count()), "{capacity}");
    }
}

/// It verifies the peer once more, and refuses with the number of checks that this took.
struct Recount(Roots);

impl Verifier for Recount {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        Err(format!("{} checks", checks_for(&self.0, request).1).into())
    }
}

#[test]
fn a_configuration_has_a_cache_unless_it_is_turned_off_and_lends_it_to_its_verifier() {
    let root = Made::root("root");
    let builder = || ClientConfig::builder().roots(root.roots()).verifier(Recount(root.roots()));
    for (builder, expected) in [(builder(), "0 checks"), (builder().signature_cache(0), "1 checks")]
    {
        let request = VerifyRequest::new(peer(&[&root.leaf().der]), None, now());
        let trust = builder.build().unwrap().settings.trust().unwrap();
        let Answer::Later(mut verdict) = trust.verify(request) else { panic!("no hook was asked") };
        let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
        let std::task::Poll::Ready(Err(error)) = verdict.as_mut().poll(cx) else { panic!() };
        assert!(error.to_string().ends_with(expected), "{error}");
    }
}
