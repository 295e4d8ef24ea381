//! Small questions and their echoes.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Runtime;

use super::{one_thread, run_tasks};
use crate::clock::Clock;
use crate::library::{Ends, Tls};
use crate::transport::Transport;

const MESSAGE_LEN: usize = 64;
const TRIPS_IN_CROWD: usize = 10;

pub fn on_one(ends: &Ends, transport: Transport, trips: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    let pair = runtime.block_on(async { ends.pair(transport.pair().await).await });
    clock.time(|| converse(&runtime, vec![pair], trips))
}

pub fn in_crowd(ends: &Ends, connections: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    clock.time(|| {
        let mut pairs = Vec::with_capacity(connections);
        runtime.block_on(async {
            for _ in 0..connections {
                let (client, server) = ends.pair(Transport::DUPLEX.pair().await).await;
                pairs.push(tokio::join!(ask(client, 1), echo(server, 1)));
            }
        });
        converse(&runtime, pairs, TRIPS_IN_CROWD);
    })
}

fn converse(runtime: &Runtime, pairs: Vec<(Tls, Tls)>, trips: usize) {
    let tasks = pairs.into_iter().flat_map(|(client, server)| {
        [ask(client, trips).left_future(), echo(server, trips).right_future()]
    });
    run_tasks(runtime, tasks);
}

async fn ask(mut tls: Tls, trips: usize) -> Tls {
    let mut answer = [0; MESSAGE_LEN];
    for trip in 0..trips {
        let question = [trip as u8; MESSAGE_LEN];
        tls.write_all(&question).await.expect("a write");
        tls.flush().await.expect("a flush");
        tls.read_exact(&mut answer).await.expect("a read");
        assert_eq!(answer, question);
    }
    tls
}

async fn echo(mut tls: Tls, trips: usize) -> Tls {
    let mut question = [0; MESSAGE_LEN];
    for _ in 0..trips {
        tls.read_exact(&mut question).await.expect("a read");
        tls.write_all(&question).await.expect("a write");
        tls.flush().await.expect("a flush");
    }
    tls
}
