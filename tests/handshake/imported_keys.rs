//! Imported external keys (RFC 9258).

use tls13_testkit::ours;
use tokio_tls13::HashAlgorithm::{Sha256, Sha384};
use tokio_tls13::{Alert, CipherSuite, Psk, TlsAcceptor, TlsConnector};

use crate::support::*;

fn external() -> Psk {
    Psk::new("device", [7; 32], Sha256).unwrap()
}

fn client_with(keys: impl IntoIterator<Item = Psk>) -> TlsConnector {
    keys.into_iter().fold(TlsConnector::builder(), |builder, key| builder.psk(key)).build().unwrap()
}

#[tokio::test]
async fn one_key_serves_the_suites_of_both_hashes() {
    let keys = [Sha256, Sha384].map(|target| external().import("hub", target).unwrap());
    for (suite, kdf) in [(CipherSuite::Aes128GcmSha256, 1), (CipherSuite::Aes256GcmSha384, 2)] {
        let server = TlsAcceptor::builder().psk(external().import("hub", suite.hash()).unwrap());
        for info in visit(&client_with(keys.clone()), &server.build().unwrap()).await {
            let identity = [&b"\0\x06device\0\x03hub\x03\x04\0"[..], &[kdf]].concat();
            assert_eq!((info.cipher_suite(), info.psk_identity()), (suite, Some(&identity[..])));
        }
    }
}

#[tokio::test]
async fn both_ends_must_import_alike() {
    let imported = external().import("hub", Sha256).unwrap();
    let acceptor = TlsAcceptor::builder().psk(imported.clone()).build().unwrap();
    let other_hash = Psk::new("device", [7; 32], Sha384).unwrap();
    for (key, expected) in [
        (external(), Alert::HANDSHAKE_FAILURE),
        (external().import("other", Sha256).unwrap(), Alert::HANDSHAKE_FAILURE),
        (other_hash.import("hub", Sha256).unwrap(), Alert::DECRYPT_ERROR),
        (Psk::new(imported.identity(), [7; 32], Sha256).unwrap(), Alert::DECRYPT_ERROR),
    ] {
        assert_eq!(alert_in(ours::try_connect(&client_with([key]), &acceptor).await.0), expected);
    }
    assert!(imported.import("hub", Sha256).is_err());
    assert!(external().import([0; 16_384], Sha256).is_err());
}
