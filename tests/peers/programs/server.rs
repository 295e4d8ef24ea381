//! A peer's server, and our end of its connections.

use std::net::Ipv4Addr;

use tls13_testkit::bounded;
use tls13_testkit::process::Process;
use tls13_testkit::transport::{Tap, tap};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_tls13::TlsConnector;

use super::{Peer, Setup, Tls, Wire, gnutls, jsse, nss, openssl};
use super::{read_through, read_to_close, request, send};

pub struct Server {
    pub process: Process,
    pub port: u16,
    pub peer: Peer,
    wire: Option<Tap>,
}

impl Setup<'_> {
    /// Starts the server, and waits until it listens. Some serve one connection at a time.
    pub async fn server(&self) -> Server {
        let (process, port) = match self.peer {
            Peer::OpenSsl => openssl::server(self).await,
            Peer::GnuTls => gnutls::server(self).await,
            Peer::Nss => nss::server(self).await,
            Peer::Jsse => jsse::server(self).await,
        };
        Server { process, port, peer: self.peer, wire: None }
    }
}

impl Server {
    /// A new connection to it.
    pub async fn transport(&mut self) -> Wire {
        let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).await.unwrap();
        tcp.set_nodelay(true).unwrap();
        let (transport, wire) = tap(tcp);
        self.wire = Some(wire);
        transport
    }

    /// What has passed on the latest connection.
    pub fn wire(&self) -> &Tap {
        self.wire.as_ref().expect("a connection")
    }

    /// Connects, and moves data both ways.
    pub async fn serve(&mut self, connector: &TlsConnector) -> Tls {
        let mut tls = self.connect(connector).await;
        self.exchange(&mut tls).await;
        tls
    }

    pub async fn connect(&mut self, connector: &TlsConnector) -> Tls {
        connector.connect("localhost", self.transport().await).await.unwrap()
    }

    /// Sends the request and reads it back. NSS then closes.
    pub async fn exchange(&mut self, tls: &mut Tls) {
        send(tls, &request()).await;
        self.read_echo(tls).await;
    }

    /// Reads back a request that has been sent.
    pub async fn read_echo(&mut self, tls: &mut Tls) {
        // s_server prints what it receives, and sends its standard input.
        if self.peer == Peer::OpenSsl {
            self.process.wait_for(&request()).await;
            self.process.write(request()).await;
        }
        read_through(tls, &request()).await;
    }

    /// Ends a connection after an exchange, with a `close_notify` from the server.
    pub async fn close(&self, tls: &mut Tls) {
        // NSS closes without reading, so ours could turn its close into a reset.
        if self.peer != Peer::Nss {
            bounded(tls.shutdown()).await.unwrap();
        }
        read_to_close(tls).await;
    }

    /// Has it update its key and ask for ours.
    pub async fn update_keys(&mut self, tls: &mut Tls) {
        match self.peer {
            Peer::OpenSsl => {
                self.process.write("K\n").await;
                self.process.wait_for("SSL_do_handshake -> 1").await;
            }
            Peer::GnuTls => {
                send(tls, "**REHANDSHAKE**\n").await;
                read_through(tls, "Successfully executed command\n").await;
            }
            Peer::Jsse => {
                send(tls, "rekey\n").await;
                self.process.wait_for("rekeyed").await;
            }
            Peer::Nss => unreachable!("selfserv has no such command"),
        }
    }
}
