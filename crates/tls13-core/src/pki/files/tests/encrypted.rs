use super::super::asn1::{OCTET_STRING, Reader, SEQUENCE};
use super::super::encrypted::CONSTRUCTED;
use super::super::limits::{MAX_ITERATIONS, MAX_SALT_LEN, MAX_SCRYPT_COST};
use super::*;

const QUICK_KEYS: [&str; 11] = [
    "pkcs8-aes128-sha1.der",
    "pkcs8-aes192-sha224.der",
    "pkcs8-aes256-sha384.der",
    "pkcs8-3des-sha512.der",
    "pkcs8-scrypt.der",
    "pkcs8-pbe-3des.der",
    "pkcs8-pbe-2des.der",
    "pkcs8-pbe-rc2-128.der",
    "pkcs8-pbe-rc2-40.der",
    "pkcs8-pbe-rc4-128.der",
    "pkcs8-pbe-rc4-40.der",
];
const STORES: [&str; 5] =
    ["modern.p12", "legacy.p12", "no-mac.p12", "clear-certificates.p12", "keytool.p12"];
const WRONG: Keys<'_> = Keys::Load { password: Some("Secret") };

fn identity() -> Contents {
    contents_of(&["ec-cert.der", "ca.der", "ec-pkcs8.der"])
}

#[test]
fn encrypted_pkcs8_opens_with_every_scheme() {
    for name in QUICK_KEYS.into_iter().chain(["pkcs8-scrypt-default.der"]) {
        let contents = parse(&fixture(name), PASSWORD);
        assert_eq!(contents.unwrap(), contents_of(&["ec-pkcs8.der"]), "{name}");
    }
}

#[test]
#[cfg(feature = "pem")]
fn an_encrypted_pem_key_opens_beside_its_chain() {
    let bytes = joined(&["ec-cert.pem", "pkcs8-default.pem", "ca.pem"]);
    assert_eq!(parse(&bytes, PASSWORD).unwrap(), identity());
}

#[test]
fn stores_from_openssl_and_keytool_open() {
    for name in STORES {
        assert_eq!(parse(&fixture(name), PASSWORD).unwrap(), identity(), "{name}");
    }
}

#[test]
fn a_ber_store_from_nss_opens() {
    let mut contents = parse(&fixture("nss.p12"), PASSWORD).unwrap();
    let mut expected = identity();
    for contents in [&mut contents, &mut expected] {
        contents.certificates.sort_by_key(|certificate| certificate.len());
    }
    assert_eq!(contents, expected);
}

#[test]
fn a_missing_password_and_a_wrong_one_are_told_apart() {
    for name in QUICK_KEYS.into_iter().chain(STORES) {
        assert_refused(&fixture(name), NO_PASSWORD, PasswordRequired, "needs a password");
        assert_refused(&fixture(name), WRONG, WrongPassword, "wrong password");
    }
}

#[test]
fn a_wrong_password_is_reported_even_when_the_padding_is_valid() {
    // About 8 of these passwords give valid padding, and RC4 has none to fail.
    for name in ["pkcs8-aes128-sha1.der", "pkcs8-pbe-rc4-40.der", "no-mac.p12"] {
        let bytes = fixture(name);
        for guess in 0..2000 {
            let keys = Keys::Load { password: Some(&guess.to_string()) };
            assert_refused(&bytes, keys, WrongPassword, "");
        }
    }
}

#[test]
fn an_empty_password_need_not_be_given() {
    for name in ["empty-password.p12", "empty-password-legacy.p12"] {
        for password in [None, Some("")] {
            assert_eq!(parse(&fixture(name), Keys::Load { password }).unwrap(), identity());
        }
        assert_refused(&fixture(name), WRONG, WrongPassword, "");
    }
    assert_eq!(parse(&fixture("plain.p12"), WRONG).unwrap(), identity());
}

#[test]
fn a_password_may_hold_any_character() {
    for name in ["unicode.p12", "unicode-legacy.p12"] {
        let keys = Keys::Load { password: Some("pä€🔑") };
        assert_eq!(parse(&fixture(name), keys).unwrap(), identity());
    }
}

#[test]
fn a_password_widened_byte_by_byte_is_accepted() {
    let keys = Keys::Load { password: Some("pä") };
    assert_eq!(parse(&fixture("widened-password.p12"), keys).unwrap(), identity());
}

#[test]
fn roots_come_from_stores_that_need_no_password() {
    for name in ["roots.p12", "keytool-roots.p12"] {
        assert_eq!(parse(&fixture(name), Keys::Skip).unwrap(), contents_of(&["ca.der"]));
    }
    for name in ["clear-certificates.p12", "plain.p12"] {
        let expected = contents_of(&["ec-cert.der", "ca.der"]);
        assert_eq!(parse(&fixture(name), Keys::Skip).unwrap(), expected);
    }
    assert_refused(&fixture("modern.p12"), Keys::Skip, PasswordRequired, "-nokeys");
}

#[test]
fn the_mac_catches_a_changed_certificate() {
    let (mut store, leaf) = (fixture("clear-certificates.p12"), fixture("ec-cert.der"));
    let last = text::find(&store, &leaf).unwrap() + leaf.len() - 1;
    store[last] ^= 1;
    assert_refused(&store, PASSWORD, WrongPassword, "damaged");
}

