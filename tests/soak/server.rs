//! Echoes, and accounts for every connection and every byte of a wave.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tls13_testkit::bounded;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_tls13::{TlsAcceptor, TlsStream};

use crate::{Fate, Wave, memory, message_len};

#[derive(Debug, Default, PartialEq)]
struct Tally {
    abandoned: usize,
    closed: usize,
    reset: usize,
    bytes: usize,
}

impl Tally {
    fn expected(wave: Wave) -> Self {
        let all = 0..wave.open + wave.replaced;
        let closed = all.clone().filter(|&id| Fate::of(id) == Fate::Closed).count();
        let bytes = all.clone().map(|id| 2 * message_len(id)).sum();
        Self { abandoned: wave.replaced, closed, reset: all.len() - closed, bytes }
    }
}

async fn echo(tls: &mut TlsStream<TcpStream>, bytes: &mut usize) -> std::io::Result<()> {
    loop {
        let data = tls.fill_buf().await?.to_vec();
        if data.is_empty() {
            return tls.shutdown().await;
        }
        tls.consume(data.len());
        *bytes += data.len();
        tls.write_all(&data).await?;
    }
}

pub async fn run(acceptor: &TlsAcceptor, listener: &std::net::TcpListener, wave: Wave) {
    let listener = TcpListener::from_std(listener.try_clone().unwrap()).unwrap();
    let (mut tasks, open, mut most_open) = (JoinSet::new(), Arc::new(AtomicUsize::new(0)), 0);
    for _ in 0..wave.open + 2 * wave.replaced {
        let (tcp, _) = bounded(listener.accept()).await.unwrap();
        drop(tcp.set_nodelay(true));
        let (accept, open) = (acceptor.accept(tcp), Arc::clone(&open));
        most_open = most_open.max(open.load(Ordering::Relaxed));
        tasks.spawn(async move {
            let (mut tls, mut bytes) = (accept.await.ok()?, 0);
            open.fetch_add(1, Ordering::Relaxed);
            let end = echo(&mut tls, &mut bytes).await;
            open.fetch_sub(1, Ordering::Relaxed);
            Some((bytes, end.map_err(|error| error.kind())))
        });
    }

    // A connection that waits in a read holds no buffer. The few at work hold two each.
    let held = memory::heap();
    assert!(held < wave.open * 8192 + (8 << 20), "{held} bytes for {} connections", wave.open);

    let mut tally = Tally::default();
    while let Some(outcome) = bounded(tasks.join_next()).await {
        let Some((bytes, end)) = outcome.unwrap() else {
            tally.abandoned += 1;
            continue;
        };
        tally.bytes += bytes;
        match end {
            Ok(()) => tally.closed += 1,
            Err(ErrorKind::ConnectionReset) => tally.reset += 1,
            Err(other) => panic!("a connection ended in {other}"),
        }
    }
    assert_eq!(tally, Tally::expected(wave));
    assert!(most_open >= wave.open, "only {most_open} were open at once");
}
