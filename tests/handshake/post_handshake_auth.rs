//! Client certificates after the handshake.

use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use tls13_testkit::ours::{self, Piped, connect, error_of, identity, roots, round_trip};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::scripted::{Message, alert, kind};
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{
    AcceptorBuilder, ClientAuth, ConnectorBuilder, Error, KeyUpdate, Reloadable, TlsAcceptor,
    UsageError,
};

use crate::support::*;

fn on_request(ca: &Ca) -> AcceptorBuilder {
    authenticating(ca, ClientAuth::OnRequest)
}

fn willing(ca: &Ca) -> ConnectorBuilder {
    ours::client(ca).post_handshake_auth(true)
}

async fn scripted_alice(ca: &Ca, acceptor: &TlsAcceptor) -> (Scripted, Piped) {
    let alice = Some(ca.client("alice"));
    from_scripted(acceptor, |s| (s.identity, s.post_handshake_auth) = (alice, true)).await
}

async fn await_request(peer: &mut Scripted) {
    while !peer.recv_message().await.unwrap().is(kind::CERTIFICATE_REQUEST) {}
}

/// Asks for the certificate while `answer` runs, and gives its name.
async fn ask(
    server: &mut Piped,
    answer: impl Future<Output = ()>,
) -> std::io::Result<Option<String>> {
    let (outcome, ()) =
        bounded(async { tokio::join!(server.request_client_certificate(), answer) }).await;
    Ok(outcome?.map(|peer| peer.leaf().unwrap().common_name().unwrap()))
}

async fn answer(peer: &mut Scripted) {
    await_request(peer).await;
    peer.send_flight(|_| {}).await;
}

/// Asks a client of ours that does nothing but read.
async fn ask_reader(server: &mut Piped, client: &mut Piped) -> std::io::Result<bool> {
    bounded(async {
        tokio::select! {
            outcome = server.request_client_certificate() => Ok(outcome?.is_some()),
            read = client.read_u8() => panic!("{read:?}"),
        }
    })
    .await
}

