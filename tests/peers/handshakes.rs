//! Full, retried and resumed handshakes.

use tls13_testkit::scripted::ext;
use tls13_testkit::transport::Direction;
use tokio_tls13::{Group, RetryCookie, SignatureScheme};

use crate::files::Pki;
use crate::programs::{Peer, hellos};

against!(our_server_completes_a_full_handshake: all);
async fn our_server_completes_a_full_handshake(peer: Peer) {
    let pki = Pki::new();
    let (alpn, agreed) = match peer {
        Peer::OpenSsl => ("-alpn other,http/1.1", Some(&b"http/1.1"[..])),
        Peer::GnuTls => ("--alpn other --alpn http/1.1", Some(&b"http/1.1"[..])),
        Peer::Jsse => ("", Some(&b"http/1.1"[..])),
        Peer::Nss => ("", None),
    };
    let mut client = peer.with(&pki).options(alpn).client().await;
    let tls = client.served_by(&pki.our_server().alpn(["h2", "http/1.1"]).build().unwrap()).await;

    let info = tls.info();
    assert_eq!((info.server_name(), info.alpn()), (Some("localhost"), agreed));
    assert_eq!((info.group(), info.retried(), info.resumed()), (Some(Group::X25519), false, false));
    assert!(info.peer_certificates().is_none());
    client.process.assert_prints(&peer.report_of_suite(info.cipher_suite())).await;
}

against!(our_client_completes_a_full_handshake: all);
async fn our_client_completes_a_full_handshake(peer: Peer) {
    let pki = Pki::new();
    let alpn = match peer {
        Peer::OpenSsl => "-alpn http/1.1",
        Peer::GnuTls => "--alpn http/1.1",
        Peer::Nss => "-Q",
        Peer::Jsse => "",
    };
    let mut server = peer.with(&pki).options(alpn).server().await;
    let tls = server.serve(&pki.our_client().alpn(["h2", "http/1.1"]).build().unwrap()).await;

    let info = tls.info();
    assert_eq!(info.alpn(), Some(&b"http/1.1"[..]));
    assert_eq!((info.group(), info.retried(), info.resumed()), (Some(Group::X25519), false, false));
    assert_eq!(info.peer_signature_scheme(), Some(SignatureScheme::EcdsaSecp256r1Sha256));
    assert_eq!(info.peer_certificates().unwrap().leaf(), pki.server.identity().chain().first());
    server.process.assert_prints(&peer.report_of_suite(info.cipher_suite())).await;
}

against!(our_server_asks_for_a_retry_with_and_without_a_cookie: all);
async fn our_server_asks_for_a_retry_with_and_without_a_cookie(peer: Peer) {
    let pki = Pki::new();
    for cookie in [false, true] {
        let ours = pki.our_server().groups([Group::Secp384r1]).retry_cookie(if cookie {
            RetryCookie::Always
        } else {
            RetryCookie::Never
        });
        let mut client = peer.with(&pki).client().await;
        let tls = client.served_by(&ours.build().unwrap()).await;
        assert_eq!((tls.info().retried(), tls.info().group()), (true, Some(Group::Secp384r1)));
        assert_eq!(hellos(client.wire(), Direction::Read)[1].has(ext::COOKIE), cookie);
    }
}

against!(our_client_retries: all);
async fn our_client_retries(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).groups(&[Group::Secp384r1]).server().await;
    let tls = server.serve(&pki.our_client().build().unwrap()).await;
    assert_eq!((tls.info().retried(), tls.info().group()), (true, Some(Group::Secp384r1)));
}

against!(our_client_returns_a_stateless_servers_cookie: openssl);
async fn our_client_returns_a_stateless_servers_cookie(peer: Peer) {
    let pki = Pki::new();
    // With the first group, the cookie is all that the server asks for.
    for group in [Group::X25519, Group::Secp384r1] {
        let mut server = peer.with(&pki).groups(&[group]).options("-stateless").server().await;
        // A ChangeCipherSpec makes this server drop the connection, also with its own client.
        let ours = pki.our_client().middlebox_compatibility(false);
        let tls = server.serve(&ours.build().unwrap()).await;
        assert_eq!((tls.info().retried(), tls.info().group()), (true, Some(group)));
        assert!(hellos(server.wire(), Direction::Read)[0].has(ext::COOKIE));
    }
}

against!(our_server_resumes_with_and_without_a_retry: all);
async fn our_server_resumes_with_and_without_a_retry(peer: Peer) {
    let pki = Pki::new();
    for group in [Group::X25519, Group::Secp384r1] {
        let acceptor = pki.our_server().groups([group]).build().unwrap();
        let mut client = peer.with(&pki).returning_client(&acceptor, false).await;
        let tls = client.served_by(&acceptor).await;
        assert_eq!((tls.info().resumed(), tls.info().group()), (true, Some(group)));
        match peer {
            Peer::OpenSsl => client.process.assert_prints("Reused, TLSv1.3").await,
            Peer::GnuTls => client.process.assert_prints("This is a resumed session").await,
            Peer::Nss => client.process.assert_prints("1 stateless resumes").await,
            Peer::Jsse => {}
        }
    }
}

against!(our_client_resumes_with_and_without_a_retry: all);
async fn our_client_resumes_with_and_without_a_retry(peer: Peer) {
    let pki = Pki::new();
    for group in [Group::X25519, Group::Secp384r1] {
        let mut server = peer.with(&pki).groups(&[group]).server().await;
        let connector = pki.our_client().build().unwrap();
        for resumed in [false, true] {
            let mut tls = server.serve(&connector).await;
            assert_eq!((tls.info().resumed(), tls.info().group()), (resumed, Some(group)));
            assert!(tls.info().peer_certificates().is_some());
            server.close(&mut tls).await;
        }
        match peer {
            Peer::OpenSsl => server.process.assert_prints("Reused session-id").await,
            Peer::GnuTls => server.process.assert_prints("This is a resumed session").await,
            Peer::Nss => server.process.assert_prints("1 stateless resumes").await,
            Peer::Jsse => {}
        }
    }
}
