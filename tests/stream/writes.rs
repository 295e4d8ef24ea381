//! Cancellation, back-pressure, vectored writes and the caller's buffers.

use std::future::poll_fn;
use std::io::IoSlice;
use std::pin::Pin;

use bytes::{Buf, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use tls13_testkit::scripted::{Message, content};
use tls13_testkit::transport::{Direction, pipe};
use tls13_testkit::{assert_pattern, bounded, pattern, poll_once};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::task::coop;
use tokio_util::codec::{Framed, LengthDelimitedCodec};

use crate::support::*;

/// The content length of each data record that the peer has received.
fn data_records(peer: &Scripted) -> Vec<usize> {
    let data =
        peer.records.iter().filter(|record| record.content_type == content::APPLICATION_DATA);
    data.map(|record| record.len).collect()
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_pending_has_taken_nothing() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    wire.stall(Direction::Write);
    tls.write_all(b"first ").await.unwrap();
    assert!(stays_pending(tls.write(b"cancelled ")).await);
    assert!(stays_pending(tls.write_vectored(&[IoSlice::new(b"cancelled ")])).await);
    assert!(stays_pending(tls.flush()).await);

    wire.resume(Direction::Write);
    tls.write_all(b"second").await.unwrap();
    tls.shutdown().await.unwrap();
    peer.recv_to_end().await;
    assert_eq!(peer.data, b"first second");
}

#[tokio::test(start_paused = true)]
async fn a_read_cancelled_at_every_byte_of_a_record_loses_nothing() {
    let (mut tls, mut peer) = Setup::new().with_peer(Role::Server, pipe()).await;
    let record = peer.seal(Message::data(pattern(3000)));
    for byte in record {
        assert!(poll_once(tls.read(&mut [0; 4096])).await.is_none());
        peer.io.write_all(&[byte]).await.unwrap();
    }
    expect_pattern(&mut tls, 3000).await;
}

#[tokio::test(start_paused = true)]
async fn under_back_pressure_a_writer_holds_one_buffer() {
    for piece in [1, 1000, 1 << 20] {
        let (mut tls, _peer, wire) = Setup::new().watched(Role::Client).await;
        wire.stall(Direction::Write);
        let data = pattern(piece);
        assert!(stays_pending(async { while tls.write(&data).await.is_ok() {} }).await);
        let held = tls.control().counters().bytes_sent as usize;
        assert!((1..=131_072).contains(&held), "it took {held} bytes");
    }
}

#[tokio::test(start_paused = true)]
async fn key_updates_do_not_stretch_the_buffer() {
    let setup = Setup::with(|client| client.key_update_after_bytes(3 * 16_384), |server| server);
    let (mut tls, _peer, wire) = setup.watched(Role::Client).await;
    let before = wire.offset(Direction::Write);
    assert!(tls.write(&pattern(1 << 20)).await.unwrap() > 0);
    assert!(wire.offset(Direction::Write) - before <= BUFFER);
}

#[tokio::test(start_paused = true)]
async fn a_write_on_the_last_of_a_tasks_budget_still_reaches_the_transport() {
    let setup = Setup::new();
    for spent in 120..128 {
        let (mut tls, mut peer) = setup.with_peer(Role::Client, pipe()).await;
        settle().await;
        for _ in 0..spent {
            coop::consume_budget().await;
        }
        tls.write_all(b"ping").await.unwrap();
        assert_eq!(peer.recv_data(4).await.unwrap(), b"ping");
    }
}

#[tokio::test(start_paused = true)]
async fn small_slices_in_one_vectored_write_share_a_record() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let (data, writes) = (pattern(1000), wire.counts().writes);
    let slices = data.chunks(10).flat_map(|slice| [IoSlice::new(slice), IoSlice::new(&[])]);
    assert!(tls.is_write_vectored());
    assert_eq!(tls.write_vectored(&Vec::from_iter(slices)).await.unwrap(), 1000);
    assert_pattern(0, &peer.recv_data(1000).await.unwrap());
    assert_eq!(data_records(&peer), [1000]);
    assert_eq!(wire.counts().writes, writes + 1);
}

#[tokio::test(start_paused = true)]
async fn an_empty_write_sends_nothing_and_an_empty_read_does_not_wait() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    assert_eq!(tls.write(&[]).await.unwrap(), 0);
    assert_eq!(tls.write_vectored(&[]).await.unwrap(), 0);
    assert_eq!(poll_once(tls.read(&mut [])).await.unwrap().unwrap(), 0);
    assert!(is_quiet(&mut peer).await);
}

