//! tokio-tls13, with its defaults.

use std::sync::Arc;

use tls13_testkit::ours::{client, identity};
use tokio_tls13::{BackgroundStream, Info, TlsAcceptor, TlsConnector, TlsStream};

use super::{Client, Configured, Halves, Handshake, Server, Stream, Tls};
use crate::setup::Setup;
use crate::transport::Io;

struct End<T> {
    config: T,
    in_background: bool,
}

pub fn ends(setup: Setup, in_background: bool) -> Configured {
    let (pki, tickets) = (setup.pki(), setup.tickets.per_handshake());
    let connector =
        client(&pki.ca).cipher_suites([setup.suite]).groups([setup.group]).resumption(tickets > 0);
    let acceptor = TlsAcceptor::builder()
        .identity(identity(&pki.server))
        .cipher_suites([setup.suite])
        .groups([setup.group])
        .tickets(tickets);
    (
        Box::new(End { config: connector.build().expect("a client"), in_background }),
        Arc::new(End { config: acceptor.build().expect("a server"), in_background }),
    )
}

impl<T> End<T> {
    fn boxed(&self, tls: TlsStream<Io>) -> Tls {
        if self.in_background { Box::new(tls.into_background()) } else { Box::new(tls) }
    }
}

impl Client for End<TlsConnector> {
    fn connect<'a>(&'a self, name: &'a str, io: Io) -> Handshake<'a> {
        Box::pin(async move { Ok(self.boxed(self.config.connect(name, io).await?)) })
    }
}

impl Server for End<TlsAcceptor> {
    fn accept(&self, io: Io) -> Handshake<'_> {
        Box::pin(async move { Ok(self.boxed(self.config.accept(io).await?)) })
    }
}

fn negotiated(info: &Info, setup: Setup) -> bool {
    info.cipher_suite() == setup.suite && info.group() == Some(setup.group)
}

impl Stream for TlsStream<Io> {
    fn negotiated(&self, setup: Setup) -> bool {
        negotiated(self.info(), setup)
    }

    fn resumed(&self) -> bool {
        self.info().resumed()
    }

    fn into_halves(self: Box<Self>) -> Halves {
        let (read, write) = self.into_split();
        (Box::new(read), Box::new(write))
    }
}

impl Stream for BackgroundStream<Io> {
    fn negotiated(&self, setup: Setup) -> bool {
        negotiated(self.info(), setup)
    }

    fn resumed(&self) -> bool {
        self.info().resumed()
    }
}
