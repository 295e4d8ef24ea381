//! Connecting by host and port, and what TCP makes of the handshake.

use std::io::ErrorKind;
use std::time::Duration;

use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::ours::{self, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::transport::{Direction, pipe, tap};
use tls13_testkit::{bounded, rustls_peer};
use tokio::net::TcpListener;
use tokio_tls13::{Error, TlsListener, UsageError};

#[tokio::test]
async fn one_call_resolves_connects_without_delay_and_shakes_hands() {
    let (connector, acceptor) = ours::defaults();
    let mut listener = TlsListener::bind(ANY_PORT, acceptor).await.unwrap();
    for host in ["localhost", "127.0.0.1"] {
        let port = listener.local_addr().port();
        let mut client = bounded(connector.connect_tcp(host, port)).await.unwrap();
        let (mut server, _) = bounded(listener.accept()).await.unwrap();
        round_trip(&mut client, &mut server, 10).await;
        assert!(client.get_ref().nodelay().unwrap());
        assert_eq!(client.info().server_name(), Some(host));
        #[cfg(unix)]
        {
            use std::os::fd::{AsFd, AsRawFd};
            let descriptor = client.get_ref().as_raw_fd();
            assert_eq!([client.as_raw_fd(), client.as_fd().as_raw_fd()], [descriptor; 2]);
        }
    }
}

#[tokio::test]
async fn each_step_names_its_own_failure() {
    let connector = ours::client(&Ca::new()).handshake_timeout(Duration::from_millis(200));
    let connector = connector.build().unwrap();
    let silent = TcpListener::bind(ANY_PORT).await.unwrap();
    let port = silent.local_addr().unwrap().port();
    let error = ours::error_of(bounded(connector.connect_tcp("127.0.0.1", port)).await);
    assert!(matches!(error, Error::TimedOut(_)), "{error}");

    // A socket that is bound and does not listen keeps its port, and refuses connections.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(ANY_PORT.parse().unwrap()).unwrap();
    let port = closed.local_addr().unwrap().port();
    let error = bounded(connector.connect_tcp("127.0.0.1", port)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
    assert!(error.to_string().contains(&format!("connect to 127.0.0.1:{port}")), "{error}");

    for host in ["localhost:443", "https://localhost", ""] {
        let error = ours::error_of(connector.connect_tcp(host, port).await);
        assert!(matches!(error, Error::Usage(UsageError::InvalidServerName(_))), "{error}");
    }
}

/// Whatever the server sends carries the ACK for Finished. Without one, Nagle's algorithm holds the
/// client's first request until the delayed ACK, 40 ms later.
#[tokio::test]
async fn a_server_answers_the_finished_of_a_client_that_does_not_resume() {
    let ca = Ca::new();
    let connector = ours::client(&ca).resumption(false).build().unwrap();
    let acceptor = ours::server(&ca).hold_tickets(false).build().unwrap();
    let (mut client, server) = ours::connect(&connector, &acceptor).await;
    assert_eq!(server.control().counters().tickets_sent, 2);
    round_trip(&mut client, &mut { server }, 1).await;
    assert!(!ours::connect(&connector, &acceptor).await.0.info().resumed());

    let (near, far) = pipe();
    let (far, seen) = tap(far);
    let (connect, accept) =
        (connector.connect("localhost", near), rustls_peer::acceptor(&ca.server()).accept(far));
    let (mut client, mut server) =
        bounded(async { tokio::try_join!(connect, accept) }).await.unwrap();
    let before_any_request = seen.offset(Direction::Write);
    round_trip(&mut client, &mut server, 1).await;
    assert!(client.control().counters().tickets_received > 0);
    // Only the record with the reply came later.
    assert_eq!(seen.offset(Direction::Write) - before_any_request, 5 + 1 + 1 + 16);
}