/// Rewrites with indefinite lengths, and with long octet strings in pieces.
fn to_ber(der: &[u8]) -> Vec<u8> {
    let (mut reader, mut ber) = (Reader(der), Vec::new());
    while let Ok(item) = reader.any() {
        let content = if item.tag & CONSTRUCTED != 0 {
            to_ber(item.content)
        } else if item.tag == OCTET_STRING && item.content.len() > 100 {
            item.content.chunks(100).flat_map(|piece| value(OCTET_STRING, &[piece])).collect()
        } else {
            ber.extend(item.encoded);
            continue;
        };
        ber.extend([&[item.tag | CONSTRUCTED, 0x80], &content[..], &[0, 0]].concat());
    }
    ber
}

#[test]
fn indefinite_lengths_and_split_strings_are_read() {
    assert_eq!(parse(&to_ber(&fixture("legacy.p12")), PASSWORD).unwrap(), identity());
}

#[test]
fn other_schemes_name_their_conversion() {
    for name in ["pkcs8-md5-des.der", "pkcs8-camellia.der"] {
        assert_refused(&fixture(name), PASSWORD, Unsupported, "openssl pkcs8 -topk8");
    }
}

/// An AES-128 key file that no password opens, with these numbers after its salt.
fn key_with(kdf: &[u8], salt_len: usize, numbers: &[u64]) -> Vec<u8> {
    let sequence = |parts: &[&[u8]]| value(SEQUENCE, parts);
    let zeros = |len| value(OCTET_STRING, &[&vec![0; len]]);
    let numbers: Vec<_> =
        numbers.iter().flat_map(|n| value(2, &[&[0], &n.to_be_bytes()])).collect();
    let kdf = sequence(&[&value(6, &[kdf]), &sequence(&[&zeros(salt_len), &numbers])]);
    let cipher = sequence(&[b"\x06\x09\x60\x86\x48\x01\x65\x03\x04\x01\x02", &zeros(16)]);
    let pbes2 = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d";
    sequence(&[&sequence(&[pbes2, &sequence(&[&kdf, &cipher])]), &zeros(32)])
}

const PBKDF2: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0c";
const SCRYPT: &[u8] = b"\x2b\x06\x01\x04\x01\xda\x47\x04\x0b";

#[test]
fn costly_parameters_are_refused_before_the_work() {
    assert_refused(&key_with(PBKDF2, MAX_SALT_LEN, &[1]), PASSWORD, WrongPassword, "");
    assert_refused(&key_with(PBKDF2, MAX_SALT_LEN + 1, &[1]), PASSWORD, TooLarge, "salt");
    for count in [MAX_ITERATIONS + 1, 1 << 32, u64::MAX] {
        assert_refused(&key_with(PBKDF2, 8, &[count]), PASSWORD, TooLarge, "iterations");
    }
    for numbers in [[1 << 22, 1, 1], [1 << 63, 2, 1], [2, 1 << 16, 1 << 16], [2, 1, 1 << 20]] {
        assert_refused(&key_with(SCRYPT, 8, &numbers), PASSWORD, TooLarge, "scrypt");
    }
}

#[test]
fn a_costly_mac_is_refused_before_the_work() {
    let store = fixture("legacy.p12");
    let mut fields = Reader(&store).any().unwrap().fields();
    let [version, safes, mac] = [(); 3].map(|()| fields.any().unwrap());
    let without_count = mac.content.strip_suffix(b"\x02\x01\x02").unwrap();
    let mac = value(SEQUENCE, &[without_count, b"\x02\x04\x7f\xff\xff\xff"]);
    let store = value(SEQUENCE, &[version.encoded, safes.encoded, &mac]);
    assert_refused(&store, PASSWORD, TooLarge, "iterations");
}

#[test]
fn cost_is_summed_over_the_file() {
    for (cheap, at_the_limit) in [
        ("legacy.p12", key_with(PBKDF2, 8, &[MAX_ITERATIONS])),
        ("pkcs8-scrypt.der", key_with(SCRYPT, 8, &[MAX_SCRYPT_COST / 8, 8, 1])),
    ] {
        assert_refused(&[fixture(cheap), at_the_limit].concat(), PASSWORD, TooLarge, "limit");
    }
}

#[test]
fn impossible_parameters_are_malformed() {
    assert_refused(&key_with(PBKDF2, 8, &[0]), PASSWORD, Malformed, "");
    for numbers in [[0, 1, 1], [1, 1, 1], [3, 1, 1], [2, 0, 1], [2, 1, 0]] {
        assert_refused(&key_with(SCRYPT, 8, &numbers), PASSWORD, Malformed, "");
    }
}

#[test]
fn nested_bags_are_read_to_a_limited_depth() {
    let typed = |oid: &[u8], content: &[u8]| {
        value(
            SEQUENCE,
            &[&value(6, &[b"\x2a\x86\x48\x86\xf7\x0d\x01", oid]), &value(0xa0, &[content])],
        )
    };
    let list = |item: Vec<u8>| value(SEQUENCE, &[&item]);
    let data = |item| typed(b"\x07\x01", &value(OCTET_STRING, &[&list(item)]));
    let store = |depth| {
        let key = typed(b"\x0c\x0a\x01\x01", &fixture("ec-pkcs8.der"));
        let bag = (0..depth).fold(key, |bag, _| typed(b"\x0c\x0a\x01\x06", &list(bag)));
        value(SEQUENCE, &[b"\x02\x01\x03", &data(data(bag))])
    };
    assert_eq!(parse(&store(3), NO_PASSWORD).unwrap(), contents_of(&["ec-pkcs8.der"]));
    assert_refused(&store(100), NO_PASSWORD, TooLarge, "nested");
}
