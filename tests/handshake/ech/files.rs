//! ECHConfigLists, and the key file of RFC 9934.

use tokio_tls13::LoadErrorKind::{KeyMismatch, Malformed, NoKey, Unsupported};

use super::*;

const STORED: &str = include_str!("../../fixtures/ech/x25519.pem");

fn config(version: u16, kem: u8, key: &[u8], kdf: u8, name: &str, extensions: &[u8]) -> Vec<u8> {
    let key_config = [&[7, 0, kem, 0, key.len() as u8], key, &[0, 4, 0, kdf, 0, 1]].concat();
    let rest = [&[0, name.len() as u8], name.as_bytes(), &[0, extensions.len() as u8], extensions];
    let contents = [key_config, rest.concat()].concat();
    [&version.to_be_bytes()[..], &(contents.len() as u16).to_be_bytes(), &contents].concat()
}

fn list(configs: &[&[u8]]) -> Result<EchConfigList, tokio_tls13::LoadError> {
    let configs = configs.concat();
    EchConfigList::from_bytes([&(configs.len() as u16).to_be_bytes()[..], &configs].concat())
}

#[test]
fn unusable_configurations_are_passed_over_and_a_list_of_only_those_is_an_error() {
    let named = |name| config(0xfe0d, 0x20, &[9; 32], 1, name, &[]);
    let usable = config(0xfe0d, 0x20, &[9; 32], 1, "Usable.test", &[0x7a, 0x7a, 0, 1, 0]);
    let mut unusable = vec![
        (config(0xfe0c, 0x20, &[9; 32], 1, PUBLIC, &[]), "version"),
        (config(0xfe0d, 0x21, &[9; 56], 1, PUBLIC, &[]), "KEM"),
        (config(0xfe0d, 0x20, &[9; 32], 3, PUBLIC, &[]), "HKDF-SHA256"),
        (config(0xfe0d, 0x20, &[0; 32], 1, PUBLIC, &[]), "public key"),
        (config(0xfe0d, 0x10, &[4; 65], 1, PUBLIC, &[]), "public key"),
        (config(0xfe0d, 0x20, &[9; 32], 1, PUBLIC, &[0xfa, 0xfa, 0, 0]), "mandatory"),
    ];
    let names =
        ["192.0.2.1", "a.123", "a.0x", "a.0XfF", "a.test.", ".a", "a_b.test", "-a.test", "::1"];
    unusable.extend(names.map(|name| (named(name), "public name")));
    for (config, cause) in unusable {
        let error = list(&[&config]).unwrap_err();
        assert!(error.kind() == Unsupported && error.to_string().contains(cause), "{error}");
        assert_eq!(list(&[&config, &usable]).unwrap().public_name(), "usable.test");
    }
}

#[test]
fn a_list_is_read_from_base64_and_no_part_of_one_is_taken() {
    let whole = new_key().config_list().clone();
    for text in [format!("{whole}"), format!(" \"{whole}\"\n"), whole.to_string().replace('=', "")]
    {
        assert_eq!(EchConfigList::from_base64(text).unwrap(), whole);
    }
    for len in 0..whole.as_bytes().len() {
        let cut = EchConfigList::from_bytes(&whole.as_bytes()[..len]);
        assert_eq!(cut.unwrap_err().kind(), Malformed);
    }
    assert_eq!(EchConfigList::from_base64("not base64!").unwrap_err().kind(), Malformed);
}

#[tokio::test]
async fn stored_key_files_of_both_curves_still_serve_and_are_written_alike() {
    let ca = Ca::new();
    for text in [STORED, include_str!("../../fixtures/ech/openssl-p256.pem")] {
        let key = EchKey::from_pem(text.replace('\n', "\r\n") + "-----BEGIN anything").unwrap();
        assert_eq!(*key.to_pem(), text);
        let connector = hiding(&ours::client(&ca).build().unwrap(), &key);
        let acceptor = front(&ca, vec![key]).build().unwrap();
        assert_eq!(visit(&connector, &acceptor).await[1].ech(), EchStatus::Accepted);
    }
}

#[test]
fn a_key_file_that_cannot_work_is_refused_with_its_cause() {
    let (private, public) = STORED.split_at(STORED.find("-----BEGIN ECHCONFIG").unwrap());
    let other = new_key().to_pem();
    let signing_key = Ca::new().issue(Spec::localhost().key(tls13_testkit::pki::KeyType::Ed25519));
    for (text, expected) in [
        (public.to_owned(), NoKey),
        (private.to_owned(), Malformed),
        (STORED[..STORED.len() - 30].to_owned(), Malformed),
        (format!("{private}{}", *other), KeyMismatch),
        (signing_key.key_pem() + public, Unsupported),
    ] {
        assert_eq!(EchKey::from_pem(text).unwrap_err().kind(), expected);
    }
    for name in ["", "192.0.2.1", "a b", "https://a.test"] {
        assert!(EchKey::generate(name).unwrap_err().to_string().contains("not a DNS name"));
    }
}
