//! Small questions and their echoes.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{one_thread, run_tasks};
use crate::clock::Clock;
use crate::library::{Ends, Tls};
use crate::transport::{listen, tcp_pair};

const MESSAGE_LEN: usize = 64;

pub fn over_tcp(ends: &Ends, trips: usize, clock: Clock) -> Duration {
    let runtime = one_thread();
    let (client, server) =
        runtime.block_on(async { ends.pair(tcp_pair(&listen().await).await).await });
    let tasks = [ask(client, trips).left_future(), echo(server, trips).right_future()];
    clock.time(|| run_tasks(&runtime, tasks))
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
