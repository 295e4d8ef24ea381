//! Random operations, cancellations, fragmentation and back-pressure through both ends.
//!
//! No task here polls on a timer, so a lost wake-up is a hang. `STREAM_SEEDS=0..100000` chooses
//! other seeds.

mod operations;

use std::ops::Range;
use std::sync::Arc;

use tls13_testkit::transport::{choppy, chunked, slow_flush};
use tls13_testkit::{Rng, bounded};
use tokio::io::{AsyncBufRead, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::sync::watch;
use tokio_tls13::{Control, TlsStream};

use self::operations::{Reader, Writer};
use crate::support::*;

trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

trait Stream: AsyncBufRead + Transport {}
impl<T: AsyncBufRead + Transport> Stream for T {}

type Halves = (Box<dyn AsyncBufRead + Unpin + Send>, Box<dyn AsyncWrite + Unpin + Send>);

fn awkward(mut io: Box<dyn Transport>, rng: &mut Rng) -> Box<dyn Transport> {
    for _ in 0..rng.range(0..3) {
        io = match rng.range(0..4) {
            0 => Box::new(choppy(io, rng.next_u64())),
            1 => Box::new(chunked(io, 16 + rng.size(5000))),
            2 => Box::new(BufWriter::with_capacity(rng.size(100_000), io)),
            _ => Box::new(slow_flush(io)),
        };
    }
    io
}

enum Established {
    Ours(Box<TlsStream<Box<dyn Transport>>>),
    Rustls(Box<dyn Stream>),
}

impl Established {
    fn control(&self) -> Option<Control> {
        let Self::Ours(tls) = self else { return None };
        Some(tls.control().clone())
    }

    fn whole(self, rng: &mut Rng) -> Box<dyn Stream> {
        match (self, rng.range(0..4)) {
            (Self::Rustls(tls), _) => tls,
            (Self::Ours(tls), 0) => Box::new(tls.into_background()),
            (Self::Ours(tls), 1) => {
                let (read, write) = tls.into_split();
                Box::new(tokio::io::join(BufReader::with_capacity(rng.size(100), read), write))
            }
            (Self::Ours(tls), _) => tls,
        }
    }

    fn halves(self, rng: &mut Rng) -> Halves {
        let (read, write) = tokio::io::split(self.whole(rng));
        (Box::new(BufReader::with_capacity(rng.size(100), read)), Box::new(write))
    }

    /// Halves that share no lock but the library's own.
    fn owned_halves(self, rng: &mut Rng) -> Halves {
        let Self::Ours(tls) = self else { return self.halves(rng) };
        let (read, write) = tls.into_split();
        (Box::new(BufReader::with_capacity(rng.size(100), read)), Box::new(write))
    }
}

/// One end's part in a run.
struct End {
    rng: Rng,
    role: Role,
    /// Who writes in each turn, and how much.
    turns: Vec<(Role, usize)>,
    /// How much this end has read, and how much the other has.
    received: watch::Sender<usize>,
    delivered: watch::Receiver<usize>,
    /// rustls refuses a run of requests for key updates with no data of ours between them.
    reader_may_ask: bool,
}

impl End {
    fn actors(&mut self, control: Option<Control>) -> (Reader, Writer) {
        let asks = control.clone().filter(|_| self.reader_may_ask);
        let reader = Reader::new(self.rng.next_u64(), asks, self.received.clone());
        (reader, Writer::new(self.rng.next_u64(), control))
    }

    /// The ends write and read in turns, and ours need not flush between them.
    async fn take_turns(mut self, tls: Established) -> Halves {
        let (mut reader, mut writer) = self.actors(tls.control());
        let (is_ours, mut tls) = (tls.control().is_some(), tls.whole(&mut self.rng));
        for (speaker, len) in self.turns {
            if speaker == self.role {
                writer.write(&mut tls, len).await;
                if !is_ours {
                    tls.flush().await.unwrap();
                }
            } else {
                reader.read(&mut tls, len).await;
            }
        }
        writer.shut_down(&mut tls).await;
        reader.expect_end(&mut tls).await;
        (Box::new(tokio::io::empty()), Box::new(tls))
    }

    /// Both ends write at once. Now and then a writer waits until all its data has been read.
    async fn talk_at_once(mut self, tls: Established) -> Halves {
        let (mut reader, mut writer) = self.actors(tls.control());
        let is_ours = tls.control().is_some();
        let (mut read, mut write) = match self.rng.one_in(2) {
            true => tls.owned_halves(&mut self.rng),
            false => tls.halves(&mut self.rng),
        };
        let (own, others): (Vec<_>, Vec<_>) =
            self.turns.iter().partition(|turn| turn.0 == self.role);
        let (still_reading, mut reading_ended) = watch::channel(());
        let reading = async move {
            reader.read(&mut read, others.iter().map(|(_, len)| len).sum()).await;
            reader.expect_end(&mut read).await;
            drop(still_reading);
            read
        };
        let on_one_task = self.rng.one_in(3);
        let writing = async move {
            for (_, len) in own {
                let written = writer.write(&mut write, len).await;
                if self.rng.one_in(2) {
                    // While our reader is at work, it is all the flush that is needed.
                    let flush = async {
                        if is_ours {
                            drop(reading_ended.changed().await);
                        }
                        write.flush().await.unwrap();
                        std::future::pending().await
                    };
                    tokio::select! {
                        biased;
                        read = self.delivered.wait_for(|&read| read == written) => drop(read.unwrap()),
                        () = flush => {}
                    }
                }
            }
            writer.shut_down(&mut write).await;
            write
        };
        if on_one_task {
            return tokio::join!(reading, writing);
        }
        tokio::try_join!(spawn(reading), spawn(writing)).unwrap()
    }
}

fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> tokio::task::JoinHandle<T> {
    tokio::spawn(within_polls(2_000_000, task))
}

async fn run(setup: &Arc<Setup>, seed: u64) {
    let mut rng = Rng::new(seed);
    let capacity = if rng.one_in(20) { rng.size(8) } else { 8 + rng.size(1 << 18) };
    let most = (capacity * 200).min(200_000);
    let turns = Vec::from_iter((0..rng.range(0..10)).map(|_| {
        let len = if rng.one_in(4) { rng.range(1..most) } else { rng.size(most) };
        (ROLES[rng.range(0..2)], len)
    }));
    let in_turns = rng.one_in(2);
    let rustls_role = rng.one_in(3).then(|| ROLES[rng.range(0..2)]);

    let (near, far) = tokio::io::duplex(capacity);
    let ((client_has, seen_by_server), (server_has, seen_by_client)) =
        (watch::channel(0), watch::channel(0));
    let [client, server] = [
        (Role::Client, Role::Server, near, client_has, seen_by_client),
        (Role::Server, Role::Client, far, server_has, seen_by_server),
    ]
    .map(|(role, other, io, received, delivered)| {
        let (setup, turns, mut rng) = (Arc::clone(setup), turns.clone(), Rng::new(rng.next_u64()));
        spawn(async move {
            let tls = if rustls_role == Some(role) {
                Established::Rustls(Box::new(setup.rustls(other, io).await))
            } else {
                let io = awkward(Box::new(io), &mut rng);
                Established::Ours(Box::new(setup.ours(role, io).await.unwrap()))
            };
            let end = End {
                rng,
                role,
                turns,
                received,
                delivered,
                reader_may_ask: rustls_role.is_none(),
            };
            if in_turns { end.take_turns(tls).await } else { end.talk_at_once(tls).await }
        })
    });
    // Each end stays open until both are done, so that no wait is ended by the other's drop.
    bounded(async { tokio::try_join!(client, server) }).await.unwrap();
}

async fn run_seeds(default: Range<u64>) {
    let seeds = std::env::var("STREAM_SEEDS").map_or(default, |seeds| {
        let (start, end) = seeds.split_once("..").expect("a range such as 0..1000");
        start.parse().unwrap()..end.parse().unwrap()
    });
    let setups = [
        Setup::with(|it| it.handshake_timeout(None), |it| it.handshake_timeout(None)),
        Setup::with(|it| it.resumption(false), |it| it.tickets(8).key_update_after_bytes(20_000)),
        Setup::with(|it| it.record_size_limit(1000), |it| it.hold_tickets(false)),
    ]
    .map(Arc::new);
    for seed in seeds {
        let setup = Arc::clone(&setups[seed as usize % setups.len()]);
        let outcome = tokio::spawn(async move { run(&setup, seed).await }).await;
        assert!(outcome.is_ok(), "seed {seed} failed");
    }
}

#[tokio::test(start_paused = true)]
async fn random_use_never_hangs_and_loses_or_repeats_no_byte() {
    run_seeds(0..400).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn random_use_from_many_threads_never_hangs_and_loses_or_repeats_no_byte() {
    run_seeds(400..550).await;
}
