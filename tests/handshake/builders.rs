//! Settings that cannot work are refused by `build`, by name.

use std::fmt::Debug;
use std::time::{Duration, SystemTime};

use tls13_testkit::ours::{self, roots};
use tls13_testkit::pki::Ca;
use tokio_tls13::{
    Builder, CipherSuite, ClientAuth, Error, HashAlgorithm, Psk, RawPublicKeys, SignatureScheme,
    TlsAcceptor,
};

use crate::support::*;

#[track_caller]
fn refused<T: Debug>(outcome: Result<T, Error>, words: &str) {
    match outcome {
        Err(Error::Config(error)) => assert!(error.to_string().contains(words), "{error}"),
        other => panic!("expected an error about {words}, but got {other:?}"),
    }
}

fn check_shared_options<Role, Output: Debug>(
    start: impl Fn() -> Builder<Role, Output>,
    build: impl Fn(Builder<Role, Output>) -> Result<Output, Error>,
) {
    let key = external_key("device").0;
    for (builder, words) in [
        (start().cipher_suites([]), "`cipher_suites` is empty"),
        (start().groups([]), "`groups` is empty"),
        (start().psk_modes([]), "`psk_modes` is empty"),
        (start().signature_schemes([SignatureScheme::RsaPkcs1Sha256]), "`signature_schemes`"),
        (start().alpn([""]), "1 to 255 bytes"),
        (start().alpn([[b'a'; 256]]), "1 to 255 bytes"),
        (start().alpn([[b'a'; 255]; 17]), "over 4,096"),
        (start().psk(key.clone()).psk(key.clone()), "same identity"),
        (start().psk(key).cipher_suites([CipherSuite::Aes256GcmSha384]), "a `psk` has a hash"),
        (start().raw_public_keys(RawPublicKeys::Accepted), "public key pin"),
        (start().raw_public_keys(RawPublicKeys::Required), "public key pin"),
        (start().record_size_limit(63), "`record_size_limit`"),
        (start().record_size_limit(16_386), "`record_size_limit`"),
        (start().key_update_after_bytes(0), "`key_update_after_bytes`"),
        (start().dangerous_verifier_only(Lenient(None)), "would ignore `roots`"),
    ] {
        refused(build(builder), words);
    }
    build(start().alpn([[b'a'; 255]; 16]).record_size_limit(64).record_size_limit(16_385)).unwrap();
}

#[test]
fn both_builders_check_the_options_that_they_share() {
    let ca = Ca::new();
    check_shared_options(|| ours::client(&ca), |builder| builder.build());
    check_shared_options(|| authenticating(&ca, ClientAuth::Optional), |b| b.build());
}

#[test]
fn a_server_checks_its_own_options() {
    let ca = Ca::new();
    let (plain, asking) = (|| ours::server(&ca), || authenticating(&ca, ClientAuth::Optional));
    for (builder, words) in [
        (TlsAcceptor::builder(), "needs an `identity`"),
        (TlsAcceptor::builder().identities(Vec::new()), "needs an `identity`"),
        (plain().client_auth(ClientAuth::Required), "needs `roots`"),
        (plain().client_auth(ClientAuth::Required).verifier(Lenient(None)), "needs `roots`"),
        (plain().roots(roots(&ca)), "without `client_auth`"),
        (plain().dangerous_verifier_only(Lenient(None)), "without `client_auth`"),
        (plain().oid_filter([1], []), "without `client_auth`"),
        (asking().client_auth(ClientAuth::Required), "two different values"),
        (asking().oid_filter([], []), "OID must be"),
        (asking().oid_filter([1; 256], []), "OID must be"),
        (asking().oid_filter([1], [0; 16_384]), "over 16,384"),
        (plain().tickets(33), "`tickets`"),
        (plain().ticket_lifetime(Duration::from_millis(999)), "`ticket_lifetime`"),
        (plain().ticket_lifetime(7 * DAY + SECOND), "`ticket_lifetime`"),
        (plain().ticket_keys(ticket_keys(&[1])).early_data(1), "`replay_store`"),
    ] {
        refused(builder.build(), words);
    }
}

#[test]
fn a_client_checks_its_own_options() {
    let ca = Ca::new();
    let with_keys = |count, width| {
        let keys = (0..count).map(|index| external_key(&format!("{index:width$}")).0);
        keys.fold(ours::client(&ca), Builder::psk).build()
    };
    with_keys(31, 2).unwrap();
    refused(with_keys(32, 2), "at most 31");
    refused(with_keys(2, 8193), "16,384 bytes of identities");
    refused(ours::client(&ca).max_fragment_length(1000).build(), "`max_fragment_length`");
    refused(ours::client(&ca).pad_client_hello(16_385).build(), "`pad_client_hello`");
}

#[test]
fn an_external_key_checks_its_parts() {
    let new =
        |identity, secret| Psk::new(vec![1; identity], vec![2; secret], HashAlgorithm::Sha256);
    refused(new(0, 16), "identity must be");
    refused(new(16_385, 16), "identity must be");
    refused(new(1, 15), "at least 16");
    let (key, suite) = (new(16_384, 16).unwrap(), CipherSuite::Aes256GcmSha384);
    refused(key.with_early_data(1, suite, None, SystemTime::now()), "hash must be");
}

#[tokio::test(start_paused = true)]
async fn extreme_durations_and_repeated_algorithms_work() {
    let ca = Ca::new();
    let server = ours::server(&ca).early_data(u32::MAX).early_data_window(Duration::MAX);
    let acceptor =
        server.replay_capacity(usize::MAX).handshake_timeout(Duration::MAX).build().unwrap();
    let client = ours::client(&ca).groups([tokio_tls13::Group::X25519; 3]);
    let connector = client.key_update_after_time(Duration::MAX).build().unwrap();
    visit(&connector, &acceptor).await;
    assert_eq!(
        send_early(&connector, &acceptor).await.early_data(),
        tokio_tls13::EarlyData::Accepted
    );
}
