//! Early data: when it is taken, and what it saves.

use std::io::Read;
use std::time::SystemTime;

use tls13_testkit::ours::{self, error_of, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name};
use tls13_testkit::scripted::{self, Peer, alert, group, suite};
use tls13_testkit::transport::{pipe, tap};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio_tls13::{
    AcceptorBuilder, CipherSuite, ClientAuth, ConnectorBuilder, EarlyData, Error, Group,
    TlsAcceptor, TlsConnector,
};

use crate::support::*;

/// A pair whose client holds tickets. Their clock stands still, so no load makes a ticket stale.
async fn acquainted(
    client: ConnectorBuilder,
    server: AcceptorBuilder,
) -> (TlsConnector, TlsAcceptor) {
    let clock = Clock::new();
    let connector = client.dangerous_clock(clock.reader()).build().unwrap();
    let acceptor = server.dangerous_clock(clock.reader()).build().unwrap();
    assert_eq!(send_early(&connector, &acceptor).await.early_data(), EarlyData::NotOffered);
    (connector, acceptor)
}

async fn allowing(limit: u32) -> (TlsConnector, TlsAcceptor) {
    let ca = Ca::new();
    acquainted(ours::client(&ca), ours::server(&ca).early_data(limit)).await
}

#[tokio::test(start_paused = true)]
async fn an_early_answer_arrives_after_one_flight_where_an_ordinary_one_takes_two() {
    let (connector, acceptor) = allowing(100).await;
    for (early, flights) in [(true, 1), (false, 2)] {
        let (near, far) = pipe();
        let (far, wire) = tap(far);
        let serve = async {
            let mut request = [0; 4];
            let mut server = acceptor.accept_early(far).await.unwrap();
            if server.read_early_data(&mut request).await.unwrap() == 4 {
                server.write_all(b"pong").await.unwrap();
                let flights = wire.counts().flights;
                assert_eq!(server.read_early_data(&mut [0]).await.unwrap(), 0);
                return (request, flights, server.finish().await.unwrap().0);
            }
            let (mut server, _) = server.finish().await.unwrap();
            server.read_exact(&mut request).await.unwrap();
            server.write_all(b"pong").await.unwrap();
            (request, wire.counts().flights, server)
        };
        let ask = async {
            let mut client = if early {
                let mut client = connector.connect_early("localhost", near).unwrap();
                assert_eq!(client.write_early_data(b"ping").await.unwrap(), 4);
                client.finish().await.unwrap()
            } else {
                let mut client = connector.connect("localhost", near).await.unwrap();
                client.write_all(b"ping").await.unwrap();
                client
            };
            assert_eq!(client.read_u32().await.unwrap().to_be_bytes(), *b"pong");
            client
        };
        let ((request, counted, _server), _client) =
            bounded(async { tokio::join!(serve, ask) }).await;
        assert_eq!((&request, counted), (b"ping", flights));
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_reads_the_early_answer_before_it_has_sent_finished() {
    let acceptor =
        ours::server(&Ca::new()).early_data(100).early_data_window(HOUR).build().unwrap();
    let psks = vec![ticket_from(&acceptor).await];
    let (near, far) = pipe();
    let mut peer =
        Peer::client(near).with(|s| (s.psks, s.early_data) = (psks, Some("ping".into())));
    peer.send_flight(|_| {}).await;
    let mut server = acceptor.accept_early(far).await.unwrap();
    assert_eq!(server.read_early_data(&mut [0; 9]).await.unwrap(), 4);
    server.write_all(b"pong").await.unwrap();
    assert_eq!(peer.recv_data(4).await.unwrap(), b"pong");
}

#[tokio::test(start_paused = true)]
async fn rustls_takes_or_rejects_our_early_data() {
    let ca = Ca::new();
    let server = |limit| Options::new().early_data(limit).acceptor(&ca.server());
    let issuer = server(100);
    // To skip early data, even from its own client, rustls needs a limit well above its length.
    let retrying = Options::new().early_data(1000).group(group::P256).acceptor(&ca.server());
    for (theirs, fate) in [
        (issuer.clone(), EarlyData::Accepted),
        (server(1000), EarlyData::Rejected),
        (retrying, EarlyData::Rejected),
    ] {
        let connector = ours::client(&ca).build().unwrap();
        to_rustls(&connector, &issuer).await;
        let (near, far) = pipe();
        let mut early = connector.connect_early("localhost", near).unwrap();
        assert_eq!(early.write_early_data(&pattern(150)).await.unwrap(), 100);
        assert_eq!(early.remaining(), 0);
        let (mut client, mut server) =
            bounded(async { tokio::try_join!(early.finish(), theirs.accept(far)) }).await.unwrap();
        assert_eq!(client.info().early_data(), fate);
        let mut taken = Vec::new();
        if let Some(mut reader) = server.get_mut().1.early_data() {
            reader.read_to_end(&mut taken).unwrap();
        }
        assert_eq!(taken, pattern(if fate == EarlyData::Accepted { 100 } else { 0 }));
        round_trip(&mut client, &mut server, 10).await;
    }
}

#[tokio::test(start_paused = true)]
async fn we_take_or_reject_the_early_data_of_rustls() {
    let ca = Ca::new();
    let server = || ours::server(&ca).early_data(100).early_data_window(HOUR);
    let (theirs, issuer) = (Options::new().early_data(1).connector(&ca), server().build().unwrap());
    from_rustls(&theirs, &issuer).await;
    let retrying = server().groups([Group::Secp256r1]).build().unwrap();
    for (acceptor, accepted) in
        [(issuer, true), (server().build().unwrap(), false), (retrying, false)]
    {
        let (near, far) = pipe();
        let ask = async {
            let mut client = theirs.connect(name("localhost"), near).await?;
            client.write_all(b"ping").await?;
            client.flush().await.map(|()| client)
        };
        let (mut client, (mut server, taken)) =
            bounded(async { tokio::try_join!(ask, accept_early(&acceptor, far)) }).await.unwrap();
        assert_eq!(client.get_ref().1.is_early_data_accepted(), accepted);
        if accepted {
            assert_eq!(taken, b"ping");
        } else {
            // tokio-rustls sends it again by itself.
            assert_eq!((server.info().early_data(), taken.len()), (EarlyData::Rejected, 0));
            assert_eq!(server.read_u32().await.unwrap().to_be_bytes(), *b"ping");
        }
        round_trip(&mut client, &mut server, 10).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_ordinary_accept_rejects_early_data_and_still_resumes() {
    let (connector, acceptor) = allowing(50_000).await;
    let (near, far) = pipe();
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(&[7; 50_000]).await.unwrap(), 50_000);
    let (mut client, mut server) = tokio::try_join!(early.finish(), acceptor.accept(far)).unwrap();
    for info in [client.info(), server.info()] {
        assert_eq!((info.early_data(), info.resumed()), (EarlyData::Rejected, true));
    }
    round_trip(&mut client, &mut server, 10).await;
}

#[tokio::test(start_paused = true)]
async fn early_data_is_off_by_default() {
    let (connector, acceptor) = allowing(0).await;
    let info = send_early(&connector, &acceptor).await;
    assert_eq!((info.early_data(), info.resumed()), (EarlyData::NotOffered, true));
}

#[tokio::test(start_paused = true)]
async fn the_limit_is_exact() {
    let acceptor = ours::server(&Ca::new()).early_data(5).early_data_window(HOUR).build().unwrap();
    let ticket = ticket_from(&acceptor).await;
    assert!(takes_early_data(&acceptor, &ticket, |_| {}).await);
    let (near, far) = pipe();
    let mut peer =
        Peer::client(near).with(|s| (s.psks, s.early_data) = (vec![ticket], Some(vec![0; 6])));
    let (alert, outcome) = tokio::join!(peer.alert_for(|_| {}), accept_early(&acceptor, far));
    assert_eq!(alert, alert::UNEXPECTED_MESSAGE);
    assert!(matches!(error_of(outcome), Error::Protocol(_)));
}

#[tokio::test(start_paused = true)]
async fn it_is_skipped_if_anything_differs_from_the_ticket() {
    let builder = ours::server(&Ca::new()).alpn(["a", "b"]).early_data(100);
    let acceptor = builder.early_data_window(HOUR).build().unwrap();
    let ticket = ticket_for(&acceptor, |s| s.alpn = vec!["a"]).await;
    type Change = fn(&mut scripted::Settings);
    let changes: [(&str, Change); _] = [
        ("nothing", |_| {}),
        ("suite", |s| s.suites = vec![suite::CHACHA20_POLY1305]),
        ("protocol", |s| s.alpn = vec!["b"]),
        ("no protocol", |s| s.alpn.clear()),
        ("name", |s| s.server_name = Some("other.test".into())),
        ("retry", |s| s.shares.clear()),
        ("not the first key", |s| s.psks.insert(0, external_key("unknown").1)),
    ];
    for (what, change) in changes {
        let change = |s: &mut scripted::Settings| {
            s.alpn = vec!["a"];
            change(s);
        };
        assert_eq!(takes_early_data(&acceptor, &ticket, change).await, what == "nothing", "{what}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticket_from_a_more_generous_server_brings_no_early_data() {
    let ca = Ca::new();
    let server = |limit| {
        let builder = ours::server(&ca).ticket_keys(ticket_keys(&[1])).early_data_window(HOUR);
        builder.replay_store(ReplayLog::default()).early_data(limit).build().unwrap()
    };
    let ticket = ticket_from(&server(100)).await;
    for (limit, taken) in [(200, true), (99, false), (0, false)] {
        assert_eq!(takes_early_data(&server(limit), &ticket, |_| {}).await, taken);
    }
}

#[tokio::test(start_paused = true)]
async fn our_client_offers_none_once_it_has_dropped_the_tickets_suite_or_protocol() {
    let ca = Ca::new();
    let cache = tokio_tls13::SessionCache::default();
    let client = || ours::client(&ca).session_cache(cache.clone()).alpn(["a"]);
    let server = ours::server(&ca).alpn(["a", "b"]).early_data(100).tickets(3);
    acquainted(client(), server).await;
    let remaining = |builder: ConnectorBuilder| {
        builder.build().unwrap().connect_early("localhost", pipe().0).unwrap().remaining()
    };
    assert_eq!(remaining(client().alpn(["b"])), 0);
    assert_eq!(remaining(client().cipher_suites([CipherSuite::ChaCha20Poly1305Sha256])), 0);
    assert_eq!(remaining(client()), 100);
}

#[tokio::test(start_paused = true)]
async fn an_external_key_carries_early_data_in_both_roles() {
    let (key, theirs) = external_key("device");
    let builder =
        TlsAcceptor::builder().alpn(["a"]).early_data(100).replay_store(ReplayLog::default());
    let key = key.with_early_data(5, CipherSuite::Aes128GcmSha256, Some(b"a"), SystemTime::now());
    let key = key.unwrap();
    let (plain, plain_theirs) = external_key("plain");
    let acceptor = builder.psk(key.clone()).psk(plain).build().unwrap();
    assert!(takes_early_data(&acceptor, &theirs, |s| s.alpn = vec!["a"]).await);
    assert!(!takes_early_data(&acceptor, &theirs, |_| {}).await);
    assert!(!takes_early_data(&acceptor, &plain_theirs, |s| s.alpn = vec!["a"]).await);

    let connector = TlsConnector::builder().alpn(["a"]).psk(key).build().unwrap();
    let (near, far) = pipe();
    let mut peer = Peer::server(far, &Ca::new().server())
        .with(|s| (s.psks, s.alpn, s.max_early_data) = (vec![theirs], vec!["a"], 5));
    let mut early = connector.connect_early("localhost", near).unwrap();
    assert_eq!(early.write_early_data(b"early bird").await.unwrap(), 5);
    let (client, ()) = tokio::join!(early.finish(), peer.handshake());
    assert_eq!(client.unwrap().info().early_data(), EarlyData::Accepted);
    assert_eq!(peer.early_data, b"early");
}

#[tokio::test(start_paused = true)]
async fn the_early_exporter_agrees_and_the_clients_identity_is_known_at_once() {
    let ca = Ca::new();
    let client = ours::client(&ca).identity(ours::identity(&ca.client("alice")));
    let server = authenticating(&ca, ClientAuth::Required).early_data(100);
    let (connector, acceptor) = acquainted(client, server).await;
    let (near, far) = pipe();
    let mut keys = [[0; 40]; 5];
    let mut client = connector.connect_early("localhost", near).unwrap();
    client.export_early_keying_material(b"label", b"context", &mut keys[0]).unwrap();
    client.flush().await.unwrap();
    let server = acceptor.accept_early(far).await.unwrap();
    assert_eq!(peer_name(server.info()).unwrap(), "alice");
    server.control().export_early_keying_material(b"label", b"context", &mut keys[1]).unwrap();
    let (client, (server, _)) = tokio::try_join!(client.finish(), server.finish()).unwrap();
    client.control().export_early_keying_material(b"label", b"context", &mut keys[2]).unwrap();
    server.control().export_early_keying_material(b"label", b"context", &mut keys[3]).unwrap();
    server.export_keying_material(b"label", b"context", &mut keys[4]).unwrap();
    assert_eq!(keys[1..4], [keys[0]; 3]);
    assert_ne!(keys[4], keys[0]);

    let (near, far) = pipe();
    let rejected = connector.connect_early("localhost", near).unwrap().finish();
    let (client, server) = tokio::try_join!(rejected, acceptor.accept(far)).unwrap();
    for stream in [client, server] {
        assert!(stream.control().export_early_keying_material(b"label", b"", &mut [0]).is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn much_early_data_crosses_a_one_byte_pipe_accepted_or_not() {
    const LEN: usize = 40_000;
    let (connector, acceptor) = allowing(LEN as u32).await;
    for takes in [true, false] {
        let (near, far) = duplex(1);
        let ask = async {
            let mut early = connector.connect_early("localhost", near)?;
            // The ServerHello may arrive meanwhile, and end the early data.
            let sent = early.write_early_data(&pattern(LEN)).await?;
            assert!(sent > LEN / 2);
            early.flush().await?;
            Ok((early.finish().await?, sent))
        };
        let serve = async {
            match takes {
                true => accept_early(&acceptor, far).await,
                false => Ok((acceptor.accept(far).await?, Vec::new())),
            }
        };
        let ((mut client, sent), (mut server, taken)) =
            bounded(async { tokio::try_join!(ask, serve) }).await.unwrap();
        assert_eq!(taken.len(), if takes { sent } else { 0 });
        assert_pattern(0, &taken);
        round_trip(&mut client, &mut server, 10).await;
    }
}
