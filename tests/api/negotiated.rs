//! Algorithms, what a client offers, and what a handshake agrees on.

use std::fmt::Display;

use tokio_tls13::*;

use crate::pins::{Plain, Shared};

methods! {
    CipherSuite, Group, SignatureScheme => {
        fn code(self) -> u16;
        fn from_code(code: u16) -> Option<Self>;
    }
    CipherSuite => {
        fn hash(self) -> HashAlgorithm;
    }
    ClientHello => {
        fn server_name(&self) -> Option<&str>;
        fn alpn(&self) -> impl Iterator<Item = &[u8]> + Send;
        fn versions(&self) -> impl Iterator<Item = u16> + Send;
        fn offers_tls13(&self) -> bool;
        fn cipher_suites(&self) -> impl Iterator<Item = CipherSuite> + Send;
        fn groups(&self) -> impl Iterator<Item = Group> + Send;
        fn signature_schemes(&self) -> impl Iterator<Item = SignatureScheme> + Send;
    }
    Info => {
        fn cipher_suite(&self) -> CipherSuite;
        fn group(&self) -> Option<Group>;
        fn alpn(&self) -> Option<&[u8]>;
        fn server_name(&self) -> Option<&str>;
        fn resumed(&self) -> bool;
        fn retried(&self) -> bool;
        fn psk_identity(&self) -> Option<&[u8]>;
        fn early_data(&self) -> EarlyData;
        fn peer_certificates(&self) -> Option<&PeerCertificates>;
        fn peer_signature_scheme(&self) -> Option<SignatureScheme>;
    }
}

const _: [&[CipherSuite]; 2] = [CipherSuite::DEFAULT, CipherSuite::ALL];
const _: [&[Group]; 2] = [Group::DEFAULT, Group::ALL];
const _: [&[SignatureScheme]; 2] = [SignatureScheme::DEFAULT, SignatureScheme::ALL];
const _: &[CertificateCompression] = CertificateCompression::ALL;

variants! {
    CipherSuite => { Aes128GcmSha256, Aes256GcmSha384, ChaCha20Poly1305Sha256 }
    Group => {
        X25519MlKem768, X25519, Secp256r1, Secp384r1, Secp521r1, Secp256r1MlKem768,
        Secp384r1MlKem1024,
    }
    SignatureScheme => {
        EcdsaSecp256r1Sha256, EcdsaSecp384r1Sha384, EcdsaSecp521r1Sha512, Ed25519,
        RsaPssRsaeSha256, RsaPssRsaeSha384, RsaPssRsaeSha512,
        RsaPssPssSha256, RsaPssPssSha384, RsaPssPssSha512,
        MlDsa44, MlDsa65, MlDsa87, RsaPkcs1Sha256, RsaPkcs1Sha384, RsaPkcs1Sha512,
    }
    HashAlgorithm => { Sha256, Sha384 }
    EarlyData => { NotOffered, Accepted, Rejected }
}

#[cfg(feature = "all-algorithms")]
variants! {
    CipherSuite => { Aes128CcmSha256, Aes128Ccm8Sha256 }
    Group => { X448, Ffdhe2048, Ffdhe3072, Ffdhe4096, Ffdhe6144, Ffdhe8192 }
    SignatureScheme => { Ed448 }
    CertificateCompression => { Zlib, Brotli }
}

implements! {
    CipherSuite, Group, SignatureScheme => impl Plain + Display;
    HashAlgorithm, CertificateCompression, EarlyData => impl Plain;
    ClientHello, Info => impl Shared + Clone;
}
