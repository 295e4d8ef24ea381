//! The libraries, behind trait objects, so that all run the very same application code.

mod floor;
mod framing;
#[cfg(feature = "bench-openssl")]
mod openssl;
mod ours;
mod rustls;
#[cfg(feature = "bench-s2n")]
mod s2n;

use std::cell::Cell;
use std::io;
use std::str::FromStr;

use futures_util::future::LocalBoxFuture;
use tls13_testkit::pki::Credential;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::setup::{Pki, Setup};
use crate::transport::{Duplex, Io};

pub type Tls = Box<dyn Stream>;
pub type Handshake<'a> = LocalBoxFuture<'a, io::Result<Tls>>;
pub type Halves = (Box<dyn AsyncRead + Unpin + Send>, Box<dyn AsyncWrite + Unpin + Send>);

pub trait Stream: Duplex {
    /// Whether the suite and the group are those of `setup`.
    fn negotiated(&self, setup: Setup) -> bool;

    fn resumed(&self) -> bool;

    /// The library's best way to read in one task and write in another.
    fn into_halves(self: Box<Self>) -> Halves {
        let (read, write) = tokio::io::split(self);
        (Box::new(read), Box::new(write))
    }

    /// Whatever the library advises an application to do with an idle connection.
    fn rest(&mut self) {}
}

pub trait Client: Send {
    fn connect<'a>(&'a self, name: &'a str, io: Io) -> Handshake<'a>;
}

pub trait Server {
    fn accept(&self, io: Io) -> Handshake<'_>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Library {
    Ours,
    Rustls,
    Openssl,
    S2n,
    /// The cryptography alone.
    Floor,
}

impl Library {
    pub const ALL: [Self; 5] = [Self::Ours, Self::Rustls, Self::Openssl, Self::S2n, Self::Floor];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ours => "ours",
            Self::Rustls => "rustls",
            Self::Openssl => "openssl",
            Self::S2n => "s2n",
            Self::Floor => "floor",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Ours => "tokio-tls13",
            Self::Rustls => "tokio-rustls",
            Self::Openssl => "tokio-openssl",
            Self::S2n => "s2n-tls-tokio",
            Self::Floor => "Floor",
        }
    }

    /// `None` if the library is not built in, or cannot be set up so.
    pub fn ends(self, setup: Setup) -> Option<Ends> {
        let pki = setup.pki();
        let (clients, servers) = match self {
            Self::Ours => ours::ends(setup, &pki),
            Self::Rustls => rustls::ends(setup, &pki),
            Self::Floor => floor::ends(setup, &pki),
            #[cfg(feature = "bench-openssl")]
            Self::Openssl => openssl::ends(setup, &pki)?,
            #[cfg(not(feature = "bench-openssl"))]
            Self::Openssl => return None,
            #[cfg(feature = "bench-s2n")]
            Self::S2n => s2n::ends(setup, &pki)?,
            #[cfg(not(feature = "bench-s2n"))]
            Self::S2n => return None,
        };
        let (connected, accepted) = Default::default();
        Some(Ends { library: self, setup, pki, clients, servers, connected, accepted })
    }

    /// A client with its defaults, on the system's roots.
    pub fn system_client(self) -> Option<Box<dyn Client>> {
        match self {
            Self::Ours => Some(ours::system_client()),
            Self::Rustls => Some(rustls::system_client()),
            Self::Openssl | Self::S2n | Self::Floor => None,
        }
    }
}

impl FromStr for Library {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|library| library.name() == name);
        found.ok_or_else(|| format!("no library {name}"))
    }
}

type Configured = (Vec<Box<dyn Client>>, Vec<Box<dyn Server>>);

/// Makes an end for each credential in `pki`.
fn configure<C: Client + 'static, S: Server + 'static>(
    pki: &Pki,
    client: impl Fn(Option<&Credential>) -> C,
    server: impl Fn(&Credential) -> S,
) -> Configured {
    (
        pki.clients.iter().map(|own| Box::new(client(own.as_ref())) as _).collect(),
        pki.servers.iter().map(|own| Box::new(server(own)) as _).collect(),
    )
}

/// One library's clients and servers, which take turns.
pub struct Ends {
    pub library: Library,
    pub setup: Setup,
    pub pki: Pki,
    clients: Vec<Box<dyn Client>>,
    servers: Vec<Box<dyn Server>>,
    connected: Cell<usize>,
    accepted: Cell<usize>,
}

impl Ends {
    /// The client's handshake, checked. Where the row resumes, all but the first must have, so
    /// read from each connection before the next is made.
    pub async fn connect(&self, io: Io) -> Tls {
        let nth = self.connected.replace(self.connected.get() + 1);
        let (client, name) = (&self.clients[nth % self.clients.len()], self.setup.server_name(nth));
        let tls = client.connect(&name, io).await.expect("the client's handshake");
        assert!(tls.negotiated(self.setup), "another suite or group was negotiated");
        assert_eq!(tls.resumed(), self.setup.resumes && nth > 0, "resumption");
        tls
    }

    pub async fn accept(&self, io: Io) -> Tls {
        let nth = self.accepted.replace(self.accepted.get() + 1);
        self.servers[nth % self.servers.len()].accept(io).await.expect("the server's handshake")
    }

    /// A connected client and server.
    pub async fn pair(&self, (near, far): (Io, Io)) -> (Tls, Tls) {
        tokio::join!(self.connect(near), self.accept(far))
    }
}
