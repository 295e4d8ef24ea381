//! Faults that webpki reports as something else, and names in old encodings.

use rcgen::string::{BmpString, PrintableString, UniversalString};
use rcgen::{CustomExtension, DnValue, ExtendedKeyUsagePurpose, GeneralSubtree, NameConstraints};

use super::*;
use crate::crypto::der;

fn named(mut params: CertificateParams, name: DnValue) -> CertificateParams {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

#[test]
fn every_string_type_of_a_subject_is_decoded() {
    let bmp = DnValue::BmpString(BmpString::try_from("Zähl 水").unwrap());
    let universal = DnValue::UniversalString(UniversalString::try_from("Zähl 𝄞").unwrap());
    let der_of = |name| Made::self_signed(named(leaf_params("", &[]), name), p256()).der;
    // rcgen writes only ASCII in a T61String, so another string of that length is overwritten.
    let t61 = |bytes: &[u8]| {
        let mut der = der_of("x".repeat(bytes.len()).into());
        let old = der::encode(0x0c, &[&vec![b'x'; bytes.len()]]);
        while let Some(at) = der.windows(old.len()).position(|window| window == old) {
            der[at..at + old.len()].copy_from_slice(&der::encode(0x14, &[bytes]));
        }
        der
    };
    for (der, text) in [
        (der_of(bmp), "Zähl 水"),
        (der_of(universal), "Zähl 𝄞"),
        (t61(b"Z\xe4hl"), "Zähl"),
        (t61("Zähl".as_bytes()), "Zähl"),
    ] {
        let certificate = Certificate::new(&der);
        assert_eq!(certificate.common_name().unwrap(), text);
        assert_eq!(certificate.subject().unwrap(), format!("CN={text}"));
        assert_eq!(certificate.issuer(), certificate.subject());
    }
}

#[test]
fn a_serial_number_has_no_sign_byte() {
    for serial in [&[0x80, 1][..], &[1, 0], &[0]] {
        let leaf =
            Made::root("root").issue("leaf", |p| p.serial_number = Some(serial.to_vec().into()));
        assert_eq!(Certificate::new(&leaf.der).serial_number(), Some(serial));
    }
}

#[test]
fn an_issuer_whose_name_differs_only_in_encoding_is_told_so() {
    let root = Made::root("root");
    let middle = root.intermediate("middle");
    let printable = |name| DnValue::PrintableString(PrintableString::try_from(name).unwrap());
    for (issuer, name) in [(&root, "root"), (&middle, "middle"), (&root, " ROOT ")] {
        let alias = Made::self_signed(named(ca_params(""), printable(name)), issuer.same_key());
        let outcome = verify(&root.roots(), &[&alias.leaf().der, &middle.der]);
        let words =
            format!("\"CN=leaf\" writes its issuer's name \"CN={name}\" in another string type");
        assert_refused(outcome, Alert::UNSUPPORTED_CERTIFICATE, &words);
    }
}

#[test]
fn an_unknown_critical_extension_is_named_by_its_oid_and_only_a_pin_is_advised() {
    let root = Made::root("root");
    let mut params = ca_params("middle");
    params.custom_extensions = vec![CustomExtension::from_oid_content(&[1, 2, 3, 4], vec![5, 0])];
    params.custom_extensions[0].set_criticality(true);
    let middle = root.certify(params, p256());
    let error = verify(&root.roots(), &[&middle.leaf().der, &middle.der]).unwrap_err().to_string();
    assert!(error.contains("\"CN=middle\" has the critical extension 1.2.3.4,"), "{error}");
    assert!(error.contains("Roots::pinned") && !error.contains("tls13-x509"), "{error}");
}

#[test]
fn a_stray_certificate_that_webpki_cannot_parse_is_not_blamed() {
    let leaf = Made::root("theirs").leaf();
    let outcome = verify(&Made::root("ours").roots(), &[&leaf.der, &fixture("v1.der")]);
    assert_refused(outcome, Alert::UNKNOWN_CA, "unknown issuer \"CN=theirs\"");
}

#[test]
fn a_root_that_is_its_own_leaf_is_held_to_its_common_name_and_purpose() {
    let root = Made::root(NAME);
    assert_eq!(verify(&root.roots(), &[&root.der]), Ok(()));
    let outcome = verify_as(&root.roots(), peer(&[&root.der]), Some("other.test"));
    assert_refused(outcome, Alert::BAD_CERTIFICATE, "only for \"example.test\"");

    // The same name and key do not make it the same certificate.
    let mut params = ca_params(NAME);
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    let other = Made::self_signed(params, root.same_key());
    assert_refused(verify(&root.roots(), &[&other.der]), Alert::UNKNOWN_CA, "self-signed");
    assert_refused(
        verify(&other.roots(), &[&other.der]),
        Alert::UNSUPPORTED_CERTIFICATE,
        "serverAuth",
    );
    assert_eq!(verify_as(&other.roots(), peer(&[&other.der]), None), Ok(()));
}

#[test]
fn a_key_rollover_that_webpki_refuses_is_not_called_a_wrong_signature() {
    let root = Made::root("root");
    let mut no_further_ca = ca_params("middle");
    no_further_ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    let mut critical = ca_params("middle");
    critical.custom_extensions = vec![CustomExtension::from_oid_content(&[1, 2, 3], vec![5, 0])];
    critical.custom_extensions[0].set_criticality(true);
    for (old, new, words) in [
        (no_further_ca, ca_params("middle"), "\"CN=middle\" changed its key"),
        (ca_params("middle"), critical, "\"CN=middle\" has the critical extension"),
    ] {
        let old = root.certify(old, p256());
        let new = old.certify(new, p256());
        let error = verify(&root.roots(), &[&new.leaf().der, &old.der, &new.der]).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_date_before_1970_is_named() {
    let root = Made::root("root");
    let leaf = root.issue("leaf", |p| p.not_before = date_time_ymd(1950, 1, 1));
    let outcome = verify(&root.roots(), &[&leaf.der]);
    assert_refused(outcome, Alert::UNSUPPORTED_CERTIFICATE, "\"CN=leaf\" has a date before 1970");
}

#[test]
fn a_root_that_is_its_own_leaf_is_held_to_wildcards_critical_extensions_and_constraints() {
    let (bad, unsupported) = (Alert::BAD_CERTIFICATE, Alert::UNSUPPORTED_CERTIFICATE);
    for is_ca in [IsCa::NoCa, IsCa::ExplicitNoCa, IsCa::Ca(BasicConstraints::Unconstrained)] {
        let check = |name, change: &dyn Fn(&mut CertificateParams)| {
            let mut params = leaf_params("own", &[name]);
            params.is_ca = is_ca;
            change(&mut params);
            let own = Made::self_signed(params, p256());
            verify(&own.roots(), &[&own.der])
        };
        assert_eq!(check(NAME, &|_| ()), Ok(()));
        assert_refused(check("*.test", &|_| ()), bad, "wildcard over a single label");

        let critical = check(NAME, &|p| {
            p.custom_extensions = vec![CustomExtension::from_oid_content(&[1, 2, 3], vec![5, 0])];
            p.custom_extensions[0].set_criticality(true);
        });
        assert_refused(critical, unsupported, "\"CN=own\" has the critical extension 1.2.3");

        let within = |domain: &str| {
            check(NAME, &|p| {
                p.name_constraints = Some(NameConstraints {
                    permitted_subtrees: vec![GeneralSubtree::DnsName(domain.into())],
                    excluded_subtrees: Vec::new(),
                });
            })
        };
        if matches!(is_ca, IsCa::Ca(_)) {
            assert_refused(within("other.test"), unsupported, "with name constraints");
        } else {
            assert_eq!(within(NAME), Ok(()));
            assert_refused(within("other.test"), bad, "outside the name constraints of \"CN=own");
        }
    }
}

#[test]
fn a_version_1_intermediate_is_not_sent_to_the_other_verifier() {
    let root = Made::root("root");
    let mut middle = root.certify(leaf_params("middle", &[]), p256());
    let version = middle.der.windows(5).position(|bytes| bytes == [0xa0, 3, 2, 1, 2]).unwrap();
    middle.der[version + 4] = 0;
    let error = verify(&root.roots(), &[&middle.leaf().der, &middle.der]).unwrap_err().to_string();
    assert!(error.contains("intermediate \"CN=middle\" is X.509 version 1"), "{error}");
    assert!(!error.contains("tls13-x509"), "{error}");
}
