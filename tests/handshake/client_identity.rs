//! Which certificate a client sends, and what it says when it sends none.

use std::sync::{Arc, Mutex};

use tls13_testkit::logs::Warnings;
use tls13_testkit::ours::{self, round_trip};
use tls13_testkit::pki::{Ca, Credential, KeyType, Spec, TempDir};
use tls13_testkit::process::{Process, free_port};
use tls13_testkit::{bounded, rustls_peer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{
    Alert, BoxError, CertificateRequest, ClientAuth, ClientIdentityResolver, Error, Identity,
    PeerPin, Reloadable, SessionCache, SignatureScheme,
};

use crate::support::*;

fn without_intermediates(credential: &Credential) -> Identity {
    Identity::from_der(vec![credential.cert_der()], credential.key_der()).unwrap()
}

#[tokio::test]
async fn a_withheld_certificate_is_logged_and_the_error_names_both_sides_issuers() {
    let root = Ca::root(Spec::ca("Their Root"));
    let alice = without_intermediates(&root.issue_ca(Spec::ca("Our Issuer")).client("alice"));
    let connector = ours::client(&root).identity(alice).build().unwrap();
    let acceptor = authenticating(&root, ClientAuth::Required).build().unwrap();
    let warnings = Warnings::collect();
    let mut client = ours::try_connect(&connector, &acceptor).await.0.unwrap();

    let errors = [client.read_u8().await.unwrap_err(), client.write_u8(1).await.unwrap_err()];
    for text in errors.iter().map(ToString::to_string).chain([warnings.take()]) {
        for words in ["[\"CN=Their Root\"]", "[\"CN=Our Issuer\"]", "`always_send_certificate`"] {
            assert!(text.contains(words), "{text}");
        }
    }
    for error in errors {
        let found = tokio_tls13::Error::find(&error);
        assert!(
            matches!(found, Some(tokio_tls13::Error::AlertReceived { withheld: Some(why), .. })
            if why.contains("CN=Our Issuer"))
        );
        assert_eq!(alert_in::<()>(Err(error)), Alert::CERTIFICATE_REQUIRED);
    }
}

#[tokio::test]
async fn other_reasons_to_withhold_are_told_apart() {
    let ca = Ca::new();
    let server = || authenticating(&ca, ClientAuth::Required);
    let (key_usage, key_agreement) = ([6, 3, 0x55, 0x1d, 0x0f], [3, 2, 3, 0x08]);
    let alice = ours::identity(&ca.issue(Spec::client("alice").key(KeyType::Ed25519)));
    let connector =
        ours::client(&ca).identity(alice).always_send_certificate(true).build().unwrap();
    for (server, words) in [
        (server().signature_schemes([SignatureScheme::EcdsaSecp256r1Sha256]), "signature scheme"),
        (server().oid_filter(key_usage, key_agreement), "Key Usage"),
    ] {
        let mut client = ours::try_connect(&connector, &server.build().unwrap()).await.0.unwrap();
        let error = client.read_u8().await.unwrap_err().to_string();
        assert!(error.contains("we withheld") && error.contains(words), "{error}");
    }
}

#[tokio::test]
async fn a_client_with_no_identity_withholds_nothing() {
    let ca = Ca::new();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let (connector, warnings) = (ours::client(&ca).build().unwrap(), Warnings::collect());
    let mut client = ours::try_connect(&connector, &acceptor).await.0.unwrap();
    let error = client.read_u8().await.unwrap_err();
    assert!(error.get_ref().unwrap().is::<Error>(), "{error}");
    assert_eq!(warnings.take(), "");
}

#[tokio::test]
async fn always_sending_still_prefers_a_listed_issuer() {
    let (ca, other) = (Ca::new(), Ca::new());
    let client = || ours::client(&ca).always_send_certificate(true);
    let [stranger, alice] =
        [other.client("stranger"), ca.client("alice")].map(|c| ours::identity(&c));
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let both = client().identity(stranger.clone()).identity(alice).build().unwrap();
    assert_eq!(peer_name(&visit(&both, &acceptor).await[1]).unwrap(), "alice");
    let alone = client().identity(stranger).build().unwrap();
    assert_eq!(refusal(&alone, &acceptor).await.1, Alert::UNKNOWN_CA);
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_leaf_alone_gets_into_a_server_that_lists_the_root_and_holds_the_intermediate() {
    let (root, dir, port) = (Ca::new(), TempDir::new(), free_port());
    let issuer = root.intermediate();
    let (cert, key) = root.server().write(&dir, "server");
    let listed = dir.write("root.pem", root.cert_pem());
    let held = dir.write("all.pem", root.cert_pem() + &issuer.cert_pem());
    let address = format!("127.0.0.1:{port}");
    let identity = ["s_server", "-www", "-accept", &address, "-cert", &cert, "-key", &key];
    let trust =
        ["-Verify", "3", "-verify_return_error", "-CAfile", &listed, "-verifyCAfile", &held];
    let mut server = Process::spawn("openssl", identity.iter().chain(&trust));
    server.wait_for("ACCEPT").await;

    let alice = without_intermediates(&issuer.client("alice"));
    for (always, words) in [(false, "we withheld our certificate"), (true, "CN=alice")] {
        let client = ours::client(&root).identity(alice.clone()).always_send_certificate(always);
        let page = bounded(async {
            let mut tls = client.build()?.connect_tcp("127.0.0.1", port).await?;
            tls.write_all(b"GET / HTTP/1.0\r\n\r\n").await?;
            let mut page = String::new();
            tls.read_to_string(&mut page).await.map(|_| page)
        });
        let text = page.await.unwrap_or_else(|error| error.to_string());
        assert!(text.contains(words), "{text}");
    }
}

#[tokio::test]
async fn a_server_with_authorities_and_pins_gets_certificates_of_both_kinds() {
    let ca = Ca::new();
    let device = Credential::self_signed(Spec::client("device"));
    for pin in [PeerPin::certificate(device.cert_der()), PeerPin::public_key(device.spki_der())] {
        let roots = ours::roots(&ca).with_pins([pin.unwrap()]);
        let acceptor =
            ours::server(&ca).client_auth(ClientAuth::Required).roots(roots).build().unwrap();
        for (credential, name) in [(&device, "device"), (&ca.client("alice"), "alice")] {
            let connector = ours::client(&ca).identity(ours::identity(credential)).build().unwrap();
            assert_eq!(peer_name(&visit(&connector, &acceptor).await[1]).unwrap(), name);
        }
    }
}

#[tokio::test]
async fn a_certificate_pin_leaves_a_client_with_two_identities_its_guidance() {
    let ca = Ca::new();
    let device = Ca::root(Spec::ca("Factory")).client("device");
    let roots = ours::roots(&ca).with_pins([PeerPin::certificate(device.cert_der()).unwrap()]);
    let acceptor =
        ours::server(&ca).client_auth(ClientAuth::Required).roots(roots).build().unwrap();
    let foreign = ours::identity(&Ca::root(Spec::ca("Other")).client("stranger"));
    for (credential, name) in [(&device, "device"), (&ca.client("alice"), "alice")] {
        let client = ours::client(&ca).identity(foreign.clone());
        let connector = client.identity(ours::identity(credential)).build().unwrap();
        assert_eq!(peer_name(&visit(&connector, &acceptor).await[1]).unwrap(), name);
    }
}

/// A hook that waits before it answers, and keeps what it was asked.
#[derive(Clone)]
struct Vault {
    answer: Result<Vec<Identity>, &'static str>,
    asked: Arc<Mutex<Vec<CertificateRequest>>>,
}

impl Vault {
    fn new(answer: Result<Vec<Identity>, &'static str>) -> Self {
        Self { answer, asked: Arc::default() }
    }
}

impl ClientIdentityResolver for Vault {
    async fn resolve(&self, request: &CertificateRequest) -> Result<Vec<Identity>, BoxError> {
        self.asked.lock().unwrap().push(request.clone());
        tokio::task::yield_now().await;
        Ok(self.answer.clone()?)
    }
}

#[tokio::test]
async fn a_hook_sees_the_request_and_chooses_the_identity() {
    let ca = Ca::new();
    let vault = Vault::new(Ok(vec![remote_identity(&ca.client("alice"))]));
    let connector = ours::client(&ca).client_identity_resolver(vault.clone()).build().unwrap();
    let acceptor = rustls_peer::Options::new().require_client(&ca).acceptor(&ca.server());
    for is_resumed in [false, true] {
        let (client, server) = to_rustls(&connector, &acceptor).await;
        assert_eq!(client.info().resumed(), is_resumed);
        assert_eq!(server.get_ref().1.peer_certificates().unwrap().len(), 1);
    }
    let asked = vault.asked.lock().unwrap();
    let [request] = &asked[..] else { panic!("{asked:?}") };
    assert_eq!(request.server_name(), "localhost");
    assert!(request.authorities().eq([&ca.subject_der()[..]]));
    assert!(request.signature_schemes().any(|scheme| scheme == SignatureScheme::Ed25519));
}

#[tokio::test]
async fn a_hook_may_defer_to_the_builder_overrule_the_list_or_fail() {
    let ca = Ca::new();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let client = |answer| {
        let client = ours::client(&ca).identity(ours::identity(&ca.client("fallback")));
        client.client_identity_resolver(Vault::new(answer)).build().unwrap()
    };
    assert_eq!(peer_name(&visit(&client(Ok(vec![])), &acceptor).await[1]).unwrap(), "fallback");
    let stranger = ours::identity(&Ca::new().client("stranger"));
    assert_eq!(refusal(&client(Ok(vec![stranger])), &acceptor).await.1, Alert::UNKNOWN_CA);
    let (failed, server) = ours::try_connect(&client(Err("sealed")), &acceptor).await;
    assert_eq!(ours::error_of(failed).to_string(), "our identity resolver failed: sealed");
    assert_eq!(alert_in(server), Alert::INTERNAL_ERROR);
}

#[tokio::test]
async fn a_hook_is_not_asked_for_a_server_that_is_not_trusted() {
    let (ca, vault) = (Ca::new(), Vault::new(Ok(vec![])));
    let connector =
        ours::client(&Ca::new()).client_identity_resolver(vault.clone()).build().unwrap();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    assert!(ours::try_connect(&connector, &acceptor).await.0.is_err());
    assert!(vault.asked.lock().unwrap().is_empty());
}

#[tokio::test]
async fn a_hook_answers_after_the_handshake_too() {
    let ca = Ca::new();
    let vault = Vault::new(Ok(vec![remote_identity(&ca.client("alice"))]));
    let connector = ours::client(&ca).client_identity_resolver(vault).post_handshake_auth(true);
    let acceptor = authenticating(&ca, ClientAuth::OnRequest).build().unwrap();
    let (client, server) = ours::connect(&connector.build().unwrap(), &acceptor).await;
    let (_client, server) = (client.into_background(), server.into_background());
    bounded(server.control().request_client_certificate()).await.unwrap();
    assert_eq!(peer_name(server.info()).unwrap(), "alice");
}

#[tokio::test]
async fn clients_with_different_hooks_share_no_session() {
    let (ca, cache) = (Ca::new(), SessionCache::default());
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    for name in ["alice", "bob"] {
        let vault = Vault::new(Ok(vec![ours::identity(&ca.client(name))]));
        let client = ours::client(&ca).session_cache(cache.clone()).client_identity_resolver(vault);
        assert_eq!(peer_name(&visit(&client.build().unwrap(), &acceptor).await[1]).unwrap(), name);
    }
}

#[tokio::test]
async fn after_a_rotation_only_open_connections_keep_the_old_identity() {
    let ca = Ca::new();
    let identities = Reloadable::new(vec![ours::identity(&ca.client("old"))]);
    let connector = ours::client(&ca).identities(identities.clone()).build().unwrap();
    let acceptor = authenticating(&ca, ClientAuth::Required).build().unwrap();
    let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
    round_trip(&mut client, &mut server, 1).await;
    identities.set(vec![ours::identity(&ca.client("new"))]);
    assert_eq!(peer_name(&visit(&connector, &acceptor).await[1]).unwrap(), "new");
    round_trip(&mut client, &mut server, 1).await;
    assert_eq!(peer_name(server.info()).unwrap(), "old");
}