#[tokio::test(start_paused = true)]
async fn the_stream_asks_once_and_keeps_the_data_that_comes_first() {
    let ca = Ca::new();
    let (mut peer, mut server) = scripted_alice(&ca, &on_request(&ca).build().unwrap()).await;
    let earlier_clone = server.info().clone();
    assert!(earlier_clone.peer_certificates().is_none() && peer.their_certificate().is_some());
    let data = pattern(300_000);
    let name = ask(&mut server, async {
        peer.send_data(&data[..200_000]).await;
        answer(&mut peer).await;
        peer.send_data(&data[200_000..]).await;
    });
    assert_eq!(name.await.unwrap().unwrap(), "alice");
    assert_eq!(peer_name(&earlier_clone).unwrap(), "alice");
    let mut kept = vec![0; data.len()];
    server.read_exact(&mut kept).await.unwrap();
    assert_pattern(0, &kept);

    assert_eq!(ask(&mut server, async {}).await.unwrap().unwrap(), "alice");
    server.write_all(b"!").await.unwrap();
    peer.recv_data(1).await.unwrap();
    assert_eq!(peer.received.iter().filter(|m| m.is(kind::CERTIFICATE_REQUEST)).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn handles_ask_while_another_task_reads_with_a_slow_signer_and_verifier() {
    let ca = Ca::new();
    let acceptor = on_request(&ca).verifier(Lenient(None)).build().unwrap();
    let connector = willing(&ca).identity(remote_identity(&ca.client("alice"))).build().unwrap();
    let (mut client, mut server) = connect(&connector, &acceptor).await;
    let control = server.control().clone();
    tokio::spawn(async move { client.read_u8().await });
    tokio::spawn(async move { server.read_u8().await });
    tokio::task::yield_now().await;
    let asking = [control.clone(), control]
        .map(|control| tokio::spawn(async move { control.request_client_certificate().await }));
    for task in asking {
        let peer = bounded(task).await.unwrap().unwrap().unwrap();
        assert_eq!(peer.leaf().unwrap().common_name().unwrap(), "alice");
    }
}

#[tokio::test(start_paused = true)]
async fn the_stream_drives_a_slow_verifier_by_itself() {
    let ca = Ca::new();
    let acceptor = on_request(&ca).verifier(Lenient(None)).build().unwrap();
    let (mut peer, mut server) = scripted_alice(&ca, &acceptor).await;
    let name = ask(&mut server, async {
        answer(&mut peer).await;
        peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
    });
    assert_eq!(name.await.unwrap().unwrap(), "alice");
}

#[tokio::test(start_paused = true)]
async fn our_client_answers_each_request_across_key_updates_while_it_only_reads() {
    let ca = Ca::new();
    let alice = ca.client("alice");
    for identity in [identity(&alice), remote_identity(&alice)] {
        let connector = willing(&ca).identity(identity).build().unwrap();
        let (mut client, mut peer) = to_scripted(&connector, &ca.server(), |_| {}).await;
        tokio::spawn(async move { client.read_u8().await });
        for requests in [1, 3] {
            for _ in 0..requests {
                peer.queue(peer.make_certificate_request());
            }
            peer.queue(Message::KeyUpdate(1));
            for _ in 0..requests {
                peer.recv_flight().await.unwrap();
                assert_eq!(peer.their_certificate().unwrap().entries[0].0, *alice.cert_der());
            }
        }
        assert!(peer.received.contains(&Message::KeyUpdate(0)));
    }
}

#[tokio::test(start_paused = true)]
async fn keys_may_change_before_the_request_and_before_the_answer() {
    let ca = Ca::new();
    let (mut peer, mut server) = scripted_alice(&ca, &on_request(&ca).build().unwrap()).await;
    server.control().request_key_update(KeyUpdate::Both);
    let name = ask(&mut server, async {
        await_request(&mut peer).await;
        peer.queue(Message::KeyUpdate(0));
        peer.queue(Message::KeyUpdate(1));
        peer.send_flight(|_| {}).await;
    });
    assert_eq!(name.await.unwrap().unwrap(), "alice");
    catch_up(&mut server, &mut peer).await;
    assert_eq!(server.control().counters().key_updates_received, 2);
}

#[tokio::test(start_paused = true)]
async fn a_client_without_an_identity_declines_and_the_connection_goes_on() {
    let ca = Ca::new();
    let (connector, acceptor) = (willing(&ca).build().unwrap(), on_request(&ca).build().unwrap());
    let (mut client, mut server) = connect(&connector, &acceptor).await;
    assert!(!ask_reader(&mut server, &mut client).await.unwrap());
    round_trip(&mut client, &mut server, 10).await;
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_not_allowed_fails_and_harms_nothing() {
    let (ca, (key, _)) = (Ca::new(), external_key("device"));
    for (client, server, expected) in [
        (ours::client(&ca), on_request(&ca), UsageError::ClientAuthNotOffered),
        (willing(&ca).alpn(["h2"]), on_request(&ca).alpn(["h2"]), UsageError::ClientAuthUnderHttp2),
        (willing(&ca), ours::server(&ca), UsageError::ClientAuthNotConfigured),
        (willing(&ca).psk(key.clone()), on_request(&ca).psk(key), UsageError::ClientAuthNotOffered),
    ] {
        let (mut client, mut server) =
            connect(&client.build().unwrap(), &server.build().unwrap()).await;
        let error = error_of(server.request_client_certificate().await);
        assert!(matches!(&error, Error::Usage(usage) if *usage == expected), "{error}");
        let error = error_of(client.request_client_certificate().await);
        assert!(matches!(error, Error::Usage(UsageError::ClientAuthNotConfigured)));
        round_trip(&mut client, &mut server, 10).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_behind_too_much_data_is_reached_by_reading_and_asking_again() {
    let ca = Ca::new();
    let (mut peer, mut server) = scripted_alice(&ca, &on_request(&ca).build().unwrap()).await;
    let mut data = vec![0; 3 << 20];
    peer.queue(Message::data(pattern(data.len())));
    let _client = tokio::spawn(async move {
        answer(&mut peer).await;
        peer.recv_to_end().await
    });
    let error = error_of(ask(&mut server, async {}).await);
    assert!(matches!(error, Error::Usage(UsageError::ClientAuthBehindData)), "{error}");
    bounded(server.read_exact(&mut data)).await.unwrap();
    assert_pattern(0, &data);
    assert_eq!(ask(&mut server, async {}).await.unwrap().unwrap(), "alice");
}

#[tokio::test(start_paused = true)]
async fn a_silent_client_times_out_and_a_closing_one_ends_the_wait() {
    let ca = Ca::new();
    let (mut peer, mut server) = scripted_alice(&ca, &on_request(&ca).build().unwrap()).await;
    assert!(matches!(error_of(ask(&mut server, async {}).await), Error::TimedOut(_)));
    catch_up(&mut server, &mut peer).await;
    let outcome = ask(&mut server, peer.send(Message::alert(alert::CLOSE_NOTIFY))).await;
    assert!(matches!(error_of(outcome), Error::Usage(UsageError::Closed)));
}

#[tokio::test(start_paused = true)]
async fn callers_that_gave_up_do_not_pile_up_behind_a_silent_client() {
    struct Caller;
    impl Wake for Caller {
        fn wake(self: Arc<Self>) {}
    }
    let ca = Ca::new();
    let acceptor = on_request(&ca).handshake_timeout(None).build().unwrap();
    let (_peer, server) = scripted_alice(&ca, &acceptor).await;
    let callers = [(); 100].map(|()| Arc::new(Caller));
    for caller in &callers {
        let waker = Waker::from(Arc::clone(caller));
        let asking = std::pin::pin!(server.control().request_client_certificate());
        assert!(asking.poll(&mut Context::from_waker(&waker)).is_pending());
    }
    assert_eq!(callers.iter().filter(|caller| Arc::strong_count(caller) > 1).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_certificate_revoked_since_the_handshake_ends_the_connection() {
    let ca = Ca::new();
    let trusted = Reloadable::new(roots(&ca));
    let acceptor = on_request(&ca).roots(trusted.clone()).build().unwrap();
    let (mut peer, mut server) = scripted_alice(&ca, &acceptor).await;
    let mallory = ca.issue(Spec::client("mallory"));
    trusted.set(roots(&ca).with_crls(ca.crl(&[mallory.serial()]).der()).unwrap());
    peer.settings.identity = Some(mallory);
    assert!(matches!(error_of(ask(&mut server, answer(&mut peer)).await), Error::Certificate(_)));
    assert_eq!(peer.expect_alert().await, alert::CERTIFICATE_REVOKED);
    assert!(server.info().peer_certificates().is_none() && server.write_all(b"!").await.is_err());
}

#[tokio::test(start_paused = true)]
async fn only_tickets_issued_afterwards_carry_the_identity() {
    let ca = Ca::new();
    let acceptor = on_request(&ca).build().unwrap();
    let (mut peer, mut server) = scripted_alice(&ca, &acceptor).await;
    server.write_u8(1).await.unwrap();
    let before = peer.recv_ticket().await;
    ask(&mut server, answer(&mut peer)).await.unwrap();
    server.flush().await.unwrap();
    assert_eq!(server.control().counters().tickets_sent, 2);
    server.write_u8(1).await.unwrap();
    let after = peer.recv_ticket().await;
    assert_ne!(before.secret, after.secret);
    for (ticket, name) in [(before, None), (after, Some("alice"))] {
        let (_peer, mut server) = from_scripted(&acceptor, |s| s.psks = vec![ticket]).await;
        assert!(server.info().resumed());
        assert_eq!(peer_name(server.info()).as_deref(), name);
        assert_eq!(ask(&mut server, async {}).await.ok().flatten().as_deref(), name);
    }
}

#[tokio::test(start_paused = true)]
async fn held_tickets_stay_held_and_then_carry_the_identity() {
    let ca = Ca::new();
    let acceptor = on_request(&ca).build().unwrap();
    let connector = willing(&ca).identity(identity(&ca.client("alice"))).build().unwrap();
    let (mut client, mut server) = connect(&connector, &acceptor).await;
    assert!(ask_reader(&mut server, &mut client).await.unwrap());
    server.flush().await.unwrap();
    assert_eq!(server.control().counters().tickets_sent, 0);
    round_trip(&mut client, &mut server, 10).await;
    let [_, info] = visit(&connector, &acceptor).await;
    assert_eq!((info.resumed(), peer_name(&info).as_deref()), (true, Some("alice")));
}

/// This is all that hyper does for a stream while a handler leaves the request's body unread.
#[tokio::test(start_paused = true)]
async fn an_owner_that_only_flushes_when_woken_reaches_an_answer_behind_much_data() {
    let ca = Ca::new();
    let connector = willing(&ca).identity(identity(&ca.client("alice"))).build().unwrap();
    let (mut client, mut server) = connect(&connector, &on_request(&ca).build().unwrap()).await;
    client.write_all(&pattern(900_000)).await.unwrap();
    let (_client, control) = (client.into_background(), server.control().clone());
    tokio::spawn(std::future::poll_fn(move |cx| {
        assert!(std::pin::pin!(server.flush()).poll(cx).is_ready());
        std::task::Poll::<()>::Pending
    }));
    assert!(control.request_client_certificate().await.unwrap().is_some());
}
