//! RFC 7250's extensions (`ServerCertificateType-*`, `ClientCertificateType-*`).

use tls13_testkit::ours::{self, error_of};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::*;
use tls13_testkit::transport::pipe;
use tokio::io::AsyncReadExt;
use tokio::io::AsyncWriteExt;
use tokio_tls13::{ClientAuth, Error, Negotiable, PeerPin, RawPublicKeys, Roots, TlsAcceptor};

const X509: u8 = 0;
const RAW: u8 = 2;

/// The server's `server_certificate_type`, when a client that lists `offered` resumes.
async fn type_on_resumption(acceptor: &TlsAcceptor, offered: &[u8]) -> Option<Vec<u8>> {
    let (near, far) = pipe();
    let mut first = Peer::client(near);
    let get_ticket = async {
        first.handshake().await;
        first.recv_ticket().await
    };
    let serve = async { acceptor.accept(far).await.unwrap().shutdown().await.unwrap() };
    let ((), ticket) = tokio::join!(serve, get_ticket);

    let (near, far) = pipe();
    let mut second = Peer::client(near).with(|s| s.psks = vec![ticket]);
    let offer = |message: &mut Message| {
        if message.is(kind::CLIENT_HELLO) && !offered.is_empty() {
            let list = [&[offered.len() as u8], offered].concat();
            message.extensions().set(ext::SERVER_CERTIFICATE_TYPE, list);
        }
    };
    let (server, client) = tokio::join!(acceptor.accept(far), second.handshake_with(offer));
    client.unwrap();
    assert!(server.unwrap().info().resumed());
    let answers = second.their_extensions(kind::ENCRYPTED_EXTENSIONS);
    answers.get(ext::SERVER_CERTIFICATE_TYPE).map(Vec::from)
}

#[tokio::test(start_paused = true)]
async fn a_resumed_handshake_answers_the_server_certificate_type() {
    let ca = Ca::new();
    let raw = ours::identity(&ca.server()).into_raw_public_key();
    let both = ours::server(&ca).identity(raw).build().unwrap();
    assert_eq!(type_on_resumption(&both, &[RAW]).await, Some(vec![RAW]));
    assert_eq!(type_on_resumption(&both, &[X509, RAW]).await, Some(vec![X509]));
    assert_eq!(type_on_resumption(&both, &[]).await, None);
    let only_x509 = ours::server(&ca).build().unwrap();
    assert_eq!(type_on_resumption(&only_x509, &[RAW, X509]).await, Some(vec![X509]));
}

#[tokio::test(start_paused = true)]
async fn a_client_offers_certificate_types_in_the_order_of_its_identities() {
    let ca = Ca::new();
    let chain = ours::identity(&ca.client("device"));
    let raw = chain.clone().into_raw_public_key();
    for (identities, expected) in
        [(vec![chain.clone(), raw.clone()], [2, X509, RAW]), (vec![raw, chain], [2, RAW, X509])]
    {
        let connector = ours::client(&ca).identities(identities).build().unwrap();
        let (near, far) = pipe();
        let mut server = Peer::server(far, &ca.server());
        let (client, ()) = tokio::join!(connector.connect("localhost", near), server.handshake());
        client.unwrap();
        let offered = server.their_extensions(kind::CLIENT_HELLO);
        assert_eq!(offered.get(ext::CLIENT_CERTIFICATE_TYPE), Some(&expected[..]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_requires_a_raw_key_refuses_a_server_that_defaults_to_x509() {
    let ca = Ca::new();
    let credential = ca.server();
    let roots = ours::roots(&ca).with_pins([PeerPin::public_key(credential.spki_der()).unwrap()]);
    let connector =
        ours::client(&ca).roots(roots).raw_public_keys(RawPublicKeys::Required).build().unwrap();
    let (near, far) = pipe();
    let mut server = Peer::server(far, &credential);
    let (outcome, sent) =
        tokio::join!(connector.connect("localhost", near), server.alert_for(|_| {}));
    assert_eq!(sent, alert::UNSUPPORTED_CERTIFICATE);
    let Error::Negotiation(error) = error_of(outcome) else { panic!("another error") };
    assert_eq!(error.subject(), Negotiable::CertificateType);
}

#[tokio::test(start_paused = true)]
async fn a_server_names_the_clients_type_only_if_a_request_can_follow() {
    let ca = Ca::new();
    let pin = PeerPin::public_key(ca.client("device").spki_der()).unwrap();
    let builder =
        ours::server(&ca).roots(Roots::pinned([pin])).raw_public_keys(RawPublicKeys::Accepted);
    let acceptor = builder.client_auth(ClientAuth::OnRequest).build().unwrap();
    for (can_be_asked, expected) in [(true, Some(&[RAW][..])), (false, None)] {
        let (near, far) = pipe();
        let mut client = Peer::client(near).with(|s| s.post_handshake_auth = can_be_asked);
        let offer = |message: &mut Message| {
            if message.is(kind::CLIENT_HELLO) {
                message.extensions().set(ext::CLIENT_CERTIFICATE_TYPE, [1, RAW]);
            }
        };
        let (server, outcome) = tokio::join!(acceptor.accept(far), client.handshake_with(offer));
        server.unwrap();
        outcome.unwrap();
        let answers = client.their_extensions(kind::ENCRYPTED_EXTENSIONS);
        assert_eq!(answers.get(ext::CLIENT_CERTIFICATE_TYPE), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_key_answers_a_request_after_the_handshake() {
    let ca = Ca::new();
    let device = ca.client("device");
    let pin = PeerPin::public_key(device.spki_der()).unwrap();
    let builder =
        ours::server(&ca).roots(Roots::pinned([pin])).raw_public_keys(RawPublicKeys::Accepted);
    let acceptor = builder.client_auth(ClientAuth::OnRequest).build().unwrap();
    let builder = ours::client(&ca).identity(ours::identity(&device).into_raw_public_key());
    let connector = builder.post_handshake_auth(true).build().unwrap();
    let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
    let presented = tokio::select! {
        presented = server.request_client_certificate() => presented.unwrap().unwrap(),
        outcome = client.read_u8() => panic!("{outcome:?}"),
    };
    assert_eq!(presented.raw_public_key(), Some(&device.spki_der()[..]));
}
