//! Where a listener's clients come from, and how many may be open.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::Duration;

use tls13_testkit::loopback::{ANY_PORT, connect, patient_listener};
use tls13_testkit::memory::{self, address};
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours, poll_once};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};
use tokio_tls13::{ListenerError, Source, TlsListener, Transport};

#[cfg(unix)]
#[tokio::test]
async fn one_listener_takes_a_unix_socket_and_several_addresses() {
    use tls13_testkit::pki::TempDir;
    use tls13_testkit::rustls_peer;
    use tokio::net::{UnixListener, UnixStream};

    let (ca, dir) = (Ca::new(), TempDir::new());
    let unix = UnixListener::bind(dir.file("tls.sock")).unwrap();
    let mut listener = patient_listener(&ca).source(unix).bind_all([ANY_PORT; 2]).await.unwrap();
    let &[first, second, last] = listener.local_addrs() else { panic!("{listener:?}") };
    assert_eq!((listener.local_addr(), last), (first, address("0.0.0.0:0")));

    for bound in [first, second] {
        let mut client = connect(&ours::client(&ca).build().unwrap(), bound).await.unwrap();
        let (server, peer) = bounded(listener.accept()).await.unwrap();
        assert_eq!(peer, client.get_ref().local_addr().unwrap());
        assert_eq!(server.info().local_addr(), Some(bound));
        let mut server = server.into_stream().unwrap();
        assert_eq!(server.get_ref().tcp().unwrap().local_addr().unwrap(), bound);
        ours::round_trip(&mut client, &mut server, 100).await;
    }

    let unix = UnixStream::connect(dir.file("tls.sock")).await.unwrap();
    let client = rustls_peer::connector(&ca).connect(rustls_peer::name("localhost"), unix);
    let mut client = bounded(client).await.unwrap();
    let (mut server, peer) = bounded(listener.accept()).await.unwrap();
    assert_eq!(peer, address("0.0.0.0:0"));
    assert!(server.get_ref().unwrap().unix().unwrap().peer_cred().is_ok());
    ours::round_trip(&mut client, &mut server, 100_000).await;
}

#[cfg(unix)]
#[tokio::test]
async fn an_inherited_socket_keeps_the_clients_that_were_already_queued() {
    let ca = Ca::new();
    let parents = std::net::TcpListener::bind(ANY_PORT).unwrap();
    let queued = TcpStream::connect(parents.local_addr().unwrap()).await.unwrap();
    let descriptor = std::os::fd::OwnedFd::from(parents.try_clone().unwrap());
    drop(parents);

    let inherited = std::net::TcpListener::from(descriptor);
    inherited.set_nonblocking(true).unwrap();
    let mut listener = patient_listener(&ca).listen(inherited.try_into().unwrap()).unwrap();
    let tls = ours::client(&ca).build().unwrap();
    let _client = bounded(tls.connect("localhost", queued)).await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
}

#[tokio::test(start_paused = true)]
async fn the_listener_ends_after_its_last_source_and_its_last_handshake() {
    let ca = Ca::new();
    let (mut listener, door, _) = memory::listen(patient_listener(&ca));
    let late = door.dial_from("192.0.2.7:77").await;
    drop(door);
    sleep(Duration::from_secs(5)).await;
    let _client = ours::client(&ca).build().unwrap().connect("localhost", late).await.unwrap();
    assert_eq!(bounded(listener.accept()).await.unwrap().1, address("192.0.2.7:77"));
    assert!(bounded(listener.accept()).await.is_none());
}

struct Broken;

