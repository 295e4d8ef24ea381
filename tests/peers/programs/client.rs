//! A peer's client, and our end of its connections.

use tls13_testkit::bounded;
use tls13_testkit::process::Process;
use tls13_testkit::transport::{Tap, tap, tcp_listener};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio_tls13::TlsAcceptor;

use super::{Peer, Setup, Tls, Wire, digits, gnutls, jsse, nss, openssl};
use super::{read_to_close, request, send};

pub struct Client {
    pub process: Process,
    peer: Peer,
    listener: TcpListener,
    /// Whether it sends the request unprompted.
    has_request: bool,
    wire: Option<Tap>,
}

impl Setup<'_> {
    /// Starts the client, which asks for `localhost` and verifies it.
    pub async fn client(&self) -> Client {
        let listener = tcp_listener().await;
        let port = listener.local_addr().unwrap().port();
        let process = match self.peer {
            Peer::OpenSsl => openssl::client(self, port),
            Peer::GnuTls => gnutls::client(self, port),
            Peer::Nss => nss::client(self, port).await,
            Peer::Jsse => jsse::client(self, port).await,
        };
        Client { process, peer: self.peer, listener, has_request: false, wire: None }
    }

    /// Gives the client a ticket from `acceptor`, and has it connect again, with the request as
    /// early data if `early`.
    pub async fn returning_client(&self, acceptor: &TlsAcceptor, early: bool) -> Client {
        let file = self.pki.dir.write("request", request());
        let if_early = |option| if early { option } else { String::new() };
        let options = match self.peer {
            Peer::OpenSsl => "-sess_out session".into(),
            Peer::GnuTls => {
                format!("--resume --waitresumption {}", if_early(format!("--earlydata {file}")))
            }
            Peer::Nss => format!("-L 2 -A {file} {}", if_early("-Z".into())),
            Peer::Jsse => "-Dconnections=2".into(),
        };
        let mut client = self.clone().options(&options).client().await;
        client.has_request = self.peer == Peer::Nss;
        let mut tls = client.accept(acceptor).await;
        assert!(!tls.info().resumed());
        // GnuTLS sends nothing, and waits for the tickets that the shutdown brings.
        if self.peer != Peer::GnuTls {
            client.exchange(&mut tls).await;
        }
        bounded(tls.shutdown()).await.unwrap();
        read_to_close(&mut tls).await;
        if self.peer == Peer::Nss && early {
            // It sends nothing early if our answer to its hello comes before that write.
            for _connection in 0..2 {
                client.process.wait_for(&format!("{} bytes written", request().len())).await;
            }
        }
        if self.peer != Peer::OpenSsl {
            return client;
        }
        drop(tls);
        client.process.finish().await.success();
        let options = format!("-sess_in session {}", if_early(format!("-early_data {file}")));
        self.clone().options(&options).client().await
    }
}

impl Client {
    /// Its next connection.
    pub async fn transport(&mut self) -> Wire {
        let (tcp, _) = bounded(self.listener.accept()).await.unwrap();
        tcp.set_nodelay(true).unwrap();
        let (transport, wire) = tap(tcp);
        self.wire = Some(wire);
        transport
    }

    /// What has passed on the latest connection.
    pub fn wire(&self) -> &Tap {
        self.wire.as_ref().expect("a connection")
    }

    pub async fn accept(&mut self, acceptor: &TlsAcceptor) -> Tls {
        acceptor.accept(self.transport().await).await.unwrap()
    }

    /// Accepts its next connection, and moves data both ways.
    pub async fn served_by(&mut self, acceptor: &TlsAcceptor) -> Tls {
        let mut tls = self.accept(acceptor).await;
        self.exchange(&mut tls).await;
        tls
    }

    /// Has it send the request, which must be all that arrives, and answers.
    pub async fn exchange(&mut self, tls: &mut Tls) {
        if !self.has_request {
            self.process.write(request()).await;
        }
        let mut received = vec![0; request().len()];
        bounded(tls.read_exact(&mut received)).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&received), request());
        self.answer(tls).await;
    }

    /// Sends data, and waits for the client to print it.
    pub async fn answer(&mut self, tls: &mut Tls) {
        let answer = digits(5000) + "\n";
        send(tls, &answer).await;
        self.process.wait_for(&answer).await;
    }

    /// Has it update its key and ask for ours.
    pub async fn update_keys(&mut self) {
        let (command, done) = match self.peer {
            Peer::OpenSsl => ("K\n", "KEYUPDATE"),
            Peer::GnuTls => ("^rekey^\n", "Rekey was completed"),
            Peer::Jsse => ("rekey\n", "rekeyed"),
            Peer::Nss => unreachable!("tstclnt has no such command"),
        };
        self.process.write(command).await;
        self.process.wait_for(done).await;
    }
}
