//! Verification against authorities, and what a refusal says.

use rcgen::{
    CustomExtension, ExtendedKeyUsagePurpose, GeneralSubtree, KeyUsagePurpose, NameConstraints,
};

use super::*;

#[test]
fn intermediates_may_come_in_any_order_among_strays() {
    let root = Made::root("root");
    let upper = root.intermediate("upper");
    let lower = upper.intermediate("lower");
    let chain = [&lower.leaf().der[..], &upper.der, &Made::root("stray").der, &lower.der];
    assert_eq!(verify(&root.roots(), &chain), Ok(()));
}

#[test]
fn an_unknown_issuer_is_named_from_the_top_of_the_chain() {
    let middle = Made::root("theirs").intermediate("middle");
    let (ours, leaf) = (Made::root("ours").roots(), middle.leaf());
    assert_refused(verify(&ours, &[&leaf.der, &middle.der]), Alert::UNKNOWN_CA, "\"CN=theirs\"");
    assert_refused(verify(&ours, &[&leaf.der]), Alert::UNKNOWN_CA, "\"CN=middle\"");
}

#[test]
fn a_root_of_the_same_name_with_another_key_does_not_vouch() {
    let outcome = verify(&Made::root("root").roots(), &[&Made::root("root").leaf().der]);
    assert_refused(outcome, Alert::BAD_CERTIFICATE, "another authority of that name");
}

#[test]
fn date_errors_name_the_certificate_and_the_date() {
    let root = Made::root("root");
    let early = root.issue("early", |p| p.not_before = date_time_ymd(2051, 2, 3));
    let words = "\"CN=early\" is not valid until 2051-02-03 00:00:00 UTC";
    assert_refused(verify(&root.roots(), &[&early.der]), Alert::CERTIFICATE_EXPIRED, words);

    let mut params = ca_params("old");
    params.not_after = date_time_ymd(2020, 4, 5);
    let old = root.certify(params, p256());
    let words = "\"CN=old\" expired on 2020-04-05 00:00:00 UTC and it is now 2030-01-01";
    let outcome = verify(&root.roots(), &[&old.leaf().der, &old.der]);
    assert_refused(outcome, Alert::CERTIFICATE_EXPIRED, words);
}

#[test]
fn names_match_by_dns_wildcard_and_address() {
    let root = Made::root("root");
    let names = ["a_b.test", "*.wild.test", "127.0.0.1", "::1"];
    let leaf = root.certify(leaf_params("cn.test", &names), p256());
    let check = |name| verify_as(&root.roots(), peer(&[&leaf.der]), Some(name));
    for name in ["A_B.test.", "x.wild.test", "127.0.0.1", "[::1]"] {
        assert_eq!(check(name), Ok(()), "{name}");
    }
    let listed = r#"only for "a_b.test", "*.wild.test", "127.0.0.1", "::1";"#;
    for name in ["cn.test", "wild.test", "x.y.wild.test", "127.0.0.2"] {
        assert_refused(check(name), Alert::BAD_CERTIFICATE, listed);
    }
}

#[test]
fn a_common_name_alone_is_no_name() {
    let root = Made::root("root");
    let leaf = root.certify(leaf_params(NAME, &[]), p256());
    assert_refused(verify(&root.roots(), &[&leaf.der]), Alert::BAD_CERTIFICATE, "subjectAltName");
}

