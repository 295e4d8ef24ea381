//! What Redis adds to a resumed handshake. It starts a `redis-server` of its own, on loopback.

use std::io;
use std::time::{Duration, Instant};

use tls13_redis::RedisStore;
use tls13_testkit::ours::{self, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::process::{Process, free_port};
use tls13_testkit::transport::pipe;
use tokio_tls13::{AcceptorBuilder, EarlyData, Group, Info, TlsAcceptor, TlsConnector};

const ROUNDS: usize = 9;
const HANDSHAKES: u32 = 300;

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let port = free_port().to_string();
    let mut server =
        Process::spawn("redis-server", ["--bind", "127.0.0.1", "--port", &port, "--save", ""]);
    server.wait_for("Ready to accept connections").await;
    let redis = RedisStore::builder(format!("redis://127.0.0.1:{port}")).connect().await?;
    // A new store refuses early data for one window.
    tokio::time::sleep(Duration::from_secs(12)).await;

    let ca = Ca::new();
    let base = || ours::server(&ca).groups([Group::X25519]);
    let row = |name, early_data, builder: AcceptorBuilder| -> io::Result<_> {
        let connector = ours::client(&ca).groups([Group::X25519]).build()?;
        Ok((name, early_data, connector, builder.build()?, Vec::new()))
    };
    let mut rows = [
        row("early data, built-in replay store", EarlyData::Accepted, base().early_data(1))?,
        row(
            "early data, Redis replay store",
            EarlyData::Accepted,
            base().early_data(1).replay_store(redis.clone()),
        )?,
        row("stateless tickets", EarlyData::NotOffered, base())?,
        row("sessions in Redis", EarlyData::NotOffered, base().session_store(redis))?,
    ];
    for _ in 0..ROUNDS {
        for (_, early_data, connector, acceptor, times) in &mut rows {
            handshake(connector, acceptor).await?;
            let start = Instant::now();
            for _ in 0..HANDSHAKES {
                let info = handshake(connector, acceptor).await?;
                assert_eq!((info.resumed(), info.early_data()), (true, *early_data));
            }
            times.push(start.elapsed() / HANDSHAKES);
        }
    }
    for (name, .., mut times) in rows {
        times.sort();
        println!(
            "{name}: median {:.0?} ({:.0?} to {:.0?})",
            times[ROUNDS / 2],
            times[0],
            times[ROUNDS - 1]
        );
    }
    Ok(())
}

/// Both ends, through to the client's having its new tickets.
async fn handshake(connector: &TlsConnector, acceptor: &TlsAcceptor) -> io::Result<Info> {
    let (near, far) = pipe();
    let accept = async { Ok(acceptor.accept_early(far).await?.finish().await?.0) };
    let (mut client, mut server) =
        tokio::try_join!(connector.connect_early("localhost", near)?.finish(), accept)?;
    round_trip(&mut client, &mut server, 1).await;
    // The session store's writes are tasks, which must go first.
    tokio::task::yield_now().await;
    Ok(client.info().clone())
}
