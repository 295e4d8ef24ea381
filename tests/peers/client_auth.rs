//! Client certificates, in the handshake and after it.

use tls13_testkit::bounded;
use tls13_testkit::ours::{error_of, identity};
use tls13_testkit::pki::Ca;
use tokio::io::AsyncReadExt;
use tokio_tls13::{Alert, ClientAuth, Error, Info};

use crate::files::Pki;
use crate::programs::{Peer, read_through, send};

fn client_name(info: &Info) -> Option<String> {
    info.peer_certificates()?.leaf()?.common_name()
}

against!(our_server_verifies_a_client_and_remembers_it_on_resumption: all);
async fn our_server_verifies_a_client_and_remembers_it_on_resumption(peer: Peer) {
    let pki = Pki::new();
    let acceptor = pki.our_server_asking(ClientAuth::Required).build().unwrap();
    let setup = peer.with(&pki).presenting(&pki.alice);
    let tls = setup.returning_client(&acceptor, false).await.served_by(&acceptor).await;
    assert!(tls.info().resumed());
    assert_eq!(client_name(tls.info()).as_deref(), Some("alice"));
}

against!(our_server_lets_a_client_decline_only_if_that_is_allowed: all);
async fn our_server_lets_a_client_decline_only_if_that_is_allowed(peer: Peer) {
    let pki = Pki::new();
    let optional = pki.our_server_asking(ClientAuth::Optional).build().unwrap();
    let tls = peer.with(&pki).client().await.served_by(&optional).await;
    assert_eq!(client_name(tls.info()), None);

    let required = pki.our_server_asking(ClientAuth::Required).build().unwrap();
    let mut client = peer.with(&pki).client().await;
    let error = error_of(required.accept(client.transport().await).await);
    assert_eq!(error.alert(), Some(Alert::CERTIFICATE_REQUIRED));
    let seen = match peer {
        Peer::OpenSsl => "alert certificate required",
        Peer::GnuTls => "Received alert [116]",
        Peer::Nss => "SSL_ERROR_RX_CERTIFICATE_REQUIRED_ALERT",
        Peer::Jsse => "certificate_required",
    };
    client.process.assert_prints(seen).await;
}

against!(our_client_picks_its_certificate_by_the_servers_authorities: all);
async fn our_client_picks_its_certificate_by_the_servers_authorities(peer: Peer) {
    let pki = Pki::new();
    let stranger = identity(&Ca::new().client("stranger"));
    let ours = pki.our_client().identity(stranger).identity(pki.alice.identity());
    let mut server = peer.with(&pki).requiring_certificate().server().await;
    server.serve(&ours.build().unwrap()).await;
    server.process.assert_prints(&peer.report_of_client("alice")).await;
}

against!(our_client_reports_the_refusal_when_it_has_no_certificate: openssl, gnutls, nss);
async fn our_client_reports_the_refusal_when_it_has_no_certificate(peer: Peer) {
    let pki = Pki::new();
    let mut server = peer.with(&pki).requiring_certificate().server().await;
    let mut tls = server.connect(&pki.our_client().build().unwrap()).await;
    let error = error_of(bounded(tls.read_u8()).await);
    assert!(
        matches!(error, Error::AlertReceived { alert: Alert::CERTIFICATE_REQUIRED, .. }),
        "{error}"
    );
}

against!(our_server_authenticates_a_client_after_the_handshake: openssl, gnutls, nss);
async fn our_server_authenticates_a_client_after_the_handshake(peer: Peer) {
    let pki = Pki::new();
    let offer = match peer {
        Peer::OpenSsl => "-enable_pha",
        Peer::GnuTls => "--post-handshake-auth",
        _ => "-E",
    };
    let mut client = peer.with(&pki).presenting(&pki.alice).options(offer).client().await;
    let acceptor = pki.our_server_asking(ClientAuth::OnRequest).build().unwrap();
    let mut tls = client.served_by(&acceptor).await;
    assert_eq!(client_name(tls.info()), None);

    assert!(tls.request_client_certificate().await.unwrap().is_some());
    assert_eq!(client_name(tls.info()).as_deref(), Some("alice"));
    client.exchange(&mut tls).await;
}

against!(our_server_goes_on_when_a_client_declines_after_the_handshake: openssl, gnutls);
async fn our_server_goes_on_when_a_client_declines_after_the_handshake(peer: Peer) {
    let pki = Pki::new();
    let offer = if peer == Peer::OpenSsl { "-enable_pha" } else { "--post-handshake-auth" };
    let mut client = peer.with(&pki).options(offer).client().await;
    let acceptor = pki.our_server_asking(ClientAuth::OnRequest).build().unwrap();
    let mut tls = client.served_by(&acceptor).await;
    assert!(tls.request_client_certificate().await.unwrap().is_none());
    client.exchange(&mut tls).await;
}

against!(our_client_authenticates_after_the_handshake: openssl, gnutls, nss);
async fn our_client_authenticates_after_the_handshake(peer: Peer) {
    let pki = Pki::new();
    let options = match peer {
        Peer::OpenSsl => "",
        Peer::GnuTls => "--disable-client-cert",
        _ => "-E -r -r -r -r",
    };
    let mut server = peer.with(&pki).options(options).server().await;
    let ours = pki.our_client().identity(pki.alice.identity()).post_handshake_auth(true);
    let mut tls = server.serve(&ours.build().unwrap()).await;
    match peer {
        Peer::OpenSsl => {
            assert!(!server.process.text().contains("alice"));
            server.process.write("c\n").await;
            server.process.wait_for("SSL_do_handshake -> 1").await;
            server.exchange(&mut tls).await;
            server.exchange(&mut tls).await;
            server.process.assert_prints(&peer.report_of_client("alice")).await;
        }
        Peer::GnuTls => {
            // It requires a certificate here, and says so only if it got one.
            send(&mut tls, "**REAUTH**\n").await;
            read_through(&mut tls, "Successfully executed command\n").await;
            server.exchange(&mut tls).await;
        }
        // It asked when it had read the request.
        _ => server.process.assert_prints("Subject: CN=alice").await,
    }
}
