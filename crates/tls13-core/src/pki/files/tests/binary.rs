use super::*;

const ALL: [&str; 8] = [
    "ec-cert.der",
    "ec-pkcs8.der",
    "crl.der",
    "ec-sec1.der",
    "ca.der",
    "ec-public.der",
    "rsa-pkcs1.der",
    "ed25519.der",
];

#[test]
fn each_der_object_is_recognized() {
    for name in ALL {
        assert_eq!(parse(&fixture(name), NO_PASSWORD).unwrap(), contents_of(&[name]), "{name}");
    }
}

#[test]
fn joined_der_keeps_its_order_and_ignores_a_password() {
    assert_eq!(parse(&joined(&ALL), PASSWORD).unwrap(), contents_of(&ALL));
}

#[test]
fn der_may_be_followed_by_blanks_but_not_by_junk() {
    let with = |tail: &[u8]| [&fixture("ca.der"), tail].concat();
    assert_eq!(parse(&with(b"\r\n\0\0"), Keys::Skip).unwrap(), contents_of(&["ca.der"]));
    assert_refused(&with(b"\x30"), Keys::Skip, Malformed, "neither PEM");
}

#[test]
fn skipping_keys_passes_over_plain_and_encrypted_ones() {
    let bytes = joined(&["ec-pkcs8.der", "pkcs8-scrypt.der", "pkcs8-md5-des.der", "ca.der"]);
    assert_eq!(parse(&bytes, Keys::Skip).unwrap(), contents_of(&["ca.der"]));
}

#[test]
fn pem_inside_a_der_object_is_not_loaded() {
    let key = value(0x30, &[b"\x30\x03\x06\x01\x2a", &value(3, &[b"\0\n", &fixture("ca.pem")])]);
    let contents = parse(&key, Keys::Skip).unwrap();
    assert_eq!((contents.public_keys.len(), contents.certificates.len()), (1, 0));
    assert_refused(&key[..key.len() - 1], Keys::Skip, Malformed, "cut short");
}

#[test]
fn blank_data_is_empty_and_other_text_is_malformed() {
    for blank in [&b""[..], b" \r\n", b"\xef\xbb\xbf", b"\xff\xfe\n\0"] {
        assert_eq!(parse(blank, NO_PASSWORD).unwrap(), Contents::default());
    }
    assert_refused(b"<html>404</html>", NO_PASSWORD, Malformed, "neither PEM");
}

#[test]
fn foreign_formats_are_named() {
    assert_refused(&fixture("keytool.jks"), Keys::Skip, Unsupported, "keytool -importkeystore");
    assert_refused(b"PuTTY-User-Key-File-3: ssh-rsa", NO_PASSWORD, Unsupported, "puttygen");
    assert_refused(&value(0x30, &[&b"\x02\x01\x01".repeat(6)]), NO_PASSWORD, Unsupported, "DSA");
}

#[test]
fn size_count_and_depth_are_limited() {
    assert_refused(&vec![0; MAX_FILE_SIZE + 1], Keys::Skip, TooLarge, "128 MiB");
    assert_refused(&b"\x30\x80".repeat(1_000_000), Keys::Skip, TooLarge, "nested");

    let tiny = b"\x30\x08\x30\x03\x06\x01\x2a\x03\x01\x00";
    let contents = parse(&tiny.repeat(MAX_OBJECTS), Keys::Skip).unwrap();
    assert_eq!(contents.public_keys.len(), MAX_OBJECTS);
    assert_refused(&tiny.repeat(MAX_OBJECTS + 1), Keys::Skip, TooLarge, "objects");
}

#[test]
#[cfg(not(feature = "pem"))]
fn pem_names_the_feature_that_it_needs() {
    assert_refused(&fixture("ca.pem"), Keys::Skip, Unsupported, "`pem` feature");
}

#[test]
#[cfg(not(feature = "encrypted-keys"))]
fn encrypted_files_name_the_feature_that_they_need() {
    for name in ["pkcs8-scrypt.der", "modern.p12"] {
        assert_refused(&fixture(name), PASSWORD, Unsupported, "`encrypted-keys` feature");
    }
}
