//! Accepting in two steps.

use std::io::ErrorKind;
use std::time::Duration;

use tls13_testkit::ours::round_trip;
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::transport::{chunked, pipe, tap};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;
use tokio_tls13::Error;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn the_hello_is_shown_before_a_configuration_is_chosen() {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let options = Options::new().alpn(&["h2", "imap"]).versions(rustls::ALL_VERSIONS);
    let client = tokio::spawn(options.connector(&ca).connect(name("localhost"), far));
    let (near, wire) = tap(chunked(near, 1));

    let incoming = ours::defaults().1.read_hello(near).await.unwrap();
    let hello = incoming.client_hello();
    assert_eq!(hello.server_name(), Some("localhost"));
    assert_eq!(Vec::from_iter(hello.alpn()), [&b"h2"[..], b"imap"]);
    assert_eq!(Vec::from_iter(hello.versions()), [0x0304, 0x0303]);
    assert_eq!(wire.counts().bytes_written, 0);

    let chosen = ours::server(&ca).alpn(["imap"]).build().unwrap();
    let mut tls = incoming.accept(&chosen).await.unwrap();
    assert_eq!(tls.info().alpn(), Some(&b"imap"[..]));
    round_trip(&mut tls, &mut client.await.unwrap().unwrap(), 100).await;
}

#[tokio::test(start_paused = true)]
async fn a_hello_in_one_byte_records_is_read_and_accepted() {
    let (setup, (near, far)) = (Setup::new(), pipe());
    let mut peer = setup.peer(Role::Server, far).with(|settings| settings.fragment = 1);
    let accept = async { setup.acceptor.read_hello(near).await?.accept(&setup.acceptor).await };
    let (tls, ()) = tokio::join!(accept, peer.handshake());
    assert_eq!(tls.unwrap().info().server_name(), Some("localhost"));
}

#[tokio::test(start_paused = true)]
async fn a_tls_1_2_client_can_be_passed_to_another_library() {
    let (ca, (near, far)) = (Ca::new(), pipe());
    let options = Options::new().versions(&[&rustls::version::TLS12]);
    let client = tokio::spawn(options.connector(&ca).connect(name("localhost"), far));
    let incoming = ours::defaults().1.read_hello(near).await.unwrap();
    assert!(!incoming.client_hello().offers_tls13());

    let accept = options.acceptor(&ca.server()).accept(incoming.into_rewound());
    let mut server = bounded(accept).await.unwrap();
    round_trip(&mut server, &mut client.await.unwrap().unwrap(), 100).await;
}

#[tokio::test(start_paused = true)]
async fn plain_http_is_handed_back_with_its_bytes_and_nothing_written() {
    let (near, mut far) = pipe();
    far.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
    let failure = ours::defaults().1.read_hello(near).await.unwrap_err();
    assert!(matches!(Error::find(&failure), Some(Error::PlainHttp)));
    let (_, mut plain) = failure.into_parts();

    far.write_all(b"Host: a\r\n\r\n").await.unwrap();
    far.shutdown().await.unwrap();
    assert_eq!(plain.read_u8().await.unwrap(), b'G');
    let (mut request, mut answer) = (String::new(), String::new());
    plain.read_to_string(&mut request).await.unwrap();
    assert_eq!(request, "ET / HTTP/1.1\r\nHost: a\r\n\r\n");
    plain.write_all(b"moved").await.unwrap();
    plain.shutdown().await.unwrap();
    far.read_to_string(&mut answer).await.unwrap();
    assert_eq!(answer, "moved");
}

#[tokio::test(start_paused = true)]
async fn a_hello_that_stops_short_is_handed_back_at_the_deadline_or_at_eof() {
    let reader = |limit: Option<Duration>| {
        ours::server(&Ca::new()).handshake_timeout(limit).build().unwrap()
    };
    for (limit, kind, seconds) in [
        (None, ErrorKind::TimedOut, 10),
        (Some(Duration::from_secs(2)), ErrorKind::TimedOut, 2),
        (None, ErrorKind::UnexpectedEof, 0),
    ] {
        let ((near, mut far), start) = (pipe(), Instant::now());
        far.write_all(&[22, 3, 1]).await.unwrap();
        if kind == ErrorKind::UnexpectedEof {
            far.shutdown().await.unwrap();
        }
        let reading = match limit {
            Some(limit) => reader(Some(limit)).read_hello(near),
            None => ours::defaults().1.read_hello(near),
        };
        let (error, mut rewound) = reading.await.unwrap_err().into_parts();
        assert_eq!((error.kind(), start.elapsed()), (kind, Duration::from_secs(seconds)));
        assert_eq!(rewound.read_u8().await.unwrap(), 22);
        assert_eq!(rewound.into_parts().1, [3, 1]);
    }
    let (near, _silent) = pipe();
    assert!(stays_pending(reader(None).read_hello(near)).await);
}
