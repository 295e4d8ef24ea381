//! Opens, uses, replaces and ends a wave's connections.

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tls13_testkit::{PATIENCE, assert_pattern, bounded, pattern_at};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tls13::{TlsConnector, TlsStream};

use crate::{Fate, Wave, message_len};

/// Well within the listener's backlog.
const AT_ONCE: usize = 32;

struct Client {
    id: usize,
    tls: TlsStream<TcpStream>,
}

async fn dial(address: SocketAddr) -> TcpStream {
    let tcp = bounded(TcpStream::connect(address)).await.expect("a descriptor and a server");
    tcp.set_nodelay(true).unwrap();
    tcp
}

fn reset(tcp: TcpStream) {
    tcp.set_zero_linger().unwrap();
}

impl Client {
    async fn open(connector: &TlsConnector, address: SocketAddr, id: usize) -> Self {
        let tls = connector.connect("localhost", dial(address).await).await.unwrap();
        let mut client = Self { id, tls };
        client.exchange().await;
        client
    }

    /// Each connection has its own part of the pattern, so that another's bytes would show.
    async fn exchange(&mut self) {
        let message = pattern_at(self.id, message_len(self.id));
        let (mut read, mut write) = tokio::io::split(&mut self.tls);
        let mut echo = vec![0; message.len()];
        bounded(async { tokio::try_join!(write.write_all(&message), read.read_exact(&mut echo)) })
            .await
            .unwrap();
        assert_pattern(self.id, &echo);
    }

    async fn end(mut self) {
        self.exchange().await;
        match Fate::of(self.id) {
            Fate::Closed => self.tls.close_gracefully(PATIENCE).await.unwrap(),
            Fate::ResetWhileIdle => {}
            Fate::ResetInMidRecord => {
                let part = [&[23, 3, 3, 0x40, 0][..], &[0; 5000]].concat();
                self.tls.get_mut().write_all(&part).await.unwrap();
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
        // After a graceful close this only spares the port its TIME_WAIT.
        reset(self.tls.into_inner());
    }
}

async fn abandon_a_handshake(connector: &TlsConnector, address: SocketAddr) {
    let mut tcp = dial(address).await;
    let deaf = tokio::io::join(tokio::io::empty(), &mut tcp);
    assert!(connector.connect("localhost", deaf).await.is_err());
    bounded(tcp.read_u8()).await.unwrap();
    reset(tcp);
}

pub async fn run(connector: &TlsConnector, address: SocketAddr, wave: Wave) {
    let opening = stream::iter(0..wave.open).map(|id| Client::open(connector, address, id));
    let mut clients: Vec<_> = opening.buffer_unordered(AT_ONCE).collect().await;

    let leaving = clients.split_off(wave.open - wave.replaced).into_iter().zip(wave.open..);
    let replacing = stream::iter(leaving).map(async |(old, id)| {
        abandon_a_handshake(connector, address).await;
        let new = Client::open(connector, address, id).await;
        old.end().await;
        new
    });
    clients.extend(replacing.buffer_unordered(AT_ONCE).collect::<Vec<_>>().await);

    stream::iter(clients).map(Client::end).buffer_unordered(AT_ONCE).collect::<()>().await;
}
