//! The memory that unfinished handshakes can make a listener hold.

use std::time::Duration;

use tls13_testkit::memory::{self, address};
use tls13_testkit::pki::Ca;
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex, join, sink};
use tokio::sync::mpsc::channel;
use tokio::time::sleep;
use tokio_tls13::{HashAlgorithm, Psk, TlsListener, Transport};

const CLIENTS: usize = 4000;

/// The records of a ClientHello of 66 KiB, without its last byte.
fn unfinished_hello() -> Vec<u8> {
    let message = [&[1, 1, 8, 0][..], &vec![0; 66 * 1024 - 1]].concat();
    let record = |part: &[u8]| [&[22, 3, 1], &(part.len() as u16).to_be_bytes()[..], part].concat();
    message.chunks(16_384).flat_map(record).collect()
}

/// Every client is accepted first, so that all the bytes become readable at the same moment.
async fn stall_in_waves(hello: &'static [u8]) {
    let (ca, (sender, source)) = (Ca::new(), channel(CLIENTS));
    let builder = TlsListener::builder(ours::server(&ca).build().unwrap());
    let (mut listener, door, _) = memory::listen(builder.max_pending(8192).source(source));
    let mut open_ends = Vec::new();
    for _ in 0..2 {
        let mut starts = Vec::new();
        for _ in 0..CLIENTS {
            let ((start, before), (end, after)) = (duplex(1), duplex(1));
            let io = join(before.chain(hello).chain(after), sink());
            sender.send((Transport::new(io), address("192.0.2.1:1"))).await.unwrap();
            starts.push(start);
            open_ends.push(end);
        }
        sleep(Duration::from_millis(100)).await;
        drop(starts);
        sleep(Duration::from_millis(100)).await;

        // This client's own hello is larger than an ordinary one too.
        let protocols = (0..16).map(|index| format!("{index:250}"));
        let tls = ours::client(&ca).alpn(protocols).build().unwrap();
        let mut client = door.connect(&tls, "localhost").await.unwrap();
        let (mut server, _) = bounded(listener.accept()).await.unwrap();
        ours::round_trip(&mut client, &mut server, 200_000).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_hand_over_hook_may_read_an_upload_of_any_size() {
    let builder = TlsListener::builder(ours::defaults().1).hand_over(async |mut client| {
        tokio::io::copy(&mut client, &mut sink()).await.map(|_| None)
    });
    let (_listener, door, reports) = memory::listen(builder);
    let mut io = door.dial().await;
    io.write_all(b"POST / HTTP/1.1\r\n\r\n").await.unwrap();
    io.write_all(&vec![0; 70 << 20]).await.unwrap();
    assert!(reports.is_empty());
}

#[test]
fn waves_of_stalled_large_hellos_take_bounded_memory_and_keep_no_one_out() {
    assert_bounded(unfinished_hello());
}

#[tokio::test]
async fn whole_large_hellos_that_stall_after_their_answer_take_bounded_memory_too() {
    let key = Psk::new(vec![1; 16_384], [7; 32], HashAlgorithm::Sha256).unwrap();
    let tls = ours::client(&Ca::new()).psk(key).build().unwrap();
    let (near, mut far) = duplex(1 << 17);
    tls.connect_early("localhost", near).unwrap().flush().await.unwrap();
    let hello = tls13_testkit::loopback::until_closed(&mut far).await;
    std::thread::spawn(|| assert_bounded(hello)).join().unwrap();
}

fn assert_bounded(hello: Vec<u8>) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build().unwrap();
    let hello = hello.leak();
    let peak = allocation_counter::measure(|| runtime.block_on(stall_in_waves(hello))).bytes_max;
    assert!(peak < 150 << 20, "{} MiB", peak >> 20);
}
