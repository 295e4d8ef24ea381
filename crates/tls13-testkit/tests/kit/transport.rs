//! The awkward transports.

use std::io::ErrorKind;

use tls13_testkit::transport::Direction::{Read, Write};
use tls13_testkit::transport::*;
use tls13_testkit::{assert_pattern, bounded, pattern, pattern_at, poll_once};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter};

#[tokio::test]
async fn nested_transports_deliver_every_byte() {
    let (near, far) = tcp_pair().await;
    let mut near: Box<dyn Io> = Box::new(not_send(slow_flush(BufWriter::new(choppy(near, 1)))));
    let (far, wire) = tap(far);
    let (mut far, mut got) = (chunked(far, 1), Vec::new());
    let send = async { near.write_all(&pattern(5000)).await.and(near.shutdown().await) };
    bounded(async { tokio::try_join!(send, far.read_to_end(&mut got)) }).await.unwrap();
    assert_eq!((got.len(), wire.counts().reads), (5000, 5000));
    assert_pattern(13, &got[13..]);
    assert_eq!(wire.bytes(Read), got);
}

#[tokio::test]
async fn each_slow_flush_is_first_pending() {
    let mut io = slow_flush(tokio::io::sink());
    for _ in 0..2 {
        assert!(poll_once(io.flush()).await.is_none());
        assert!(poll_once(io.flush()).await.is_some());
    }
}

#[tokio::test]
async fn faults_start_at_their_offsets() {
    let (mut io, wire) = endless(|| vec![0; 3]);
    wire.flip_bit(Read, 4, 7);
    wire.cut_at(Read, 5);
    let mut got = Vec::new();
    io.read_to_end(&mut got).await.unwrap();
    assert_eq!(got, [0, 0, 0, 0, 128]);
    wire.fail_at(Write, 2, ErrorKind::ConnectionReset);
    assert_eq!(io.write(b"abc").await.unwrap(), 2);
    assert_eq!(io.write(b"c").await.unwrap_err().kind(), ErrorKind::ConnectionReset);
    drop(io);
    assert!(wire.is_dropped());
}

#[tokio::test(start_paused = true)]
async fn resuming_wakes_a_stalled_writer_and_reads_divide_flights() {
    let (mut io, wire) = endless(|| vec![0]);
    wire.stall_at(Write, 1);
    let writer = tokio::spawn(async move {
        io.write_all(b"ab").await?;
        io.read_u8().await?;
        io.write_all(b"c").await
    });
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    assert_eq!(wire.offset(Write), 1);
    wire.resume(Write);
    bounded(writer).await.unwrap().unwrap();
    assert_eq!((wire.counts().writes, wire.counts().flights), (3, 2));
}

#[tokio::test(start_paused = true)]
#[should_panic = "hung at"]
async fn a_hang_panics() {
    bounded(std::future::pending::<()>()).await;
}

#[test]
#[should_panic = "at offset 10"]
fn a_lost_byte_breaks_the_pattern() {
    assert_pattern(0, &[pattern(10), pattern_at(11, 10)].concat());
}
