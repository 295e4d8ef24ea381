//! Shutdown, truncation and fatal errors.

use std::io::ErrorKind;
use std::time::Duration;

use tls13_testkit::ours::error_of;
use tls13_testkit::scripted::{Message, Stop, alert};
use tls13_testkit::transport::{Direction, pipe, tcp_pair};
use tls13_testkit::{bounded, pattern};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, duplex};
use tokio::time::Instant;
use tokio_tls13::{Alert, Error};

use crate::support::*;

const LIMIT: Duration = Duration::from_secs(5);

#[tokio::test(start_paused = true)]
async fn shutdown_sends_one_close_notify_however_often_it_is_called() {
    for role in ROLES {
        let (mut tls, mut peer, wire) = Setup::new().watched(role).await;
        wire.stall_at(Direction::Write, wire.offset(Direction::Write) + 3);
        assert!(stays_pending(tls.shutdown()).await);
        wire.resume(Direction::Write);
        for _ in 0..3 {
            bounded(tls.shutdown()).await.unwrap();
        }
        assert_eq!(peer.recv_to_end().await, Stop::Alert(alert::CLOSE_NOTIFY));
        assert_eq!(peer.recv_record().await, Err(Stop::Closed));
        assert_eq!(wire.counts().shutdowns, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_does_not_wait_for_the_peer_and_leaves_reading_open() {
    for role in ROLES {
        let (mut tls, mut peer, _) = Setup::new().watched(role).await;
        peer.send_data("!").await;
        tls.read_u8().await.unwrap();
        let start = Instant::now();
        tls.write_all(b"request").await.unwrap();
        tls.shutdown().await.unwrap();
        assert_eq!(start.elapsed(), Duration::ZERO);
        assert_eq!(tls.write(b"more").await.unwrap_err().kind(), ErrorKind::BrokenPipe);

        peer.send(Message::KeyUpdate(1)).await;
        peer.send_data(pattern(100)).await;
        peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
        expect_pattern_to_end(&mut tls, 100).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_peers_close_leaves_writing_open_and_what_follows_it_is_ignored() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Server).await;
    peer.queue(Message::alert(alert::CLOSE_NOTIFY));
    peer.queue(Message::data("too late"));
    peer.send(Message::Raw(b"not even a record".to_vec())).await;
    for _ in 0..2 {
        expect_pattern_to_end(&mut tls, 0).await;
    }
    tls.write_all(b"reply").await.unwrap();
    assert_eq!(peer.recv_data(5).await.unwrap(), b"reply");
}

#[tokio::test(start_paused = true)]
async fn shutdown_succeeds_when_the_peer_left_after_taking_all_the_data() {
    for role in ROLES {
        let (mut tls, mut peer, _) = Setup::new().watched(role).await;
        tls.write_all(b"all").await.unwrap();
        peer.recv_data(3).await.unwrap();
        drop(peer);
        bounded(tls.shutdown()).await.unwrap();
        bounded(tls.shutdown()).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn shutdown_fails_when_data_went_unsent() {
    let (mut tls, _peer, wire) = Setup::new().watched(Role::Client).await;
    wire.stall(Direction::Write);
    tls.write_all(b"stranded").await.unwrap();
    wire.fail_at(Direction::Write, 0, ErrorKind::ConnectionReset);
    // A read meets the error first. It is kept for those whom it concerns.
    assert!(stays_pending(tls.read_u8()).await);
    wire.resume(Direction::Write);
    for _ in 0..2 {
        assert_eq!(bounded(tls.shutdown()).await.unwrap_err().kind(), ErrorKind::ConnectionReset);
        assert_eq!(bounded(tls.flush()).await.unwrap_err().kind(), ErrorKind::ConnectionReset);
    }
}

#[tokio::test(start_paused = true)]
async fn a_graceful_close_waits_for_the_peers_close_notify() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    let start = Instant::now();
    let closing = async { tls.close_gracefully(LIMIT).await.map(|()| start.elapsed()) };
    let (waited, ()) = tokio::join!(closing, async {
        assert_eq!(peer.expect_alert().await, alert::CLOSE_NOTIFY);
        peer.send_data("discarded").await;
        tokio::time::sleep(LIMIT / 2).await;
        peer.send(Message::alert(alert::CLOSE_NOTIFY)).await;
    });
    assert_eq!(waited.unwrap(), LIMIT / 2);
}

#[tokio::test(start_paused = true)]
async fn a_graceful_close_fails_at_its_bound_or_when_the_peer_just_leaves() {
    let (mut tls, peer, _) = Setup::new().watched(Role::Client).await;
    let start = Instant::now();
    assert_eq!(tls.close_gracefully(LIMIT).await.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(start.elapsed(), LIMIT);
    drop(peer);
    assert_eq!(tls.close_gracefully(LIMIT).await.unwrap_err().kind(), ErrorKind::UnexpectedEof);
}

#[tokio::test(start_paused = true)]
async fn two_ends_with_full_buffers_can_both_close_gracefully() {
    let setup = Setup::new();
    let (mut client, mut server) =
        tls13_testkit::ours::connect_over(&setup.connector, &setup.acceptor, duplex(4096)).await;
    let data = pattern(1 << 20);
    let fill = async { tokio::join!(client.write_all(&data), server.write_all(&data)) };
    assert!(stays_pending(fill).await);
    tokio::try_join!(client.close_gracefully(LIMIT), server.close_gracefully(LIMIT)).unwrap();
}

#[tokio::test(start_paused = true)]
async fn eof_without_close_notify_gives_all_the_data_and_then_unexpected_eof() {
    for role in ROLES {
        let (mut tls, mut theirs) = Setup::new().with_rustls(role, pipe()).await;
        theirs.write_all(&pattern(50_000)).await.unwrap();
        theirs.flush().await.unwrap();
        drop(theirs);
        expect_pattern(&mut tls, 50_000).await;
        for _ in 0..2 {
            assert_eq!(tls.read(&mut [0]).await.unwrap_err().kind(), ErrorKind::UnexpectedEof);
            assert!(matches!(error_of(tls.fill_buf().await), Error::Truncated));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_option_makes_eof_clean_only_at_a_record_boundary() {
    let setup = Setup::with(|client| client.dangerous_eof_without_close_notify(true), |it| it);
    let half_a_message = Message::Record(tls13_testkit::scripted::content::HANDSHAKE, vec![24, 0]);
    for (tail, is_clean) in
        [(Message::Raw(vec![]), true), (Message::Raw(vec![23]), false), (half_a_message, false)]
    {
        let (mut tls, mut peer, _) = setup.watched(Role::Client).await;
        peer.queue(Message::data("whole"));
        peer.send(tail).await;
        drop(peer);
        let mut data = Vec::new();
        assert_eq!(tls.read_to_end(&mut data).await.is_ok(), is_clean);
        assert_eq!(data, b"whole");
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_a_stream_in_any_form_never_looks_like_a_complete_transfer() {
    let forms: [fn(tls13_testkit::ours::Piped); 3] =
        [drop, |tls| drop(tls.into_split()), |tls| drop(tls.into_background())];
    for drop_it in forms {
        let (mut tls, mut theirs) = Setup::new().with_rustls(Role::Server, pipe()).await;
        tls.write_all(b"the first half").await.unwrap();
        drop_it(tls);
        let mut data = Vec::new();
        let error = bounded(theirs.read_to_end(&mut data)).await.unwrap_err();
        assert_eq!((error.kind(), &*data), (ErrorKind::UnexpectedEof, &b"the first half"[..]));
    }
}

fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::AlertReceived { alert: Alert::CERTIFICATE_REQUIRED, .. })
}

#[tokio::test(start_paused = true)]
async fn a_failed_write_reports_the_peers_alert() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    // After a read, writes leave reading to the application, so only the failure finds the alert.
    peer.send_data("1").await;
    tls.read_u8().await.unwrap();
    peer.queue(Message::data("2"));
    peer.send(Message::alert(alert::CERTIFICATE_REQUIRED)).await;
    drop(peer);
    assert!(is_refusal(&error_of(bounded(tls.write(b"request")).await)));
    assert_eq!(tls.read_u8().await.unwrap(), b'2');
}

#[tokio::test]
async fn an_upload_over_tcp_to_a_server_that_refuses_us_fails_with_its_alert() {
    let setup = Setup::new();
    let strict = tls13_testkit::rustls_peer::Options::new().require_client(&setup.ca);
    let (near, far) = tcp_pair().await;
    let server = tokio::spawn(strict.acceptor(&setup.ca.server()).accept(far));
    let mut tls = setup.ours(Role::Client, near).await.unwrap();
    assert!(is_refusal(&error_of(bounded(tls.write_all(&vec![0; 64 << 20])).await)));
    assert!(server.await.unwrap().is_err());
}

#[tokio::test(start_paused = true)]
async fn after_the_peers_alert_every_call_fails_and_nothing_is_sent() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    wire.stall(Direction::Write);
    tls.write_all(b"left behind").await.unwrap();
    peer.send(Message::alert(alert::CERTIFICATE_REQUIRED)).await;
    assert!(is_refusal(&error_of(bounded(tls.flush()).await)));
    wire.resume(Direction::Write);
    assert_every_call_fails(&mut tls, is_refusal).await;
    assert!(is_quiet(&mut peer).await);
}

#[tokio::test(start_paused = true)]
async fn after_a_bad_record_every_call_fails_and_one_alert_is_sent() {
    for found_by_write in [false, true] {
        let (mut tls, mut peer, _) = Setup::new().watched(Role::Server).await;
        let mut forged = peer.seal(Message::data("forged"));
        forged[7] ^= 1;
        peer.queue(Message::Raw(forged));
        peer.send_data("never delivered").await;
        let first = if found_by_write { tls.write(b"x").await } else { tls.read(&mut [0]).await };
        assert!(first.is_err());
        assert_eq!(peer.expect_alert().await, alert::BAD_RECORD_MAC);
        assert_every_call_fails(&mut tls, |it| it.alert() == Some(Alert::BAD_RECORD_MAC)).await;
        assert!(is_quiet(&mut peer).await && peer.data.is_empty());
    }
}

async fn assert_every_call_fails(tls: &mut Watched, is_expected: fn(&Error) -> bool) {
    let errors = [
        error_of(tls.read(&mut [0]).await),
        error_of(tls.fill_buf().await),
        error_of(tls.write(b"x").await),
        error_of(tls.flush().await),
        error_of(tls.shutdown().await),
        error_of(tls.close_gracefully(LIMIT).await),
    ];
    assert!(errors.iter().all(is_expected), "{errors:?}");
}
