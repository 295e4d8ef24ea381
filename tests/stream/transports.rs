//! The stream works over any transport, and a read sends what a write left behind.

use std::io::ErrorKind;

use tls13_testkit::transport::{Direction, Io, choppy, chunked, not_send, pipe, slow_flush};
use tls13_testkit::{bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter, duplex};
use tokio::net::TcpStream;
use tokio_tls13::{
    Accept, BackgroundStream, Connect, Control, Fallible, HandshakeError, Incoming, ReadHalf,
    ReadHello, Rewound, TlsAcceptor, TlsConnector, TlsStream, WriteHalf,
};

use crate::support::*;

/// A request and its reply against rustls. Our end never flushes.
async fn converse(setup: &Setup, role: Role, (near, far): (impl Io, impl Io), len: usize) {
    let ours = async {
        let mut tls = setup.ours(role, near).await.unwrap();
        tls.write_all(&pattern(len)).await.unwrap();
        expect_pattern(&mut tls, len).await;
        tls.shutdown().await.unwrap();
        expect_pattern_to_end(&mut tls, 0).await;
        tls
    };
    let theirs = async {
        let mut tls = setup.rustls(role, far).await;
        expect_pattern(&mut tls, len).await;
        tls.write_all(&pattern(len)).await.unwrap();
        tls.flush().await.unwrap();
        expect_pattern_to_end(&mut tls, 0).await;
        tls.shutdown().await.unwrap();
        tls
    };
    bounded(async { tokio::join!(ours, theirs) }).await;
}

async fn converse_in_both_roles<A: Io, B: Io>(len: usize, ends: impl Fn() -> (A, B)) {
    let setup = Setup::new();
    for role in ROLES {
        converse(&setup, role, ends(), len).await;
    }
}

fn wrap_near<A, B, Wrapped>((near, far): (A, B), wrap: impl Fn(A) -> Wrapped) -> (Wrapped, B) {
    (wrap(near), far)
}

#[tokio::test(start_paused = true)]
async fn works_with_one_byte_reads_and_writes() {
    converse_in_both_roles(20_000, || wrap_near(pipe(), |io| chunked(io, 1))).await;
}

#[tokio::test(start_paused = true)]
async fn works_over_a_one_byte_pipe_with_tickets() {
    converse_in_both_roles(2000, || duplex(1)).await;
}

#[tokio::test(start_paused = true)]
async fn works_over_a_buf_writer() {
    for len in [1, 100_000] {
        converse_in_both_roles(len, || wrap_near(duplex(4096), BufWriter::new)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn works_when_a_flush_is_first_pending() {
    converse_in_both_roles(100, || wrap_near(pipe(), |io| slow_flush(BufWriter::new(io)))).await;
}

#[tokio::test(start_paused = true)]
async fn works_over_a_transport_that_is_not_send() {
    converse_in_both_roles(100, || wrap_near(pipe(), not_send)).await;
}

#[tokio::test(start_paused = true)]
async fn works_over_a_transport_that_is_pending_at_random() {
    converse_in_both_roles(200_000, || wrap_near(duplex(999), |io| choppy(io, 1))).await;
}

#[tokio::test(start_paused = true)]
async fn works_as_tls_inside_tls() {
    let setup = Setup::new();
    for (outer, inner) in ROLES.into_iter().flat_map(|outer| ROLES.map(|inner| (outer, inner))) {
        let tunnel = setup.with_rustls(outer, duplex(1024)).await;
        converse(&setup, inner, tunnel, 200_000).await;
    }
}

#[tokio::test(start_paused = true)]
async fn write_then_read_without_a_flush_gets_its_reply_under_back_pressure() {
    for len in [1, 16_384, 65_536, 1_000_000] {
        converse_in_both_roles(len, || duplex(512)).await;
    }
}

#[tokio::test]
async fn write_then_read_without_a_flush_gets_its_reply_over_tcp() {
    let setup = Setup::new();
    for role in ROLES {
        converse(&setup, role, tls13_testkit::transport::tcp_pair().await, 8_000_000).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_error_follows_the_data_and_is_not_kept() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let record = peer.seal(tls13_testkit::scripted::Message::data("before"));
    wire.fail_at(Direction::Read, wire.offset(Direction::Read) + record.len(), ErrorKind::TimedOut);
    peer.io.write_all(&record).await.unwrap();
    // The write reads ahead, and meets the error first.
    tls.write_all(b"?").await.unwrap();

    let mut data = Vec::new();
    assert_eq!(tls.read_to_end(&mut data).await.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(data, b"before");
    wire.resume(Direction::Read);
    peer.send_data([7]).await;
    assert_eq!(bounded(tls.read_u8()).await.unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn the_transport_can_be_reached_and_taken_back() {
    let (mut tls, mut peer) = Setup::new().with_peer(Role::Client, pipe()).await;
    tls.get_mut().write_all(b"a").await.unwrap();
    tls.into_inner().write_all(b"b").await.unwrap();
    let mut raw = Vec::new();
    peer.io.read_to_end(&mut raw).await.unwrap();
    assert_eq!(raw, b"ab");
}

// The types are `Send`, `Sync` and `'static` when the transport is. The compiler checks it.
const _: () = {
    const fn portable<T: Send + Sync + Unpin + 'static>() {}
    const fn spawnable<T: Future + Send + Unpin + 'static>() {}
    portable::<(TlsAcceptor, TlsConnector, Control)>();
    portable::<(TlsStream<TcpStream>, BackgroundStream<TcpStream>)>();
    portable::<(ReadHalf<TcpStream>, WriteHalf<TcpStream>)>();
    portable::<(Incoming<TcpStream>, Rewound<TcpStream>, HandshakeError<TcpStream>)>();
    spawnable::<Accept<TcpStream>>();
    spawnable::<Connect<TcpStream>>();
    spawnable::<Fallible<TcpStream>>();
    spawnable::<ReadHello<TcpStream>>();
};
