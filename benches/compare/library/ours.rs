//! tokio-tls13, with its defaults.

use tls13_testkit::ours::{client, identity, roots};
use tls13_testkit::pki::Credential;
use tokio_tls13::{
    BackgroundStream, Builder, ClientAuth, Info, TlsAcceptor, TlsConnector, TlsStream,
};

use super::{Client, Configured, Halves, Handshake, Server, Stream, Tls, configure};
use crate::setup::{Algorithms, FORGETFUL_CACHE, Peers, Pki, SUITE, Setup};
use crate::transport::Io;

struct End<T> {
    config: T,
    in_background: bool,
}

pub fn ends(setup: Setup, pki: &Pki) -> Configured {
    let in_background = setup.in_background;
    let client = |own: Option<&Credential>| {
        let builder = apply(setup, client(&pki.root)).identities(Vec::from_iter(own.map(identity)));
        End { config: builder.build().expect("a client"), in_background }
    };
    let server = |own: &Credential| {
        let mut builder = apply(setup, TlsAcceptor::builder()).identity(identity(own));
        if setup.is_mutual {
            builder = builder.roots(roots(&pki.root)).client_auth(ClientAuth::Required);
        }
        End { config: builder.build().expect("a server"), in_background }
    };
    configure(pki, client, server)
}

pub fn system_client() -> Box<dyn Client> {
    let config = TlsConnector::builder().build().expect("the system's roots");
    Box::new(End { config, in_background: false })
}

fn apply<Role, Output>(setup: Setup, mut builder: Builder<Role, Output>) -> Builder<Role, Output> {
    if setup.algorithms != Algorithms::Defaults {
        builder = builder.cipher_suites([SUITE]).groups([setup.group()]);
    }
    if setup.peers != Peers::Same {
        builder = builder.signature_cache(FORGETFUL_CACHE);
    }
    builder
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
    info.cipher_suite() == SUITE && info.group() == Some(setup.group())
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