impl Source for Broken {
    fn poll_transport(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<io::Result<Option<(Transport, SocketAddr)>>> {
        Poll::Ready(Err(io::Error::other("broken")))
    }
}

#[tokio::test(start_paused = true)]
async fn a_source_that_keeps_failing_is_reported_and_delays_no_other() {
    let ca = Ca::new();
    let (_listener, door, mut reports) = memory::listen(patient_listener(&ca).source(Broken));
    sleep(Duration::from_secs(1)).await;
    let (tls, start) = (ours::client(&ca).build().unwrap(), Instant::now());
    for _ in 0..3 {
        door.connect(&tls, "localhost").await.unwrap();
    }
    assert_eq!(start.elapsed(), Duration::ZERO);
    assert!(reports.len() < 20, "{} reports in a second", reports.len());
    assert!(matches!(reports.recv().await, Some(ListenerError::Accept { .. })));
}

#[tokio::test(start_paused = true)]
async fn at_max_connections_the_rest_stay_queued_and_each_gets_its_turn() {
    let ca = Ca::new();
    let builder = TlsListener::builder(ours::server(&ca).build().unwrap()).max_connections(2);
    let (mut listener, door, reports) = memory::listen(builder);
    let tls = ours::client(&ca).handshake_timeout(None).build().unwrap();
    let mut clients = Vec::new();
    for _ in 0..30 {
        clients.push(tokio::spawn(tls.connect("localhost", door.dial().await)));
    }
    let mut open = vec![bounded(listener.accept()).await.unwrap()];
    for served in 2..=30 {
        open.push(bounded(listener.accept()).await.unwrap());
        // This outlasts the deadline of a handshake.
        sleep(Duration::from_secs(20)).await;
        assert!(poll_once(listener.accept()).await.is_none());
        assert!(served + door.queued() >= 25, "{served} served and {} queued", door.queued());
        open.remove(0);
    }
    assert!(reports.is_empty());
}

#[tokio::test(start_paused = true)]
async fn silent_and_failed_clients_do_not_count_as_connections() {
    let ca = Ca::new();
    let (mut listener, door, _) = memory::listen(patient_listener(&ca).max_connections(1));
    let mut silent = Vec::new();
    for _ in 0..100 {
        silent.push(door.dial().await);
    }
    let tls = ours::client(&ca).build().unwrap();
    door.connect(&tls, "wrong.test").await.unwrap_err();
    let _client = door.connect(&tls, "localhost").await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
}

#[tokio::test(start_paused = true)]
async fn stalled_clients_do_not_fill_the_places_and_do_not_exceed_them_when_they_finish() {
    let ca = Ca::new();
    let (mut listener, door, _) = memory::listen(patient_listener(&ca).max_connections(2));
    let tls = ours::client(&ca).handshake_timeout(None).build().unwrap();
    let (mut stalled, start) = (Vec::new(), Instant::now());
    for _ in 0..50 {
        let mut client = tls.connect_early("localhost", door.dial().await).unwrap();
        client.flush().await.unwrap();
        stalled.push(client);
    }
    let _client = door.connect(&tls, "localhost").await.unwrap();
    let mut open = vec![bounded(listener.accept()).await.unwrap()];
    assert_eq!(start.elapsed(), Duration::ZERO);

    let _late = futures_util::future::join_all(stalled.into_iter().map(|it| it.finish())).await;
    for _ in 0..50 {
        open.push(bounded(listener.accept()).await.unwrap());
        sleep(Duration::from_secs(1)).await;
        assert!(poll_once(listener.accept()).await.is_none());
        open.remove(0);
    }
}

#[tokio::test]
#[ignore = "needs IPv6"]
async fn both_wildcard_addresses_can_share_a_port() {
    let port = tls13_testkit::process::free_port();
    let both = [format!("[::]:{port}"), format!("0.0.0.0:{port}")];
    let listener = patient_listener(&Ca::new()).shutdown_on(async {}).bind_all(&both).await;
    assert_eq!(listener.unwrap().local_addrs(), both.map(|text| address(&text)));
}

#[tokio::test]
async fn a_tcp_stream_counts_until_its_last_half_is_dropped() {
    let ca = Ca::new();
    let mut listener = patient_listener(&ca).max_connections(1).bind(ANY_PORT).await.unwrap();
    let (tls, bound) = (ours::client(&ca).build().unwrap(), listener.local_addr());
    let _first = connect(&tls, bound).await.unwrap();
    let (reader, writer) =
        bounded(listener.accept()).await.unwrap().0.into_stream().unwrap().into_split();
    let _control = reader.control().clone();

    drop(reader);
    let mut second = Box::pin(connect(&tls, bound));
    assert!(timeout(Duration::from_millis(200), &mut second).await.is_err());
    drop(writer);
    second.await.unwrap();
}

#[tokio::test]
async fn refuses_no_connections_no_source_and_an_address_in_use() {
    let ca = Ca::new();
    let error = patient_listener(&ca).max_connections(0).bind(ANY_PORT).await.unwrap_err();
    assert!(error.to_string().contains("max_connections"), "{error}");
    assert_eq!(patient_listener(&ca).start().unwrap_err().kind(), ErrorKind::InvalidInput);

    let first = patient_listener(&ca).bind(ANY_PORT).await.unwrap();
    let error = patient_listener(&ca).bind_all([address(ANY_PORT), first.local_addr()]).await;
    let error = error.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::AddrInUse);
    assert!(error.to_string().starts_with(&first.local_addr().to_string()), "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_handed_over_connection_that_outlives_its_transport_is_still_given() {
    let builder = TlsListener::builder(ours::defaults().1).hand_over(async |client| {
        let info = client.info().clone();
        drop(client);
        Ok(Some(tokio_tls13::Connection::foreign(tokio::io::duplex(1).0, info, None)))
    });
    let (mut listener, door, _) = memory::listen(builder);
    let mut client = door.dial().await;
    tokio::io::AsyncWriteExt::write_all(&mut client, b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
    assert!(bounded(listener.accept()).await.is_some());
}
