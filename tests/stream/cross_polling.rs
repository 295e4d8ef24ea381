//! Moments at which one direction must do the other's work, or both ends would wait for ever.

use tls13_testkit::scripted::Message;
use tls13_testkit::transport::pipe;
use tls13_testkit::{assert_pattern, bounded, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufWriter, duplex};

use crate::support::{ROLES, Role, Setup, settle};

#[tokio::test(start_paused = true)]
async fn a_write_is_flushed_for_a_reader_that_was_already_waiting() {
    for role in ROLES {
        let (near, far) = pipe();
        let (tls, mut peer) = Setup::new().with_peer(role, (BufWriter::new(near), far)).await;
        let (mut read, mut write) = tls.into_split();
        let reply = tokio::spawn(async move { read.read_u8().await.unwrap() });
        settle().await;

        write.write_all(b"?").await.unwrap();
        assert_eq!(bounded(peer.recv_data(1)).await.unwrap(), b"?");
        peer.send_data(b"!").await;
        assert_eq!(bounded(reply).await.unwrap(), b'!');
    }
}

#[tokio::test(start_paused = true)]
async fn a_blocked_write_takes_the_key_update_that_blocks_the_peer_even_right_after_a_read() {
    const LEN: usize = 100_000;
    let (mut tls, mut peer) = Setup::new().with_peer(Role::Client, duplex(8)).await;
    let (greeting, ()) = bounded(async { tokio::join!(tls.read_u8(), peer.send_data(b"!")) }).await;
    assert_eq!(greeting.unwrap(), b'!');

    let data = pattern(LEN);
    let ours = async { tls.write_all(&data).await.and(tls.flush().await) };
    let theirs = async {
        settle().await;
        peer.send(Message::KeyUpdate(0)).await;
        peer.recv_data(LEN).await.unwrap()
    };
    let (written, received) = bounded(async { tokio::join!(ours, theirs) }).await;
    written.unwrap();
    assert_pattern(0, &received);
}
