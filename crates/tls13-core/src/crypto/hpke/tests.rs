use aws_lc_rs::agreement::{Algorithm, ECDH_P256, PrivateKey, X25519};

use super::*;
use crate::crypto::AwsLc;
use crate::crypto::test_hex::hex;

const INFO: &[u8] = b"Ode on a Grecian Urn";
const PLAINTEXT: &[u8] = b"Beauty is truth, truth beauty";

/// `skEm`, `skRm` and the first two ciphertexts of one of RFC 9180's vectors.
struct Vector {
    kem: Kem,
    aead: Aead,
    ephemeral: &'static str,
    recipient: &'static str,
    sealed: [&'static str; 2],
}

const VECTORS: [Vector; 4] = [
    // Appendix A.1.1.
    Vector {
        kem: Kem::X25519,
        aead: Aead::Aes128Gcm,
        ephemeral: "52c4a758a802cd8b936eceea314432798d5baf2d7e9235dc084ab1b9cfa2f736",
        recipient: "4612c550263fc8ad58375df3f557aac531d26850903e55a9f23f21d8534e8ac8",
        sealed: [
            "f938558b5d72f1a23810b4be2ab4f84331acc02fc97babc53a52ae8218a355a96d8770ac83d07bea87e13c512a",
            "af2d7e9ac9ae7e270f46ba1f975be53c09f8d875bdc8535458c2494e8a6eab251c03d0c22a56b8ca42c2063b84",
        ],
    },
    // Appendix A.2.1.
    Vector {
        kem: Kem::X25519,
        aead: Aead::ChaCha20Poly1305,
        ephemeral: "f4ec9b33b792c372c1d2c2063507b684ef925b8c75a42dbcbf57d63ccd381600",
        recipient: "8057991eef8f1f1af18f4a9491d16a1ce333f695d4db8e38da75975c4478e0fb",
        sealed: [
            "1c5250d8034ec2b784ba2cfd69dbdb8af406cfe3ff938e131f0def8c8b60b4db21993c62ce81883d2dd1b51a28",
            "6b53c051e4199c518de79594e1c4ab18b96f081549d45ce015be002090bb119e85285337cc95ba5f59992dc98c",
        ],
    },
    // Appendix A.3.1.
    Vector {
        kem: Kem::P256,
        aead: Aead::Aes128Gcm,
        ephemeral: "4995788ef4b9d6132b249ce59a77281493eb39af373d236a1fe415cb0c2d7beb",
        recipient: "f3ce7fdae57e1a310d87f1ebbde6f328be0a99cdbcadf4d6589cf29de4b8ffd2",
        sealed: [
            "5ad590bb8baa577f8619db35a36311226a896e7342a6d836d8b7bcd2f20b6c7f9076ac232e3ab2523f39513434",
            "fa6f037b47fc21826b610172ca9637e82d6e5801eb31cbd3748271affd4ecb06646e0329cbdf3c3cd655b28e82",
        ],
    },
    // Appendix A.5.1.
    Vector {
        kem: Kem::P256,
        aead: Aead::ChaCha20Poly1305,
        ephemeral: "7550253e1147aae48839c1f8af80d2770fb7a4c763afe7d0afa7e0f42a5b3689",
        recipient: "a4d1c55836aa30f9b3fbb6ac98d338c877c2867dd3a77396d13f68d3ab150d3b",
        sealed: [
            "6469c41c5c81d3aa85432531ecf6460ec945bde1eb428cb2fedf7a29f5a685b4ccb0d057f03ea2952a27bb458b",
            "f1564199f7e0e110ec9c1bcdde332177fc35c1adf6e57f8d1df24022227ffa8716862dbda2b1dc546c9d114374",
        ],
    },
];

struct FixedKey(&'static str);

impl Provider for FixedKey {
    fn ephemeral_key(&self, curve: &'static Algorithm) -> Result<PrivateKey, CryptoError> {
        Ok(PrivateKey::from_private_key(curve, &hex(self.0)).unwrap())
    }
}

#[test]
fn both_roles_match_the_vectors_of_rfc_9180() {
    for Vector { kem, aead, ephemeral, recipient, sealed } in VECTORS {
        let curve = if kem == Kem::X25519 { &X25519 } else { &ECDH_P256 };
        let key = KemKey::new(kem, FixedKey(recipient).ephemeral_key(curve).unwrap()).unwrap();
        let (enc, mut sealer) =
            Sealer::new(kem, aead, key.public(), INFO, &FixedKey(ephemeral)).unwrap();
        let opener = Opener::new(&key, aead, &enc, INFO).unwrap();
        for (sequence, sealed) in (0..).zip(sealed.map(hex)) {
            let aad = format!("Count-{sequence}").into_bytes();
            assert_eq!(sealer.seal(&aad, PLAINTEXT).unwrap(), sealed);
            assert_eq!(opener.open(sequence, &aad, &sealed).unwrap(), PLAINTEXT);
            assert!(opener.open(sequence + 1, &aad, &sealed).is_err());
            assert!(opener.open(sequence, b"other", &sealed).is_err());
            assert!(opener.open(sequence, &aad, &sealed[..TAG_LEN - 1]).is_err());
        }
    }
}

#[test]
fn invalid_points_are_refused_by_both_roles() {
    let point = KemKey::ephemeral(Kem::P256, &AwsLc).unwrap().public().to_vec();
    let (parity, mut off_curve) = (point[64] & 1, point.clone());
    off_curve[64] ^= 1;
    for (kem, point) in [
        (Kem::X25519, vec![]),
        (Kem::X25519, vec![0; 32]),
        (Kem::X25519, vec![9; 33]),
        (Kem::P256, [&[2 + parity], &point[1..33]].concat()),
        (Kem::P256, [&[6 + parity], &point[1..]].concat()),
        (Kem::P256, off_curve),
    ] {
        let key = KemKey::ephemeral(kem, &AwsLc).unwrap();
        assert!(Sealer::new(kem, Aead::Aes128Gcm, &point, INFO, &AwsLc).is_err());
        assert!(Opener::new(&key, Aead::Aes128Gcm, &point, INFO).is_err());
    }
}
