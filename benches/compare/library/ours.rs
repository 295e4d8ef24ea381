//! tokio-tls13, with its defaults.

use tls13_testkit::ours::{client, identity, roots};
use tls13_testkit::pki::Credential;
use tokio_tls13::{
    BackgroundStream, Builder, ClientAuth, Info, SessionCache, TlsAcceptor, TlsConnector, TlsStream,
};

use super::{Client, Configured, Halves, Handshake, Server, Stream, Tls, configure};
use crate::setup::{Algorithms, FORGETFUL_CACHE, Peers, Pki, SUITE, Setup};
use crate::transport::Io;

struct End<T> {
    config: T,
    in_background: bool,
    /// The name that a client asks for in place of the one that it is given.
    name: Option<String>,
}

pub fn ends(setup: Setup, pki: &Pki) -> Configured {
    let in_background = setup.in_background;
    let client = |own: Option<&Credential>| {
        let mut builder =
            apply(setup, client(&pki.root)).identities(Vec::from_iter(own.map(identity)));
        // Signatures are remembered under the server's name. So a warm client keeps to one name, and
        // avoids resuming by a cache of tickets that has no room.
        let name = (setup.peers == Peers::Same && !setup.resumes).then(|| setup.server_name(0));
        if name.is_some() {
            builder = builder.session_cache(SessionCache::new(0));
        }
        End { config: builder.build().expect("a client"), in_background, name }
    };
    let server = |own: &Credential| {
        let mut builder = apply(setup, TlsAcceptor::builder()).identity(identity(own));
        if setup.is_mutual {
            builder = builder.roots(roots(&pki.root)).client_auth(ClientAuth::Required);
        }
        End { config: builder.build().expect("a server"), in_background, name: None }
    };
    configure(pki, client, server)
}

pub fn system_client() -> Box<dyn Client> {
    let config = TlsConnector::builder().build().expect("the system's roots");
    Box::new(End { config, in_background: false, name: None })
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
        let name = self.name.as_deref().unwrap_or(name);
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
