//! What a session, a verifier and a deadline promise, beyond any one message.

use std::sync::Arc;

use tls13_testkit::bounded;
use tls13_testkit::ours::{self, error_of};
use tls13_testkit::transport::pipe;
use tokio::io::AsyncWriteExt;
use tokio_tls13::{
    BoxError, ClientAuth, Error, LoadErrorKind, TicketKeys, Verifier, VerifyRequest,
};

use crate::prelude::*;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

fn keys(numbers: impl IntoIterator<Item = u32>) -> Result<TicketKeys, LoadErrorKind> {
    let lines: Vec<_> = numbers.into_iter().map(|number| format!("{number:064x}")).collect();
    TicketKeys::from_text(lines.join("\n")).map_err(|error| error.kind())
}

fn member(numbers: impl IntoIterator<Item = u32>) -> Scene {
    server_with(Full, |b| b.ticket_keys(keys(numbers).unwrap()))
}

async fn first_ticket(scene: &Scene) -> Psk {
    let mut trial = scene.open();
    trial.peer.handshake().await;
    trial.peer.recv_ticket().await
}

/// The ticket that follows, if `ticket` resumes.
async fn renew(scene: &Scene, ticket: &Psk) -> Option<Psk> {
    let mut trial = scene.open();
    trial.peer.settings.psks = vec![ticket.clone()];
    trial.peer.handshake().await;
    trial.peer.selected_psk()?;
    Some(trial.peer.recv_ticket().await)
}

#[tokio::test(start_paused = true)]
async fn there_may_be_1024_ticket_keys_and_the_last_opens() {
    let ticket = first_ticket(&member([1024])).await;
    assert!(renew(&member(1..=1024), &ticket).await.is_some());
    assert!(renew(&member(0..=1023), &ticket).await.is_none());
    assert_eq!(keys(0..=1024).unwrap_err(), LoadErrorKind::TooLarge);
}

#[tokio::test(start_paused = true)]
async fn a_ticket_dated_ahead_renews_for_no_more_than_seven_days_past_its_key() {
    // A thief of key 1, or a server whose clock is wrong.
    let ahead = member([1]);
    ahead.clock.advance(365 * DAY);
    let mut ticket = renew(&member([2, 1]), &first_ticket(&ahead).await).await;

    let rotated = member([2]);
    for _ in 0..16 {
        let Some(held) = &ticket else { break };
        rotated.clock.advance(DAY / 2);
        ticket = renew(&rotated, held).await;
    }
    assert!(ticket.is_none(), "it still resumes after 8 days");
}

#[tokio::test(start_paused = true)]
async fn client_offers_a_ticket_only_to_the_name_that_issued_it() {
    let connector = ours::client(&CA).build().unwrap();
    let (mut client, mut server) =
        ours::connect(&connector, &ours::server(&CA).build().unwrap()).await;
    ours::round_trip(&mut client, &mut server, 1).await;
    for (name, is_offered) in [("other.test", false), ("127.0.0.1", false), ("localhost", true)] {
        let (near, far) = pipe();
        tokio::spawn(connector.connect(name, near));
        let mut hello = Peer::server(far, &SERVER).recv_message().await.unwrap();
        assert_eq!(hello.extensions().has(ext::PRE_SHARED_KEY), is_offered, "{name}");
    }
}

/// A verifier with a fixed answer.
struct Verdict(Result<(), &'static str>);

impl Verifier for Verdict {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(self.0?)
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_verifier_does_not_void_the_first() {
    let builder = ours::client(&CA).verifier(Verdict(Err("refused"))).verifier(Verdict(Ok(())));
    let acceptor = presenting().build().unwrap();
    let outcome = ours::try_connect(&builder.build().unwrap(), &acceptor).await.0;
    assert!(matches!(ours::error_of(outcome), Error::Hook(_)));
}

/// A verifier that never answers, and holds a clone of the `Arc` while it is at work.
struct Stalled(Arc<()>);

impl Verifier for Stalled {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        let _at_work = Arc::clone(&self.0);
        std::future::pending().await
    }
}

#[tokio::test(start_paused = true)]
async fn the_deadline_cancels_a_verifier_after_the_handshake() {
    let token = Arc::new(());
    let scene = server_with(Full, |b| {
        let b = b.roots(ours::roots(&CA)).client_auth(ClientAuth::OnRequest);
        b.verifier(Stalled(Arc::clone(&token)))
    });
    let (mut peer, mut tls) = scene.peer(|s| s.post_handshake_auth = true).stream().await;
    let idle = Arc::strong_count(&token);
    let answer = async {
        while !peer.recv_message().await.unwrap().is(kind::CERTIFICATE_REQUEST) {}
        peer.queue_flight(|_| {});
        peer.send_data("after").await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        assert_eq!(Arc::strong_count(&token), idle + 1);
    };
    let (outcome, ()) = tokio::join!(tls.request_client_certificate(), answer);
    assert!(matches!(error_of(outcome), Error::TimedOut(_)));
    assert_eq!(Arc::strong_count(&token), idle);

    assert!(matches!(error_of(tls.request_client_certificate().await), Error::TimedOut(_)));
    assert!(tls.info().peer_certificates().is_none());
    tls.write_all(b"on").await.unwrap();
    tls.flush().await.unwrap();
    assert_eq!(peer.recv_data(2).await.unwrap(), b"on");
}

#[tokio::test(start_paused = true)]
async fn a_server_replaces_its_keys_in_a_long_answer_to_early_data() {
    const LEN: usize = 3 << 20;
    let (mut peer, accepting) = server(Early).accept_early().await;
    let ours = async {
        let mut early = accepting.await.unwrap();
        early.control().request_key_update(tokio_tls13::KeyUpdate::Ours);
        early.write_all(&vec![1; LEN]).await.unwrap();
        let (mut tls, _) = early.finish().await.unwrap();
        tls.write_all(&[2]).await.unwrap();
        tls.flush().await.unwrap();
        tls
    };
    let theirs = async {
        peer.handshake().await;
        peer.recv_data(LEN + 1).await.unwrap()
    };
    let (tls, data) = bounded(async { tokio::join!(ours, theirs) }).await;
    assert!(data == [vec![1; LEN], vec![2]].concat());
    assert_eq!(tls.control().counters().key_updates_sent, 1);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_ends_an_early_answer_that_the_client_never_reads() {
    let acceptor = ours::server(&CA).early_data(100).build().unwrap();
    let connector = ours::client(&CA).build().unwrap();
    let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
    ours::round_trip(&mut client, &mut server, 1).await;

    let (near, far) = tokio::io::duplex(4096);
    let mut silent = connector.connect_early("localhost", near).unwrap();
    silent.write_early_data(b"request, and more").await.unwrap();
    silent.flush().await.unwrap();
    let mut early = acceptor.accept_early(far).await.unwrap();
    early.read_early_data(&mut [0; 7]).await.unwrap();
    let outcome = tokio::time::timeout(DAY, early.write_all(&vec![0; 1 << 20])).await;
    assert!(matches!(error_of(outcome.expect("it hangs")), Error::TimedOut(_)));
}