#[test]
fn peer_text_in_errors_is_escaped_and_bounded() {
    let hostile = format!("x\n\x1b[2J\"{}", "y".repeat(5000));
    let root = Made::root(&hostile);
    let leaf = root.certify(leaf_params("leaf", &[&hostile[..300]; 50]), p256());
    for (roots, words) in [(root.roots(), "and 40 more"), (Made::root("other").roots(), "y...")] {
        let text = verify(&roots, &[&leaf.der]).unwrap_err().to_string();
        assert!(text.contains(words) && text.contains(r#"x\n\u{1b}[2J\""#), "{text}");
        assert!(text.len() < 3000 && !text.contains(char::is_control), "{text}");
    }
}

#[test]
fn extended_key_usage_must_fit_the_role() {
    let root = Made::root("root");
    for (purpose, right, wrong, needed) in [
        (ExtendedKeyUsagePurpose::ServerAuth, Some(NAME), None, "clientAuth"),
        (ExtendedKeyUsagePurpose::ClientAuth, None, Some(NAME), "serverAuth"),
    ] {
        let leaf = root.issue("leaf", |p| p.extended_key_usages = vec![purpose]);
        assert_eq!(verify_as(&root.roots(), peer(&[&leaf.der]), right), Ok(()));
        let outcome = verify_as(&root.roots(), peer(&[&leaf.der]), wrong);
        assert_refused(outcome, Alert::UNSUPPORTED_CERTIFICATE, needed);
    }
}

#[test]
fn a_leaf_with_key_usage_needs_digital_signature() {
    let root = Made::root("root");
    let leaf = |usage| root.issue("leaf", |p| p.key_usages = vec![usage]).der;
    let check = |usage| verify(&root.roots(), &[&leaf(usage)]);
    assert_eq!(check(KeyUsagePurpose::DigitalSignature), Ok(()));
    let refusal = CertificateError::KeyUsage { subject: "CN=leaf".into() };
    assert_eq!(check(KeyUsagePurpose::KeyEncipherment), Err(refusal));
}

#[test]
fn an_intermediate_must_be_allowed_to_issue() {
    let root = Made::root("root");
    let mut no_cert_sign = ca_params("middle");
    no_cert_sign.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    let mut constrained = ca_params("middle");
    constrained.name_constraints = Some(NameConstraints {
        permitted_subtrees: vec![GeneralSubtree::DnsName("other.test".into())],
        excluded_subtrees: vec![],
    });
    for (params, words) in [
        (leaf_params("middle", &[]), "CA:TRUE"),
        (no_cert_sign, "keyCertSign"),
        (constrained, "outside the name constraints of \"CN=middle\""),
    ] {
        let middle = root.certify(params, p256());
        let outcome = verify(&root.roots(), &[&middle.leaf().der, &middle.der]);
        assert_refused(outcome, Alert::BAD_CERTIFICATE, words);
    }
}

#[test]
fn an_unknown_critical_extension_is_refused() {
    let root = Made::root("root");
    let mut extension = CustomExtension::from_oid_content(&[1, 2, 3], vec![5, 0]);
    extension.set_criticality(true);
    let leaf = root.issue("leaf", |p| p.custom_extensions = vec![extension]);
    assert_refused(verify(&root.roots(), &[&leaf.der]), Alert::UNSUPPORTED_CERTIFICATE, "critical");
}

#[test]
fn no_damage_to_a_leaf_verifies_or_panics() {
    let root = Made::root("root");
    let (roots, leaf) = (root.roots(), root.leaf());
    for at in 0..leaf.der.len() {
        let cut = peer(&[&leaf.der[..at]]);
        assert_refused(PeerKey::of(&cut, &AwsLc), Alert::BAD_CERTIFICATE, "malformed");
        for flip in [0x01, 0x80] {
            let mut damaged = leaf.der.clone();
            damaged[at] ^= flip;
            let error = verify(&roots, &[&damaged]).unwrap_err().to_string();
            let damaged = peer(&[&damaged]);
            let shown = format!("{error} {damaged:?} {:?}", PeerKey::of(&damaged, &AwsLc));
            assert!(!shown.contains(char::is_control), "{shown}");
        }
    }
    assert_refused(verify(&roots, &[]), Alert::BAD_CERTIFICATE, "malformed");
}

#[test]
fn a_certificate_shows_its_facts() {
    let leaf = Made::root("root").issue("leaf", |p| {
        (p.not_before, p.not_after) = (date_time_ymd(2001, 2, 3), date_time_ymd(2060, 4, 5));
        p.subject_alt_names.push(rcgen::SanType::URI("spiffe://a/b".try_into().unwrap()));
    });
    let peer = PeerCertificates::new(CredentialKind::X509, &[&leaf.der, b"junk"], Some(b"o"), None);
    let [good, junk] = peer.chain() else { panic!("{peer:?}") };
    assert_eq!([good.subject().unwrap(), good.issuer().unwrap()], ["CN=leaf", "CN=root"]);
    assert_eq!([good.names(), good.uris()], [[NAME], ["spiffe://a/b"]]);
    assert_eq!(good.not_before(), Some(leaf.params.not_before.into()));
    assert_eq!(good.not_after(), Some(leaf.params.not_after.into()));
    let spki = rcgen::PublicKeyData::subject_public_key_info(&leaf.key);
    assert_eq!(good.public_key(), Some(&spki[..]));
    assert_eq!((junk.subject(), junk.not_after(), junk.names()), (None, None, vec![]));
    assert_eq!(peer.ocsp_response(), Some(&b"o"[..]));
    assert_eq!((peer.signed_certificate_timestamps(), peer.raw_public_key()), (None, None));
}

#[test]
fn roots_need_at_least_one_good_certificate() {
    assert_not_loaded(Roots::from_der([]), LoadErrorKind::NoCertificate, "none");
    let mixed = Roots::from_der([Made::root("root").der.into(), b"junk"[..].into()]);
    assert_eq!(mixed.unwrap().authorities().count(), 1);
    let junk = Roots::from_der([b"junk"[..].into()]);
    assert_not_loaded(junk, LoadErrorKind::Malformed, "certificate 1");
}

#[test]
fn the_digest_follows_trust_and_not_order() {
    let (a, b) = (Made::root("a"), Made::root("b"));
    let of = |list: &[&Made]| Roots::from_der(list.iter().map(|root| root.der[..].into())).unwrap();
    assert_eq!(of(&[&a, &b]).digest(), of(&[&b, &a, &b]).digest());
    assert!(of(&[&b, &a, &b]).authorities().eq([a.subject(), b.subject()]));
    let all = [
        of(&[&a]),
        of(&[&a, &b]),
        Made::root("a").roots(),
        a.roots().with_pins([PeerPin::certificate_sha256([1; 32])]),
        a.roots().with_pins([PeerPin::certificate_sha256([2; 32])]),
        a.roots().with_pins([PeerPin::public_key_sha256([1; 32])]),
        a.roots().with_crls(a.crl(1, 2040, &[])).unwrap(),
        a.roots().with_crls(a.crl(2, 2040, &[])).unwrap(),
        a.roots().allow_missing_crls(),
        a.roots().require_uri("a:1"),
        a.roots().require_uri("a:2"),
        a.roots().dangerous_skip_name_check(),
    ];
    let digests: std::collections::HashSet<_> = all.iter().map(Roots::digest).collect();
    assert_eq!(digests.len(), all.len());
}

/// Stored sessions carry the digest, so a change to it would strand them.
#[test]
fn the_digest_is_the_same_in_every_build() {
    let pins = [PeerPin::public_key_sha256([2; 32]), PeerPin::certificate_sha256([1; 32])];
    let hex = Roots::pinned(pins).digest().map(|byte| format!("{byte:02x}")).concat();
    assert_eq!(hex, "0ccd0151781463ca65b117d0006e6b13e78982b16c5777ac067ac7b146386a0e");
}

#[test]
fn intermediates_with_too_many_paths_are_refused_before_the_search() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let leaf = middle.leaf();
    // Each could have issued each other one. That makes hundreds of paths.
    let decoys: Vec<_> = (0..5).map(|_| Made::root("middle").der).collect();
    let chain = |count| {
        let decoys = decoys[..count].iter().map(Vec::as_slice);
        [&leaf.der[..]].into_iter().chain(decoys).chain([&middle.der[..]]).collect::<Vec<_>>()
    };
    assert_eq!(verify(&root.roots(), &chain(2)), Ok(()));
    assert_refused(
        verify(&root.roots(), &chain(5)),
        Alert::BAD_CERTIFICATE,
        "\"CN=leaf\" is too long or too complex",
    );
}

#[test]
fn a_chain_that_is_sent_several_times_over_is_accepted() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let chain = [&middle.leaf().der[..], &middle.der, &root.der].map(Vec::from);
    let repeated: Vec<_> = chain.iter().map(Vec::as_slice).cycle().take(15).collect();
    assert_eq!(verify(&root.roots(), &repeated), Ok(()));
}

