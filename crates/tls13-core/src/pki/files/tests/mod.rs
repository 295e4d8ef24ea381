//! The fixtures come from OpenSSL, keytool and NSS; their README says how.

mod binary;
mod constructors;
mod damage;
#[cfg(feature = "encrypted-keys")]
mod encrypted;
#[cfg(feature = "pem")]
mod pem;
mod reading;
mod system;

use std::path::PathBuf;

use super::LoadErrorKind::*;
use super::*;

const NO_PASSWORD: Keys<'_> = Keys::Load { password: None };
const PASSWORD: Keys<'_> = Keys::Load { password: Some("secret") };

fn fixture_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/key-files").join(name)
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(fixture_path(name)).unwrap()
}

fn joined(names: &[&str]) -> Vec<u8> {
    names.iter().flat_map(|name| fixture(name)).collect()
}

/// The contents that these DER fixtures stand for, made without the loader.
fn contents_of(names: &[&str]) -> Contents {
    let mut contents = Contents::default();
    for name in names {
        let der = fixture(name);
        match *name {
            "ca.der" | "ec-cert.der" => contents.certificates.push(der.into()),
            "crl.der" => contents.crls.push(der.into()),
            "ec-public.der" => contents.public_keys.push(der.into()),
            "ec-sec1.der" => contents.keys.push(PrivateKeyDer::Sec1(der.into()).into()),
            "rsa-pkcs1.der" => contents.keys.push(PrivateKeyDer::Pkcs1(der.into()).into()),
            _ => contents.keys.push(PrivateKeyDer::Pkcs8(der.into()).into()),
        }
    }
    contents
}

#[track_caller]
fn assert_refused(bytes: &[u8], keys: Keys<'_>, kind: LoadErrorKind, words: &str) {
    let error = parse(bytes, keys).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

/// Encodes one ASN.1 value.
fn value(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let [_, high, middle, low] = u32::try_from(content.len()).unwrap().to_be_bytes();
    match content.len() {
        0..0x80 => [&[tag, low][..], &content].concat(),
        _ => [&[tag, 0x83, high, middle, low][..], &content].concat(),
    }
}