#[tokio::test(start_paused = true)]
async fn a_chain_of_bufs_fills_whole_records() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    let (mut head, writes) = (Bytes::from(pattern(40_000)), wire.counts().writes);
    let body = head.split_off(9);
    tls.write_all_buf(&mut head.chain(body)).await.unwrap();
    assert_pattern(0, &peer.recv_data(40_000).await.unwrap());
    assert_eq!(data_records(&peer), [16_384, 16_384, 7232]);
    assert_eq!(wire.counts().writes, writes + 1);
}

#[tokio::test(start_paused = true)]
async fn one_transport_read_brings_many_records_into_a_bytes_mut() {
    let (mut tls, mut peer, wire) = Setup::new().watched(Role::Client).await;
    for piece in pattern(30_000).chunks(3000) {
        peer.send_data(piece).await;
    }
    let (mut data, reads) = (BytesMut::with_capacity(65_536), wire.counts().reads);
    assert_eq!(tls.read_buf(&mut data).await.unwrap(), 30_000);
    assert_pattern(0, &data);
    assert_eq!(wire.counts().reads, reads + 1);
}

#[tokio::test(start_paused = true)]
async fn a_read_into_spare_capacity_touches_only_the_room_that_its_records_need() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    peer.send_data(pattern(1000)).await;
    let mut data = BytesMut::with_capacity(1 << 20);
    let mut spare = ReadBuf::uninit(data.spare_capacity_mut());
    poll_fn(|cx| Pin::new(&mut tls).poll_read(cx, &mut spare)).await.unwrap();
    assert_eq!(spare.filled(), pattern(1000));
    // The last byte held the record's content type, so the cipher wrote here directly.
    assert_eq!(spare.initialized().len(), 1001);
}

#[tokio::test(start_paused = true)]
async fn framed_puts_a_batch_of_frames_into_one_record() {
    let (tls, mut peer, _) = Setup::new().watched(Role::Client).await;
    let mut framed = Framed::new(tls, LengthDelimitedCodec::new());
    for len in 1..=20 {
        framed.feed(Bytes::from(pattern(len))).await.unwrap();
    }
    SinkExt::<Bytes>::flush(&mut framed).await.unwrap();
    let batch = peer.recv_data(20 * 4 + 210).await.unwrap();
    assert_eq!(data_records(&peer), [batch.len()]);

    for piece in batch.chunks(7) {
        peer.send_data(piece).await;
    }
    for len in 1..=20 {
        assert_eq!(bounded(framed.next()).await.unwrap().unwrap(), pattern(len));
    }
}

#[tokio::test(start_paused = true)]
async fn buffered_reads_cross_records_and_mix_with_plain_ones() {
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Server).await;
    for message in [Message::data("on"), Message::KeyUpdate(0), Message::data("e\ntwo")] {
        peer.send(message).await;
    }
    let (mut line, mut rest) = (String::new(), [0; 3]);
    bounded(tls.read_line(&mut line)).await.unwrap();
    bounded(tls.read_exact(&mut rest)).await.unwrap();
    assert_eq!((&*line, &rest), ("one\n", b"two"));
}

#[tokio::test(start_paused = true)]
async fn nothing_but_data_is_left_in_the_callers_buffer() {
    const UNTOUCHED: u8 = 0xa5;
    let is_blank = |bytes: &[u8]| bytes.iter().all(|byte| [0, UNTOUCHED].contains(byte));
    let (mut tls, mut peer, _) = Setup::new().watched(Role::Client).await;

    let mut buffer = [UNTOUCHED; 4096];
    peer.send_ticket().await;
    assert!(stays_pending(tls.read(&mut buffer)).await);
    assert_eq!(tls.control().counters().tickets_received, 1);
    assert!(is_blank(&buffer));

    peer.send(Message::Padded(content::APPLICATION_DATA, b"data".to_vec(), 50)).await;
    peer.send(Message::KeyUpdate(0)).await;
    assert_eq!(tls.read(&mut buffer).await.unwrap(), 4);
    assert!(buffer.starts_with(b"data") && is_blank(&buffer[4..]));

    let mut buffer = [UNTOUCHED; 4096];
    let mut forged = peer.seal(Message::data("a forged record"));
    *forged.last_mut().unwrap() ^= 1;
    peer.send(Message::Raw(forged)).await;
    assert!(tls.read(&mut buffer).await.is_err());
    assert!(is_blank(&buffer));
}

#[tokio::test(start_paused = true)]
async fn one_connections_unread_bytes_never_reach_the_next() {
    let setup = Setup::new();
    let (mut first, mut peer, _) = setup.watched(Role::Client).await;
    peer.send_data([0xee; 10_000]).await;
    first.read_u8().await.unwrap();
    drop(first);

    let (mut second, mut peer, _) = setup.watched(Role::Client).await;
    peer.send_data("own").await;
    assert_eq!(second.fill_buf().await.unwrap(), b"own");
}
