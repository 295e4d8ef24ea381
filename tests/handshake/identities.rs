//! Which identity a server presents, and raw public keys in both roles.

use std::sync::Arc;

use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{DigitallySignedStruct, DistinguishedName};
use tls13_testkit::ours::{self, error_of, identity, try_connect};
use tls13_testkit::pki::{Ca, Credential, KeyType, Spec};
use tls13_testkit::scripted::{body, ext, kind, scheme};
use tls13_testkit::transport::pipe;
use tokio_tls13::{
    Alert, CertificateError, ClientAuth, Error, Identity, Negotiable, PeerPin, RawPublicKeys,
    Reloadable, Roots, SignatureScheme, TlsAcceptor, TlsConnector,
};

use crate::support::*;

fn server_with(credentials: &[Credential]) -> TlsAcceptor {
    TlsAcceptor::builder()
        .identities(Vec::from_iter(credentials.iter().map(identity)))
        .build()
        .unwrap()
}

fn presented(peer: &Scripted, credentials: &[Credential]) -> usize {
    let leaf = &peer.their_certificate().unwrap().entries[0].0;
    credentials.iter().position(|credential| *credential.cert_der() == *leaf).unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_name_selects_an_exact_match_then_a_wildcard_then_the_default() {
    let ca = Ca::new();
    let credentials = ["default.test", "*.Example.test", "WWW.example.test"]
        .map(|name| ca.issue(Spec::server(&[name])));
    let acceptor = server_with(&credentials);
    for (name, expected) in [
        (Some("www.example.test"), 2),
        (Some("wWw.EXAMPLE.test"), 2),
        (Some("Mail.example.test"), 1),
        (Some("a.b.example.test"), 0),
        (Some("example.test"), 0),
        (None, 0),
    ] {
        let (peer, server) =
            from_scripted(&acceptor, |s| s.server_name = name.map(String::from)).await;
        assert_eq!(presented(&peer, &credentials), expected, "{name:?}");
        assert_eq!(server.info().server_name(), name.map(str::to_lowercase).as_deref());
    }
}

#[tokio::test(start_paused = true)]
async fn the_clients_algorithms_and_authorities_select_among_equal_names() {
    let (ca, edwards) = (Ca::new(), Ca::root(Spec::ca("Edwards").key(KeyType::Ed25519)));
    let credentials =
        [ca.server(), ca.issue(Spec::localhost().key(KeyType::Rsa2048)), edwards.server()];
    let acceptor = server_with(&credentials);
    for (extension, body, expected) in [
        (ext::SIGNATURE_ALGORITHMS, body::numbers(&[scheme::RSA_PSS_RSAE_SHA256]), 1),
        (ext::SIGNATURE_ALGORITHMS_CERT, body::numbers(&[scheme::ED25519]), 2),
        (ext::SIGNATURE_ALGORITHMS_CERT, body::numbers(&[scheme::ED448]), 0),
        (ext::CERTIFICATE_AUTHORITIES, body::authorities(&[edwards.subject_der()]), 2),
    ] {
        let (peer, _) =
            from_edited(&acceptor, |_| {}, |offer| offer.set(extension, body.clone())).await;
        assert_eq!(presented(&peer, &credentials), expected, "{extension} {body:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn certificate_schemes_are_stated_in_both_roles_and_authorities_by_opt_in() {
    let (ca, schemes) = (Ca::new(), [SignatureScheme::Ed25519]);
    let server = authenticating(&ca, ClientAuth::Optional).certificate_signature_schemes(schemes);
    let (peer, _) = from_scripted(&server.build().unwrap(), |_| {}).await;
    let request = peer.their_extensions(kind::CERTIFICATE_REQUEST);
    assert_eq!(request.numbers(ext::SIGNATURE_ALGORITHMS_CERT), [scheme::ED25519]);

    let client = ours::client(&ca).certificate_signature_schemes(schemes);
    let (_, peer) = to_scripted(&client.build().unwrap(), &ca.server(), |_| {}).await;
    let offer = &peer.client_hello().extensions;
    assert_eq!(offer.numbers(ext::SIGNATURE_ALGORITHMS_CERT), [scheme::ED25519]);
    assert!(!offer.has(ext::CERTIFICATE_AUTHORITIES));

    let client = ours::client(&ca).send_certificate_authorities(true);
    let (_, peer) = to_scripted(&client.build().unwrap(), &ca.server(), |_| {}).await;
    let names = peer.client_hello().extensions.get(ext::CERTIFICATE_AUTHORITIES);
    assert_eq!(names.unwrap(), body::authorities(&[ca.subject_der()]));
}

#[tokio::test(start_paused = true)]
async fn a_server_can_require_a_name() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).require_server_name(true).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    visit(&connector, &acceptor).await;
    let (near, far) = pipe();
    let (client, server) = tokio::join!(connector.connect("127.0.0.1", near), acceptor.accept(far));
    assert_eq!(alert_in(client), Alert::MISSING_EXTENSION);
    assert!(
        matches!(error_of(server), Error::Negotiation(e) if e.subject() == Negotiable::MissingServerName)
    );
}

#[tokio::test(start_paused = true)]
async fn a_staple_can_be_swapped_while_running() {
    let ca = Ca::new();
    let own = identity(&ca.server());
    let identities = Reloadable::new(vec![own.clone()]);
    let acceptor = TlsAcceptor::builder().identities(identities.clone()).build().unwrap();
    let connector = ours::client(&ca).request_ocsp(true).resumption(false).build().unwrap();
    for response in [b"old", b"new"] {
        identities.set(vec![own.clone().with_ocsp_response(response).unwrap()]);
        let [info, _] = visit(&connector, &acceptor).await;
        assert_eq!(info.peer_certificates().unwrap().ocsp_response().unwrap(), response);
    }
}

#[tokio::test(start_paused = true)]
async fn a_trailing_dot_an_underscore_and_a_bracketed_address_connect() {
    let ca = Ca::new();
    let acceptor = server_with(&[ca.issue(Spec::server(&["a_b.test", "::1"]))]);
    let connector = ours::client(&ca).build().unwrap();
    for (name, sent) in [("A_B.test.", Some("a_b.test")), ("[::1]", None)] {
        let (near, far) = pipe();
        let (_, server) =
            tokio::try_join!(connector.connect(name, near), acceptor.accept(far)).unwrap();
        assert_eq!(server.info().server_name(), sent);
    }
}

fn raw(credential: &Credential) -> Identity {
    Identity::raw_public_key(credential.key_pem()).unwrap()
}

fn pinned(credential: &Credential) -> Roots {
    Roots::pinned([PeerPin::public_key(credential.spki_der()).unwrap()])
}

#[tokio::test(start_paused = true)]
async fn raw_public_keys_authenticate_both_ends_with_rustls_and_our_client_resumes() {
    let ca = Ca::new();
    for key in KeyType::CLASSICAL {
        let (server, alice) = (ca.issue(Spec::localhost().key(key)), ca.client("alice"));
        let connector = TlsConnector::builder().identity(raw(&alice)).roots(pinned(&server));
        let connector = connector.raw_public_keys(RawPublicKeys::Accepted).build().unwrap();
        // A rustls client with a raw key of its own cannot resume: see docs/reference/interoperability.md.
        let acceptor =
            TlsAcceptor::builder().tickets(0).identity(raw(&server)).roots(pinned(&alice));
        let acceptor = acceptor
            .client_auth(ClientAuth::Required)
            .raw_public_keys(RawPublicKeys::Accepted)
            .build()
            .unwrap();

        let bare = |own: &Credential| {
            Arc::new(CertifiedKey::new(vec![own.spki_der().into()], rustls_key(own)))
        };
        let provider = Arc::new(aws_lc_rs::default_provider());
        let only = |peer: &Credential| {
            Arc::new(OnlyKey(peer.spki_der(), provider.signature_verification_algorithms))
        };
        let their_server = rustls::ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(only(&alice))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(bare(&server))));
        let their_client = rustls::ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .unwrap()
            .dangerous()
            .with_custom_certificate_verifier(only(&server))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(bare(
                &alice,
            ))));
        let (their_server, their_client) =
            (Arc::new(their_server).into(), Arc::new(their_client).into());
        for resumed in [false, true] {
            let (as_client, _) = to_rustls(&connector, &their_server).await;
            let (_, as_server) = from_rustls(&their_client, &acceptor).await;
            assert_eq!(as_client.info().resumed(), resumed);
            for (stream, peer) in [(as_client, &server), (as_server, &alice)] {
                let seen = stream.info().peer_certificates().unwrap();
                assert_eq!(
                    (seen.raw_public_key().unwrap(), seen.leaf()),
                    (&*peer.spki_der(), None)
                );
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_rustls_client_resumes_with_a_server_that_has_a_raw_key() {
    let server = Ca::new().server();
    let acceptor = TlsAcceptor::builder().identity(raw(&server)).build().unwrap();
    let provider = Arc::new(aws_lc_rs::default_provider());
    let only_server = OnlyKey(server.spki_der(), provider.signature_verification_algorithms);
    let their_client = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(only_server))
        .with_no_client_auth();
    let their_client = Arc::new(their_client).into();
    for resumed in [false, true] {
        assert_eq!(from_rustls(&their_client, &acceptor).await.1.info().resumed(), resumed);
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_key_goes_only_to_a_client_that_asks_and_must_match_its_pin() {
    let ca = Ca::new();
    let own = ca.server();
    let both = TlsAcceptor::builder().identity(raw(&own)).identity(identity(&own)).build().unwrap();
    let [info, _] = visit(&ours::client(&ca).build().unwrap(), &both).await;
    assert!(info.peer_certificates().unwrap().leaf().is_some());

    let mistaken = TlsConnector::builder()
        .roots(pinned(&ca.server()))
        .raw_public_keys(RawPublicKeys::Accepted);
    let error = error_of(try_connect(&mistaken.build().unwrap(), &both).await.0);
    assert!(matches!(error, Error::Certificate(CertificateError::NotPinned { .. })));

    let only_raw = TlsAcceptor::builder().identity(raw(&own)).build().unwrap();
    let (_, alert) = refusal(&ours::client(&ca).build().unwrap(), &only_raw).await;
    assert_eq!(alert, Alert::UNSUPPORTED_CERTIFICATE);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_requires_raw_keys_refuses_a_certificate_for_the_pinned_key() {
    let ca = Ca::new();
    let alice = ca.client("alice");
    let server = ours::server(&ca).client_auth(ClientAuth::Required).roots(pinned(&alice));
    let acceptor = server.raw_public_keys(RawPublicKeys::Required).build().unwrap();
    visit(&ours::client(&ca).identity(raw(&alice)).build().unwrap(), &acceptor).await;
    let certified = ours::client(&ca).identity(identity(&alice)).build().unwrap();
    assert_eq!(refusal(&certified, &acceptor).await.1, Alert::UNSUPPORTED_CERTIFICATE);
}

/// Makes rustls trust one raw public key.
#[derive(Debug)]
struct OnlyKey(Vec<u8>, WebPkiSupportedAlgorithms);

type Verdict<T> = Result<T, rustls::Error>;

/// The methods that rustls's two verifier traits have in common.
macro_rules! raw_key_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            unreachable!("only TLS 1.3 is spoken")
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Verdict<HandshakeSignatureValid> {
            assert_eq!(**key, self.0);
            verify_tls13_signature_with_raw_key(message, &self.0[..].into(), signature, &self.1)
        }

        fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
            self.1.supported_schemes()
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for OnlyKey {
    raw_key_signatures!();

    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        Ok(ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for OnlyKey {
    raw_key_signatures!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Verdict<ClientCertVerified> {
        Ok(ClientCertVerified::assertion())
    }
}
