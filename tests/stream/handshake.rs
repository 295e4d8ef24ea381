//! The handshake's deadline, its writes, and its failures.

use std::io::ErrorKind;
use std::time::Duration;

use tls13_testkit::ours::{error_of, round_trip, try_connect_over};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{self, rustls};
use tls13_testkit::scripted::alert;
use tls13_testkit::transport::{Direction, pipe, tap};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio::time::{Instant, sleep, timeout};
use tokio_tls13::{Alert, Error};

use crate::support::*;

fn with_timeout(limit: Option<Duration>) -> Setup {
    Setup::with(|it| it.handshake_timeout(limit), |it| it.handshake_timeout(limit))
}

#[tokio::test(start_paused = true)]
async fn the_deadline_is_ten_seconds_unless_it_is_changed() {
    for (setup, seconds) in [(Setup::new(), 10), (with_timeout(Some(Duration::from_secs(3))), 3)] {
        for role in ROLES {
            let ((near, _silent), start) = (pipe(), Instant::now());
            let outcome = bounded(setup.ours(role, near)).await;
            assert_eq!(outcome.as_ref().unwrap_err().kind(), ErrorKind::TimedOut);
            assert!(matches!(error_of(outcome), Error::TimedOut(_)));
            assert_eq!(start.elapsed(), Duration::from_secs(seconds));
        }
    }
}

/// An idle runtime with a paused clock skips ahead to the next timer, so none may be left.
#[tokio::test(start_paused = true)]
async fn a_finished_handshake_leaves_no_timer_to_move_a_paused_clock() {
    let (setup, (near, far), start) = (Setup::new(), pipe(), Instant::now());
    let _ends =
        tokio::try_join!(setup.ours(Role::Client, near), setup.ours(Role::Server, far)).unwrap();
    let (done, idling) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(50));
        done.send(())
    });
    idling.await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_can_be_turned_off() {
    let setup = with_timeout(None);
    for role in ROLES {
        let (near, far) = pipe();
        let late = async {
            sleep(Duration::from_secs(86_400)).await;
            setup.rustls(role, far).await
        };
        let (tls, mut theirs) = tokio::join!(setup.ours(role, near), late);
        round_trip(&mut tls.unwrap(), &mut theirs, 10).await;
    }
}

#[test]
fn without_a_deadline_the_runtime_needs_no_timer() {
    let setup =
        Setup::with(|it| it.handshake_timeout(None), |it| it.handshake_timeout(None).tickets(0));
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let (near, far) = pipe();
        let both = tokio::try_join!(setup.ours(Role::Client, near), setup.ours(Role::Server, far));
        let (mut client, mut server) = both.unwrap();
        client.write_all(&[0; 100_000]).await.unwrap();
        client.flush().await.unwrap();
        client.shutdown().await.unwrap();
        assert_eq!(server.read_to_end(&mut Vec::new()).await.unwrap(), 100_000);
    });
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_trickles_does_not_extend_the_deadline() {
    let (setup, (near, mut far), start) = (Setup::new(), pipe(), Instant::now());
    tokio::spawn(async move {
        for byte in [22, 3, 1, 1, 0].into_iter().chain([1; 100]) {
            drop(far.write_u8(byte).await);
            sleep(Duration::from_millis(900)).await;
        }
    });
    assert!(matches!(error_of(setup.acceptor.accept(near).await), Error::TimedOut(_)));
    assert_eq!(start.elapsed(), Duration::from_secs(10));
}

#[tokio::test(start_paused = true)]
async fn the_deadline_covers_a_last_flight_that_the_server_does_not_take() {
    let (setup, (near, far), start) = (Setup::new(), pipe(), Instant::now());
    let (near, wire) = tap(near);
    let mut peer = setup.peer(Role::Client, far);
    let (outcome, ()) = tokio::join!(bounded(setup.ours(Role::Client, near)), async {
        peer.recv_flight().await.unwrap();
        wire.stall(Direction::Write);
        sleep(Duration::from_secs(4)).await;
        peer.send_flight(|_| {}).await;
    });
    assert!(matches!(error_of(outcome), Error::TimedOut(_)));
    assert_eq!(start.elapsed(), Duration::from_secs(10));
}

#[tokio::test(start_paused = true)]
async fn the_deadline_ends_with_the_handshake() {
    let (mut tls, mut theirs) = Setup::new().with_rustls(Role::Server, pipe()).await;
    assert!(timeout(Duration::from_secs(3600), tls.read_u8()).await.is_err());
    round_trip(&mut tls, &mut theirs, 10).await;
}

