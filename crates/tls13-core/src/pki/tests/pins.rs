//! Trust without a chain.

use super::*;

fn pin_certificate(der: &[u8]) -> Roots {
    Roots::pinned([PeerPin::certificate(der).unwrap()])
}

#[test]
fn a_self_signed_certificate_is_pointed_to_pinning_which_then_works() {
    for name in ["rsa.root.der", "v1.der"] {
        let der = fixture(name);
        assert_eq!(verify_as(&roots(&der), peer(&[&der]), None), Ok(()));
        let strangers = Made::root("other").roots();
        assert_refused(verify(&strangers, &[&der]), Alert::UNKNOWN_CA, "Roots::pinned");
        assert_eq!(verify(&pin_certificate(&der), &[&der]), Ok(()));
    }
}

#[test]
fn a_pinned_leaf_still_needs_its_names_and_dates() {
    let check = |change: fn(&mut CertificateParams), name| {
        let mut params = leaf_params("pinned", &[NAME]);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        change(&mut params);
        let der = Made::self_signed(params, p256()).der;
        verify_as(&pin_certificate(&der), peer(&[&der]), name)
    };
    assert_eq!(check(|_| (), Some(NAME)), Ok(()));
    assert_eq!(check(|_| (), None), Ok(()));
    assert_refused(check(|_| (), Some("other.test")), Alert::BAD_CERTIFICATE, NAME);
    let expired = check(|p| p.not_after = date_time_ymd(2029, 12, 31), None);
    assert_refused(expired, Alert::CERTIFICATE_EXPIRED, "expired on 2029-12-31");
    let early = check(|p| p.not_before = date_time_ymd(2030, 1, 2), None);
    assert_refused(early, Alert::CERTIFICATE_EXPIRED, "until 2030-01-02");
}

#[test]
fn only_a_key_pin_outlives_a_renewal() {
    let root = Made::root("root");
    let old = root.leaf();
    let new = root.certify(leaf_params("renewed", &[NAME]), old.same_key());
    let by_key = Roots::pinned([PeerPin::public_key(&old.der).unwrap()]);
    assert_eq!(verify(&by_key, &[&new.der]), Ok(()));
    assert_refused(verify(&by_key, &[&root.leaf().der]), Alert::UNKNOWN_CA, "matches no pin");
    assert_refused(verify(&pin_certificate(&old.der), &[&new.der]), Alert::UNKNOWN_CA, "no pin");
}

#[test]
fn a_pinned_certificate_behind_another_leaf_counts_for_nothing() {
    let pinned = Made::root("pinned");
    let pins = [PeerPin::certificate(&pinned.der), PeerPin::public_key(&pinned.der)];
    let outcome =
        verify(&Roots::pinned(pins.map(Result::unwrap)), &[&pinned.leaf().der, &pinned.der]);
    assert_refused(outcome, Alert::UNKNOWN_CA, "matches no pin");
}

#[test]
fn pins_add_to_authorities() {
    let (root, pinned) = (Made::root("root"), Made::root("pinned"));
    let roots = root.roots().with_pins([PeerPin::certificate(&pinned.der).unwrap()]);
    assert_eq!(verify(&roots, &[&pinned.der]), Ok(()));
    assert_eq!(verify(&roots, &[&root.leaf().der]), Ok(()));
}

#[test]
fn a_raw_public_key_is_trusted_only_by_a_key_pin() {
    let root = Made::root("root");
    let leaf = root.leaf();
    let identity = leaf.identity(&[]).into_raw_public_key();
    let raw = presented(&identity);
    assert_eq!((raw.chain(), raw.raw_public_key()), (&[][..], Some(identity.public_key())));
    assert_eq!(PeerKey::of(&raw, &AwsLc).unwrap().expires(), Timestamp::NEVER);

    let by_key = Roots::pinned([PeerPin::public_key(identity.public_key()).unwrap()]);
    assert!(by_key.has_key_pins());
    assert_eq!(verify_as(&by_key, raw.clone(), Some("any.test")), Ok(()));
    for roots in [root.roots(), pin_certificate(&leaf.der), Roots::pinned([])] {
        assert!(!roots.has_key_pins());
        assert_refused(verify_as(&roots, raw.clone(), None), Alert::UNKNOWN_CA, "no pin");
    }
}

#[test]
fn pinning_a_chain_pins_its_leaf() {
    let root = Made::root("root");
    let leaf = root.leaf().der;
    let chain = [&root.der[..], &leaf].concat();
    assert_eq!(PeerPin::certificate(&chain).unwrap(), PeerPin::certificate(&leaf).unwrap());
    assert_eq!(PeerPin::public_key(&chain).unwrap(), PeerPin::public_key(&leaf).unwrap());
}

#[test]
fn a_key_pin_vouches_for_nothing_else_in_the_certificate() {
    let leaf = Made::root("root").leaf();
    let by_key = Roots::pinned([PeerPin::public_key(&leaf.der).unwrap()]);
    let rewritten = Made::self_signed(leaf_params("anyone", &["other.test"]), leaf.same_key());
    let check = |roots| verify_as(roots, peer(&[&rewritten.der]), Some("other.test"));
    assert_eq!(check(&by_key), Ok(()));
    assert_refused(check(&pin_certificate(&leaf.der)), Alert::UNKNOWN_CA, "no pin");
}

#[test]
fn a_certificate_pin_adds_its_issuer_to_the_authorities_and_nothing_to_the_digest() {
    let (ours, theirs) = (Made::root("a"), Made::root("b"));
    let leaf = theirs.leaf();
    let whole = PeerPin::certificate(&leaf.der).unwrap();
    let hash = PeerPin::certificate_sha256(Certificate::new(&leaf.der).fingerprint());
    assert_eq!(std::collections::HashSet::from([&whole, &hash]).len(), 1);

    let with = |pins: &[&PeerPin]| ours.roots().with_pins(pins.iter().copied().cloned());
    for roots in [with(&[&whole]), with(&[&whole, &hash]), with(&[&hash, &whole])] {
        assert!(roots.authorities().eq([ours.subject(), theirs.subject()]));
        assert_eq!(roots.digest(), with(&[&hash]).digest());
        assert_refused(verify(&roots, &[&theirs.leaf().der]), Alert::UNKNOWN_CA, "CN=b");
    }
    let key = PeerPin::public_key(&leaf.der).unwrap();
    for roots in [with(&[&hash]), with(&[&whole, &key]), Roots::pinned([whole.clone()])] {
        assert_eq!(roots.authorities().count(), 0);
    }
}
