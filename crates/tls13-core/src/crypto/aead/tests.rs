use super::{AeadKey, NONCE_LEN};
use crate::crypto::test_hex::hex;
use crate::crypto::{CipherSuite, CryptoError};

const NONCE: [u8; NONCE_LEN] = *b"twelve bytes";
const AAD: &[u8] = b"header";
const TEXT: &[u8] = b"more than one block\x17";

fn key(suite: CipherSuite) -> AeadKey {
    AeadKey::new(suite, &Vec::from_iter(0..suite.key_len() as u8)).unwrap()
}

/// `TEXT` as OpenSSL seals it.
fn sealed_by_openssl(suite: CipherSuite) -> Vec<u8> {
    hex(match suite {
        CipherSuite::Aes128GcmSha256 => {
            "a380b4360556faedc0f626e45127cf1821a925806ba796d83066ba8cad699d26ceb5ae22"
        }
        CipherSuite::Aes256GcmSha384 => {
            "c7ea919b442ed2ca71941c3cb2cf997d99be7a2fd03238f5a763ba785d9b5509aaeba701"
        }
        CipherSuite::ChaCha20Poly1305Sha256 => {
            "edac8bae74456a119c68b53eee79140bf735170e58f92cc290c2a20304d8e3f482459261"
        }
        #[cfg(feature = "ccm")]
        CipherSuite::Aes128CcmSha256 => {
            "c44351db9225c1104e243a7d6c85aa59470db9280044d0e045bc72d8ede484eb736eea28"
        }
        #[cfg(feature = "ccm")]
        CipherSuite::Aes128Ccm8Sha256 => "c44351db9225c1104e243a7d6c85aa59470db9284cc9d2dc60861001",
    })
}

#[test]
fn seals_the_server_alert_of_rfc_8448_section_3() {
    let key = AeadKey::new(CipherSuite::Aes128GcmSha256, &hex("9f02283b6c9c07efc26bb9f2ac92e356"));
    // The IV, combined with sequence number 2.
    let nonce = hex("cf782b88dd83549aadf1e986").try_into().unwrap();
    let header = hex("1703030013");
    let mut record = header.clone();
    key.unwrap().seal_append(nonce, &header, &[1, 0], &[21], &mut record).unwrap();
    assert_eq!(record, hex("1703030013b58fd67166ebf599d24720cfbe7efa7a8864a9"));
}

#[test]
fn both_ways_of_sealing_match_openssl_and_keep_earlier_bytes() {
    for &suite in CipherSuite::ALL {
        let expected = [b"kept", &sealed_by_openssl(suite)[..]].concat();
        assert_eq!(expected.len(), 4 + TEXT.len() + suite.tag_len());
        for cut in 0..=TEXT.len() {
            let mut out = b"kept".to_vec();
            key(suite).seal_append(NONCE, AAD, &TEXT[..cut], &TEXT[cut..], &mut out).unwrap();
            assert_eq!(out, expected, "{suite} {cut}");
        }
        let mut out = [b"kept", TEXT].concat();
        key(suite).seal_in_place(NONCE, AAD, &mut out, 4).unwrap();
        assert_eq!(out, expected, "{suite}");
    }
}

#[test]
fn both_ways_of_opening_read_openssl() {
    for &suite in CipherSuite::ALL {
        let mut sealed = sealed_by_openssl(suite);
        let (text, tag) = sealed.split_at_mut(TEXT.len());
        let mut out = [0; TEXT.len()];
        key(suite).open_into(NONCE, AAD, text, tag, &mut out).unwrap();
        assert_eq!(out, TEXT);
        key(suite).open_in_place(NONCE, AAD, text, tag).unwrap();
        assert_eq!(text, TEXT);
    }
}

#[test]
fn a_forgery_is_refused_and_leaves_only_zeros() {
    for &suite in CipherSuite::ALL {
        let key = key(suite);
        let assert_refused = |nonce, aad: &[u8], sealed: &[u8]| {
            let (text, tag) = sealed.split_at(TEXT.len());
            let mut out = text.to_vec();
            assert_eq!(key.open_into(nonce, aad, text, tag, &mut out), Err(CryptoError));
            assert_eq!(out, [0; TEXT.len()]);
            let mut text = text.to_vec();
            assert_eq!(key.open_in_place(nonce, aad, &mut text, tag), Err(CryptoError));
            assert_eq!(text, [0; TEXT.len()]);
        };
        let sealed = sealed_by_openssl(suite);
        assert_refused([0; NONCE_LEN], AAD, &sealed);
        assert_refused(NONCE, b"other", &sealed);
        assert_refused(NONCE, AAD, &[&sealed[..], &[0]].concat());
        for cut in TEXT.len()..sealed.len() {
            assert_refused(NONCE, AAD, &sealed[..cut]);
        }
        for at in 0..sealed.len() {
            let mut damaged = sealed.clone();
            damaged[at] ^= 1;
            assert_refused(NONCE, AAD, &damaged);
        }
    }
}

#[test]
fn wrong_lengths_are_errors() {
    for &suite in CipherSuite::ALL {
        for len in [0, 16, 24, 32, 33] {
            assert_eq!(AeadKey::new(suite, &vec![0; len]).is_ok(), len == suite.key_len());
        }
        let sealed = sealed_by_openssl(suite);
        let (text, tag) = sealed.split_at(TEXT.len());
        assert!(key(suite).open_into(NONCE, AAD, text, tag, &mut [0; 3]).is_err());
        assert!(key(suite).seal_in_place(NONCE, AAD, &mut vec![0; 3], 4).is_err());
    }
}

#[test]
fn suites_have_their_registered_codes() {
    for (code, &suite) in (0x1301..).zip(CipherSuite::ALL) {
        assert_eq!(CipherSuite::from_code(code), Some(suite));
    }
    assert_eq!(CipherSuite::from_code(0xc02f), None);
    assert!(CipherSuite::ALL.starts_with(CipherSuite::DEFAULT));
}

#[test]
fn a_key_is_small_and_crosses_threads() {
    fn size_of_shared<T: Send + Sync>() -> usize {
        size_of::<T>()
    }
    assert!(size_of_shared::<AeadKey>() <= 24);
}