#[tokio::test(start_paused = true)]
async fn each_flight_is_one_write() {
    let setup = Setup::new();
    // The second round resumes.
    for (role, resumed) in ROLES.into_iter().flat_map(|role| [(role, false), (role, true)]) {
        let (near, far) = pipe();
        let (near, wire) = tap(near);
        let (mut tls, mut theirs) = setup.with_rustls(role, (near, far)).await;
        assert_eq!(tls.info().resumed(), resumed);
        let flights = if role == Role::Client { 2 } else { 1 };
        assert_eq!((wire.counts().flights, wire.counts().writes), (flights, flights), "{role:?}");
        round_trip(&mut tls, &mut theirs, 1).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_and_a_client_certificate_still_take_one_write_a_flight() {
    let ca = Ca::new();
    let connector = ours::client(&ca).identity(ours::identity(&ca.client("a"))).build().unwrap();
    let options = rustls_peer::Options::new().group(rustls::NamedGroup::secp384r1);
    let acceptor = options.require_client(&ca).acceptor(&ca.server());
    let (near, far) = pipe();
    let (near, wire) = tap(near);
    let (tls, _) =
        tokio::try_join!(connector.connect("localhost", near), acceptor.accept(far)).unwrap();
    assert!(tls.info().retried());
    assert_eq!((wire.counts().flights, wire.counts().writes), (3, 3));
}

#[tokio::test(start_paused = true)]
async fn a_fallible_accept_hands_the_transport_back() {
    let (near, mut far) = pipe();
    far.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    let failure = Setup::new().acceptor.accept(near).into_fallible().await.unwrap_err();
    assert!(matches!(Error::find(&failure), Some(Error::PlainHttp)));
    let (_, mut near) = failure.into_parts();
    near.write_all(b"still open").await.unwrap();
    drop(near);
    let mut answer = Vec::new();
    far.read_to_end(&mut answer).await.unwrap();
    assert!(answer.ends_with(b"still open"));
}

#[tokio::test(start_paused = true)]
async fn a_fallible_connect_hands_the_transport_back_however_it_fails() {
    let setup = Setup::new();
    for (name, kind) in
        [("not a name", ErrorKind::InvalidInput), ("localhost", ErrorKind::TimedOut)]
    {
        let (near, mut far) = pipe();
        let failure = setup.connector.connect(name, near).into_fallible().await.unwrap_err();
        assert_eq!(failure.error().kind(), kind);
        far.write_u8(7).await.unwrap();
        assert_eq!(failure.into_parts().1.read_u8().await.unwrap(), 7);
    }
}

#[tokio::test(start_paused = true)]
async fn the_futures_borrow_neither_acceptor_nor_connector_nor_name() {
    let (setup, (near, far)) = (Setup::new(), pipe());
    let connect = setup.connector.connect(&*String::from("localhost"), near).into_fallible();
    let accept = setup.acceptor.accept(far).into_fallible();
    drop(setup);
    let (client, server) = tokio::try_join!(tokio::spawn(connect), tokio::spawn(accept)).unwrap();
    round_trip(&mut client.unwrap(), &mut server.unwrap(), 10).await;
}

#[tokio::test(start_paused = true)]
async fn a_refusal_reaches_the_other_end_over_a_one_byte_pipe() {
    let (setup, strangers) = (Setup::new(), Setup::new());
    let (client, server) = try_connect_over(&setup.connector, &strangers.acceptor, duplex(1)).await;
    assert!(matches!(error_of(client), Error::Certificate(_)));
    assert!(matches!(error_of(server), Error::AlertReceived { alert: Alert::UNKNOWN_CA, .. }));
}

#[tokio::test(start_paused = true)]
async fn an_alert_reaches_a_peer_that_reads_only_once_its_flight_is_taken() {
    let (setup, (near, far)) = (with_timeout(None), duplex(1));
    let mut peer = setup.peer(Role::Client, far);
    let (outcome, sent) = tokio::join!(bounded(setup.ours(Role::Client, near)), async {
        peer.recv_flight().await.unwrap();
        peer.send_flight(|message| {
            if message.is(tls13_testkit::scripted::kind::ENCRYPTED_EXTENSIONS) {
                message.repeat();
            }
        })
        .await;
        peer.expect_alert().await
    });
    assert!(matches!(error_of(outcome), Error::Protocol(_)));
    assert_eq!(sent, alert::UNEXPECTED_MESSAGE);
}

#[tokio::test(start_paused = true)]
async fn a_failure_waits_only_briefly_for_a_peer_that_does_not_take_its_alert() {
    let ((near, mut far), start) = (pipe(), Instant::now());
    let (near, wire) = tap(near);
    wire.stall(Direction::Write);
    far.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    assert!(matches!(error_of(Setup::new().acceptor.accept(near).await), Error::PlainHttp));
    assert_eq!(start.elapsed(), Duration::from_secs(1));
}

#[tokio::test(start_paused = true)]
async fn a_failed_handshake_write_reports_the_peers_alert_or_else_its_own_error() {
    for has_alert in [true, false] {
        let (near, mut far) = pipe();
        let (near, wire) = tap(near);
        wire.fail_at(Direction::Write, 10, ErrorKind::ConnectionReset);
        if has_alert {
            far.write_all(&[21, 3, 3, 0, 2, 2, alert::PROTOCOL_VERSION]).await.unwrap();
        }
        let outcome = within_polls(10, Setup::new().ours(Role::Client, near)).await;
        match has_alert {
            true => {
                assert!(matches!(
                    error_of(outcome),
                    Error::AlertReceived { alert: Alert::PROTOCOL_VERSION, .. }
                ))
            }
            false => assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ConnectionReset),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_names_what_was_awaited() {
    use tokio_tls13::Stage;

    let setup = Setup::new();
    let stage = |outcome| match error_of::<Watched>(outcome) {
        Error::TimedOut(stage) => stage,
        other => panic!("{other}"),
    };
    for role in ROLES {
        let (near, _silent) = pipe();
        assert_eq!(stage(setup.ours(role, tap(near).0).await), Stage::Hello);
    }

    let (near, far) = pipe();
    let mut unfinished = setup.peer(Role::Server, far);
    unfinished.send_flight(|_| {}).await;
    assert_eq!(stage(setup.ours(Role::Server, tap(near).0).await), Stage::Finished);

    let (near, _far) = pipe();
    let (near, wire) = tap(near);
    wire.stall(tls13_testkit::transport::Direction::Write);
    assert_eq!(stage(setup.ours(Role::Client, near).await), Stage::Sending);
}
