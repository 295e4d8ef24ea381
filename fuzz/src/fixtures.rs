//! Keys and certificates, borrowed from the core's tests.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use tls13_core::{EchKey, Identity, PeerPin, Roots};

macro_rules! fixture {
    ($name:literal) => {
        include_bytes!(concat!("../../crates/tls13-core/tests/fixtures/key-files/", $name))
    };
}

pub const CERTIFICATE: &[u8] = fixture!("ec-cert.der");
pub const KEY: &[u8] = fixture!("ec-pkcs8.der");
pub const REVOKED: &[u8] = fixture!("revoked.der");

pub static ECDSA: LazyLock<Identity> = LazyLock::new(|| stapled(CERTIFICATE, KEY));
pub static RSA: LazyLock<Identity> =
    LazyLock::new(|| stapled(fixture!("rsa-cert.pem"), fixture!("rsa-pkcs1.der")));
pub static RAW_KEY: LazyLock<Identity> =
    LazyLock::new(|| Identity::raw_public_key(fixture!("ed25519.der")).unwrap());

pub static ROOTS: LazyLock<Roots> = LazyLock::new(|| {
    let roots = [&fixture!("ca.der")[..], fixture!("revoking-ca.der")].map(Into::into);
    let pin = PeerPin::public_key(RAW_KEY.public_key()).unwrap();
    Roots::from_der(roots).unwrap().with_pins([pin])
});

/// A time at which the certificates are valid.
pub fn start_time() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(2_000_000_000)
}

fn stapled(certificate: &[u8], key: &[u8]) -> Identity {
    Identity::from_pem(certificate, key)
        .and_then(|identity| identity.with_ocsp_response(*b"status"))
        .and_then(|identity| identity.with_signed_certificate_timestamps([0, 3, 0, 1, 7]))
        .unwrap()
}

pub static ECH_KEY: LazyLock<EchKey> = LazyLock::new(|| {
    EchKey::from_pem(include_str!("../../tests/fixtures/ech/x25519.pem")).unwrap()
});

/// No server has this key. The certificates cover its public name, so a rejection is authenticated.
pub static STALE_ECH_KEY: LazyLock<EchKey> =
    LazyLock::new(|| EchKey::generate("localhost").unwrap());