#[test]
fn a_root_marked_as_no_authority_vouches_only_for_itself() {
    let mut params = leaf_params("server", &[NAME]);
    params.is_ca = IsCa::ExplicitNoCa;
    let server = Made::self_signed(params, p256());
    let roots = server.roots();
    assert_eq!(verify(&roots, &[&server.der]), Ok(()));
    assert!(roots.authorities().eq([server.subject()]));
    let elsewhere = verify_as(&roots, peer(&[&server.der]), Some("other.test"));
    assert_refused(elsewhere, Alert::BAD_CERTIFICATE, "not valid for the name");

    assert_refused(verify(&roots, &[&server.leaf().der]), Alert::BAD_CERTIFICATE, "CA:FALSE");
    let renamed = Made::self_signed(leaf_params("server", &["other.test"]), server.same_key());
    let outcome = verify_as(&roots, peer(&[&renamed.der]), Some("other.test"));
    assert_refused(outcome, Alert::UNKNOWN_CA, "self-signed");
    let authority = Made::self_signed(ca_params("server"), server.same_key());
    assert_ne!(roots.digest(), authority.roots().digest());
}

#[test]
fn a_full_chain_among_the_roots_does_not_make_its_leaf_an_authority() {
    let root = Made::root("root");
    let server = root.issue("server", |p| p.is_ca = IsCa::ExplicitNoCa);
    let roots = Roots::from_der([server.der[..].into(), root.der[..].into()]).unwrap();
    assert_eq!(verify(&roots, &[&server.der]), Ok(()));
    assert_refused(verify(&roots, &[&server.leaf().der]), Alert::BAD_CERTIFICATE, "CA:FALSE");
}

#[test]
fn a_huge_name_is_not_printed() {
    let root = Made::root(&"x".repeat(10_000));
    let outcome = verify(&Made::root("other").roots(), &[&root.leaf().der]);
    assert_refused(outcome, Alert::UNKNOWN_CA, "(unreadable name)");
}

#[test]
fn a_chain_is_shared_within_one_configuration_and_among_the_latest_few() {
    let is_shared = |a: &PeerCertificates, b: &PeerCertificates| {
        std::ptr::eq(a.chain().as_ptr(), b.chain().as_ptr())
    };
    let (chains, other_chains) = (SharedChains::default(), SharedChains::default());
    let first = chains.share(peer(&[b"first"]));
    assert!(is_shared(&first, &chains.share(peer(&[b"first"]))));
    assert!(!is_shared(&first, &other_chains.share(peer(&[b"first"]))));

    // Chains that are no longer in use take no place.
    (0..100).for_each(|n| drop(chains.share(peer(&[&[n]]))));
    assert!(is_shared(&first, &chains.share(peer(&[b"first"]))));
    let _in_use: Vec<_> = (0..32).map(|n| chains.share(peer(&[&[n]]))).collect();
    assert!(!is_shared(&first, &chains.share(peer(&[b"first"]))));
}
