//! `TlsListener`.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use tls13_testkit::loopback::{ANY_PORT, bind_reporting, connect, patient_listener, until_closed};
use tls13_testkit::pki::Ca;
use tls13_testkit::{PATIENCE, bounded, ours, poll_once, rustls_peer};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task::{JoinSet, yield_now};
use tokio::time::{sleep, timeout};
use tokio_tls13::{Error, KeyLog, ListenerError, TlsListener};
use tokio_util::sync::CancellationToken;

#[tokio::test]
async fn gives_a_rustls_client_with_its_address_and_nodelay() {
    let ca = Ca::new();
    let mut listener = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let tcp = TcpStream::connect(listener.local_addr()).await.unwrap();
    let address = tcp.local_addr().unwrap();
    // Nobody is in `accept` during this handshake.
    let client = rustls_peer::connector(&ca).connect(rustls_peer::name("localhost"), tcp);
    let mut client = bounded(client).await.unwrap();

    let (mut server, peer) = bounded(listener.accept()).await.unwrap();
    assert_eq!(peer, address);
    assert!(server.get_ref().unwrap().tcp().unwrap().nodelay().unwrap());
    ours::round_trip(&mut client, &mut server, 100_000).await;
}

/// Nagle's algorithm holds the request back until the client's Finished has been acknowledged.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_first_request_of_a_client_without_nodelay_waits_for_no_delayed_ack() {
    let ca = Ca::new();
    let mut listener = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let tcp = TcpStream::connect(listener.local_addr()).await.unwrap();
    let client = rustls_peer::connector(&ca).connect(rustls_peer::name("localhost"), tcp);
    let mut client = bounded(client).await.unwrap();
    let (server, _) = bounded(listener.accept()).await.unwrap();

    client.write_all(b"request").await.unwrap();
    let socket = std::os::fd::AsFd::as_fd(server.get_ref().unwrap().tcp().unwrap());
    let socket = std::net::TcpStream::from(socket.try_clone_to_owned().unwrap());
    assert_eq!(socket.peek(&mut [0]).unwrap(), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn runs_handshakes_on_several_threads_at_once() {
    let ca = Ca::new();
    // The first handshake to log a secret holds its thread until a second does too.
    let meeting = Arc::new((Mutex::new((0, false)), Condvar::new()));
    let seen = Arc::clone(&meeting);
    let (entered, mut first_is_inside) = tokio::sync::mpsc::unbounded_channel();
    let log = KeyLog::new(move |_| {
        let (state, changed) = &*seen;
        let mut state = state.lock().unwrap();
        state.0 += 1;
        changed.notify_all();
        _ = entered.send(());
        let (mut state, wait) = tokio::task::block_in_place(|| {
            changed.wait_timeout_while(state, PATIENCE / 2, |state| state.0 < 2).unwrap()
        });
        state.1 |= wait.timed_out();
    });
    let acceptor = ours::server(&ca).handshake_timeout(None).dangerous_key_log(log);
    let listener = TlsListener::bind(ANY_PORT, acceptor.build().unwrap()).await.unwrap();
    let tls = ours::client(&ca).handshake_timeout(None).build().unwrap();
    let second = async {
        first_is_inside.recv().await;
        connect(&tls, listener.local_addr()).await
    };
    tokio::try_join!(connect(&tls, listener.local_addr()), second).unwrap();
    assert!(!meeting.0.lock().unwrap().1, "one handshake waited for the other");
}

#[tokio::test]
async fn reports_a_failed_handshake_and_goes_on() {
    let ca = Ca::new();
    let (mut listener, mut reports) = bind_reporting(patient_listener(&ca)).await;
    let mut plain = TcpStream::connect(listener.local_addr()).await.unwrap();
    plain.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();

    let report = bounded(reports.recv()).await.unwrap();
    let address = plain.local_addr().unwrap();
    assert!(matches!(report, ListenerError::Handshake { peer, .. } if peer == address));
    assert!(matches!(Error::find(&report), Some(Error::PlainHttp)));
    assert!(report.to_string().contains("plain HTTP"), "{report}");

    let tls = ours::client(&ca).build().unwrap();
    let _client = connect(&tls, listener.local_addr()).await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
}

#[tokio::test]
async fn survives_panics_in_a_hook_and_in_the_callback() {
    let ca = Ca::new();
    let once = std::sync::Once::new();
    let log = KeyLog::new(move |_| {
        let mut is_first = false;
        once.call_once(|| is_first = true);
        assert!(!is_first, "a hook's panic");
    });
    let (sender, mut reports) = tokio::sync::mpsc::unbounded_channel();
    let builder = TlsListener::builder(ours::server(&ca).dangerous_key_log(log).build().unwrap());
    let builder = builder.on_error(move |error| {
        sender.send(error).unwrap();
        panic!("the callback's panic");
    });
    let mut listener = builder.bind(ANY_PORT).await.unwrap();
    let tls = ours::client(&ca).build().unwrap();

    assert!(connect(&tls, listener.local_addr()).await.is_err());
    assert!(bounded(reports.recv()).await.unwrap().to_string().contains("a hook's panic"));
    let _client = connect(&tls, listener.local_addr()).await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
}

#[tokio::test]
async fn evicts_the_oldest_handshake_at_the_cap() {
    let ca = Ca::new();
    let (mut listener, mut reports) = bind_reporting(patient_listener(&ca).max_pending(2)).await;
    let mut oldest = TcpStream::connect(listener.local_addr()).await.unwrap();
    let middle = TcpStream::connect(listener.local_addr()).await.unwrap();
    let newest = TcpStream::connect(listener.local_addr()).await.unwrap();

    let (report, address) = (bounded(reports.recv()).await.unwrap(), oldest.local_addr().unwrap());
    assert!(matches!(report, ListenerError::Evicted { peer, .. } if peer == address));
    assert_eq!(until_closed(&mut oldest).await, b"");
    let tls = ours::client(&ca).build().unwrap();
    for tcp in [middle, newest] {
        let _client = bounded(tls.connect("localhost", tcp)).await.unwrap();
        assert!(bounded(listener.accept()).await.is_some());
    }
    assert!(reports.is_empty());
}

#[tokio::test]
async fn cancelling_accept_at_every_turn_loses_no_connection() {
    let ca = Ca::new();
    let mut listener = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let (tls, address) = (ours::client(&ca).build().unwrap(), listener.local_addr());
    let mut clients = JoinSet::new();
    for tls in vec![tls; 20] {
        clients.spawn(async move { connect(&tls, address).await.unwrap() });
    }
    let mut peers = BTreeSet::new();
    bounded(async {
        while peers.len() < 20 {
            peers.extend(poll_once(listener.accept()).await.flatten().map(|(_, peer)| peer));
            yield_now().await;
        }
    })
    .await;
    let clients = clients.join_all().await;
    assert_eq!(peers, clients.iter().map(|tls| tls.get_ref().local_addr().unwrap()).collect());
}

#[tokio::test]
async fn stops_accepting_while_too_many_connections_are_unclaimed() {
    let ca = Ca::new();
    let acceptor = ours::server(&ca).handshake_timeout(None).hold_tickets(false).build().unwrap();
    let (mut listener, reports) = bind_reporting(TlsListener::builder(acceptor)).await;
    let tls = ours::client(&ca).handshake_timeout(None).build().unwrap();
    let (address, mut clients) = (listener.local_addr(), Vec::new());
    for _ in 0..64 {
        // A ticket shows that the server has finished too.
        let mut client = connect(&tls, address).await.unwrap();
        bounded(async {
            while client.control().counters().tickets_received == 0 {
                poll_once(tokio::io::AsyncReadExt::read_u8(&mut client)).await;
                yield_now().await;
            }
        })
        .await;
        clients.push(client);
    }
    let mut extra = Box::pin(connect(&tls, address));
    assert!(timeout(Duration::from_millis(200), &mut extra).await.is_err());

    bounded(listener.accept()).await.unwrap();
    let _extra = extra.await.unwrap();
    for _ in 0..64 {
        bounded(listener.accept()).await.unwrap();
    }
    assert!(reports.is_empty());
}

async fn until_refused(address: std::net::SocketAddr) {
    bounded(async {
        while TcpStream::connect(address).await.is_ok() {
            sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

#[tokio::test]
async fn shutdown_closes_the_port_and_still_gives_begun_and_finished_handshakes() {
    let (ca, token) = (Ca::new(), CancellationToken::new());
    let builder = patient_listener(&ca).shutdown_on(token.clone().cancelled_owned());
    let mut listener = builder.shutdown_grace(Duration::MAX).bind(ANY_PORT).await.unwrap();
    let tls = ours::client(&ca).build().unwrap();
    let begun = TcpStream::connect(listener.local_addr()).await.unwrap();
    let _finished = connect(&tls, listener.local_addr()).await.unwrap();

    token.cancel();
    until_refused(listener.local_addr()).await;
    let _late = bounded(tls.connect("localhost", begun)).await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
    assert!(bounded(listener.accept()).await.is_some());
    assert!(bounded(listener.accept()).await.is_none());
    assert!(bounded(listener.accept()).await.is_none());
}

#[tokio::test]
async fn a_silent_client_holds_a_shutdown_up_only_for_the_grace() {
    let (ca, token) = (Ca::new(), CancellationToken::new());
    let builder = patient_listener(&ca).shutdown_on(token.clone().cancelled_owned());
    let (mut listener, mut reports) = bind_reporting(builder).await;
    let mut silent = TcpStream::connect(listener.local_addr()).await.unwrap();
    let _later = connect(&ours::client(&ca).build().unwrap(), listener.local_addr()).await.unwrap();
    bounded(listener.accept()).await.unwrap();

    token.cancel();
    assert!(bounded(listener.accept()).await.is_none());
    assert!(matches!(reports.try_recv(), Ok(ListenerError::Evicted { .. })));
    assert_eq!(until_closed(&mut silent).await, b"");
}

#[tokio::test]
async fn dropping_it_closes_the_port_and_unfinished_handshakes() {
    let ca = Ca::new();
    let listener = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let address = listener.local_addr();
    let mut silent = TcpStream::connect(address).await.unwrap();
    let _later = connect(&ours::client(&ca).build().unwrap(), address).await.unwrap();

    drop(listener);
    assert_eq!(until_closed(&mut silent).await, b"");
    until_refused(address).await;
}

#[tokio::test]
async fn refuses_a_cap_of_zero_and_a_port_in_use() {
    let ca = Ca::new();
    let error = patient_listener(&ca).max_pending(0).bind(ANY_PORT).await.unwrap_err();
    assert!(error.to_string().contains("max_pending"), "{error}");
    let first = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let error = patient_listener(&ca).bind(first.local_addr()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AddrInUse);
}
