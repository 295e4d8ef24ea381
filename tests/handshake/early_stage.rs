//! What a server's stream does between accepting early data and the client's Finished.

use std::time::Duration;

use tls13_testkit::ours::{self, error_of, identity};
use tls13_testkit::pki::Ca;
use tls13_testkit::scripted::{Message, Peer, kind};
use tls13_testkit::transport::pipe;
use tls13_testkit::{bounded, poll_once};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::timeout;
use tokio_tls13::{AcceptorBuilder, ClientAuth, EarlyData, EarlyDataStream, Error, Stage};

use crate::support::*;

/// The scripted client has sent `early` as early data, and has not yet sent its second flight.
async fn in_early_data(server: AcceptorBuilder) -> (Scripted, EarlyDataStream<DuplexStream>) {
    let acceptor = server.early_data(100).build().unwrap();
    let ((near, far), ticket) = (pipe(), ticket_from(&acceptor).await);
    let mut peer = Peer::client(near).with(|s| {
        (s.psks, s.early_data) = (vec![ticket], Some(b"early".to_vec()));
    });
    peer.send_flight(|_| {}).await;
    let server = acceptor.accept_early(far).await.unwrap();
    assert_eq!(server.info().early_data(), EarlyData::Accepted);
    peer.recv_flight().await.unwrap();
    (peer, server)
}

#[tokio::test(start_paused = true)]
async fn one_batch_of_tickets_leads_an_early_answer_or_else_follows_the_finished() {
    for (hold, with_answer) in [(true, 2), (false, 0)] {
        let (mut peer, mut server) =
            in_early_data(ours::server(&Ca::new()).hold_tickets(hold)).await;
        server.write_all(b"answer").await.unwrap();
        assert_eq!(peer.recv_data(6).await.unwrap(), b"answer");
        assert_eq!(server.control().counters().tickets_sent, with_answer);

        peer.send_flight(|_| {}).await;
        let (mut tls, _) = server.finish().await.unwrap();
        assert_eq!(tls.control().counters().tickets_sent, 2);
        tls.shutdown().await.unwrap();
        peer.recv_to_end().await;
        assert_eq!(peer.received.iter().filter(|it| it.is(kind::NEW_SESSION_TICKET)).count(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn every_visit_that_is_answered_early_earns_the_ticket_for_the_next() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).early_data(100).tickets(1).build().unwrap();
    let connector = ours::client(&ca).build().unwrap();
    visit(&connector, &acceptor).await;
    for _ in 0..3 {
        let (near, far) = pipe();
        let mut client = connector.connect_early("localhost", near).unwrap();
        assert_eq!(client.write_early_data(b"?").await.unwrap(), 1);
        client.flush().await.unwrap();
        let mut server = bounded(acceptor.accept_early(far)).await.unwrap();
        server.write_all(b"!").await.unwrap();
        client.finish().await.unwrap().read_u8().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_waits_for_the_finished() {
    let (mut peer, mut server) = in_early_data(ours::server(&Ca::new())).await;
    server.write_all(b"answer").await.unwrap();
    assert!(timeout(Duration::from_secs(1), server.shutdown()).await.is_err());
    peer.send_flight(|_| {}).await;
    timeout(Duration::from_secs(1), server.shutdown()).await.unwrap().unwrap();
    assert_eq!(server.finish().await.unwrap().1, b"early");
}

#[tokio::test(start_paused = true)]
async fn a_slow_application_does_not_time_a_prompt_client_out() {
    let (mut peer, mut server) = in_early_data(ours::server(&Ca::new())).await;
    server.flush().await.unwrap();
    peer.send_flight(|_| {}).await;
    tokio::time::sleep(Duration::from_secs(11)).await;
    assert_eq!(server.read_early_data(&mut [0; 2]).await.unwrap(), 2);
    assert_eq!(server.finish().await.unwrap().1, b"rly");
}

#[tokio::test(start_paused = true)]
async fn ordinary_data_that_was_read_ahead_never_passes_for_early_data() {
    let (mut peer, mut server) = in_early_data(ours::server(&Ca::new())).await;
    peer.send_flight(|_| {}).await;
    peer.send_data("late").await;
    server.flush().await.unwrap();
    let mut buffer = [0; 99];
    assert_eq!(server.read_early_data(&mut buffer).await.unwrap(), 5);
    server.flush().await.unwrap();
    assert_eq!(server.read_early_data(&mut buffer).await.unwrap(), 0);
    let (mut tls, unread) = server.finish().await.unwrap();
    assert_eq!((unread.len(), tls.read(&mut buffer).await.unwrap()), (0, 4));
}

#[tokio::test(start_paused = true)]
async fn an_end_before_the_finished_is_never_clean() {
    for sends_close_notify in [true, false] {
        let server = ours::server(&Ca::new()).dangerous_eof_without_close_notify(true);
        let (mut peer, mut server) = in_early_data(server).await;
        if sends_close_notify {
            peer.send(Message::alert(0)).await;
        }
        drop(peer);
        assert_eq!(server.read_early_data(&mut [0; 99]).await.unwrap(), 5);
        let error = error_of(server.read_early_data(&mut [0; 99]).await);
        assert!(matches!(error, Error::ClosedDuringHandshake), "{error}");
        assert!(server.shutdown().await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn the_handshakes_deadline_holds_in_early_data() {
    let (_silent, server) = in_early_data(ours::server(&Ca::new())).await;
    let outcome = timeout(Duration::from_secs(11), server.finish()).await.unwrap();
    assert!(matches!(error_of(outcome), Error::TimedOut(Stage::Finished)));
}

#[tokio::test(start_paused = true)]
async fn a_request_for_a_certificate_during_early_data_waits_for_the_finished() {
    let ca = Ca::new();
    let acceptor = authenticating(&ca, ClientAuth::OnRequest).early_data(100).build().unwrap();
    let connector = ours::client(&ca).identity(identity(&ca.client("alice")));
    let connector = connector.post_handshake_auth(true).build().unwrap();
    visit(&connector, &acceptor).await;

    let (near, far) = pipe();
    let (far, wire) = tls13_testkit::transport::tap(far);
    let mut client = connector.connect_early("localhost", near).unwrap();
    assert_eq!(client.write_early_data(b"early").await.unwrap(), 5);
    client.flush().await.unwrap();
    let mut server = acceptor.accept_early(far).await.unwrap();
    let (control, writes) = (server.control().clone(), wire.counts().writes);
    let mut asking = Box::pin(control.request_client_certificate());
    assert!(poll_once(&mut asking).await.is_none());
    server.flush().await.unwrap();
    assert_eq!(wire.counts().writes, writes);

    let _client = client.finish().await.unwrap().into_background();
    let _server = server.finish().await.unwrap().0.into_background();
    assert!(bounded(asking).await.unwrap().is_some());
}
