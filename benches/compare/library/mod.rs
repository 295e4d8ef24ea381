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
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::setup::Setup;
use crate::transport::{Duplex, Io};

pub type Tls = Box<dyn Stream>;
pub type Handshake<'a> = BoxFuture<'a, io::Result<Tls>>;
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

pub trait Server: Send + Sync {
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
    /// Ours, with `into_background` at both ends.
    Background,
}

impl Library {
    pub const ALL: [Self; 6] =
        [Self::Ours, Self::Rustls, Self::Openssl, Self::S2n, Self::Floor, Self::Background];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ours => "ours",
            Self::Rustls => "rustls",
            Self::Openssl => "openssl",
            Self::S2n => "s2n",
            Self::Floor => "floor",
            Self::Background => "background",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Ours => "tokio-tls13",
            Self::Rustls => "tokio-rustls",
            Self::Openssl => "tokio-openssl",
            Self::S2n => "s2n-tls-tokio",
            Self::Floor => "Floor",
            Self::Background => "into_background",
        }
    }

    /// `None` if the library is not built in, or cannot be set up so.
    pub fn ends(self, setup: Setup) -> Option<Ends> {
        let (client, server) = match self {
            Self::Ours => ours::ends(setup, false),
            Self::Background => ours::ends(setup, true),
            Self::Rustls => rustls::ends(setup),
            Self::Floor => floor::ends(setup),
            #[cfg(feature = "bench-openssl")]
            Self::Openssl => openssl::ends(setup)?,
            #[cfg(not(feature = "bench-openssl"))]
            Self::Openssl => return None,
            #[cfg(feature = "bench-s2n")]
            Self::S2n => s2n::ends(setup)?,
            #[cfg(not(feature = "bench-s2n"))]
            Self::S2n => return None,
        };
        Some(Ends { library: self, setup, client, server, connections: Cell::new(0) })
    }
}

impl FromStr for Library {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|library| library.name() == name);
        found.ok_or_else(|| format!("no library {name}"))
    }
}

type Configured = (Box<dyn Client>, Arc<dyn Server>);

/// One library's client and server.
pub struct Ends {
    pub library: Library,
    pub setup: Setup,
    pub server: Arc<dyn Server>,
    client: Box<dyn Client>,
    connections: Cell<usize>,
}

impl Ends {
    /// The same server, and a client with no sessions.
    pub fn with_new_client(&self) -> Self {
        let fresh = self.library.ends(self.setup).expect("a setup that worked before");
        Self { server: Arc::clone(&self.server), ..fresh }
    }

    /// The client's handshake, checked. Where the row resumes, all but the first must have, so
    /// read from each connection before the next is made.
    pub async fn connect(&self, io: Io) -> Tls {
        let nth = self.connections.replace(self.connections.get() + 1);
        let name = self.setup.server_name(nth);
        let tls = self.client.connect(&name, io).await.expect("the client's handshake");
        assert!(tls.negotiated(self.setup), "another suite or group was negotiated");
        assert_eq!(tls.resumed(), self.setup.tickets.are_used() && nth > 0, "resumption");
        tls
    }

    pub async fn accept(&self, io: Io) -> Tls {
        self.server.accept(io).await.expect("the server's handshake")
    }

    /// A connected client and server.
    pub async fn pair(&self, (near, far): (Io, Io)) -> (Tls, Tls) {
        tokio::join!(self.connect(near), self.accept(far))
    }
}
