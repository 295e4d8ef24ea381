//! Four implementations' command-line programs, behind one interface.

mod client;
mod gnutls;
mod jsse;
pub mod nss;
mod openssl;
mod server;

use std::fmt::Display;

pub use client::Client;
pub use server::Server;
use tls13_testkit::bounded;
use tls13_testkit::process::{Command, Process};
use tls13_testkit::scripted::{Extensions, Message};
use tls13_testkit::transport::{Direction, Tap, Tapped};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tls13::{CipherSuite, Group, SignatureScheme, TlsStream};

use crate::files::{KeyFiles, Pki};

pub type Wire = Tapped<TcpStream>;
pub type Tls = TlsStream<Wire>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Peer {
    OpenSsl,
    GnuTls,
    Nss,
    Jsse,
}

impl Peer {
    /// The suites that both it and this build have.
    pub fn suites(self) -> Vec<CipherSuite> {
        match self {
            Self::OpenSsl | Self::GnuTls => without(CipherSuite::ALL, &[]),
            Self::Nss | Self::Jsse => without(CipherSuite::ALL, &["CCM"]),
        }
    }

    /// The groups that both it and this build have, X25519 and P-256 first.
    pub fn groups(self) -> Vec<Group> {
        match self {
            Self::OpenSsl => without(Group::ALL, &["MLKEM"]),
            Self::Nss => without(Group::ALL, &["MLKEM", "x448"]),
            // A system's policy can deny these two the ffdhe groups, even when they are named.
            Self::GnuTls | Self::Jsse => without(Group::ALL, &["MLKEM", "ffdhe"]),
        }
    }

    /// The schemes for signing a handshake that both it and this build have.
    pub fn schemes(self) -> Vec<SignatureScheme> {
        match self {
            Self::Nss => without(SignatureScheme::ALL, &["mldsa", "pkcs1", "ed25519", "ed448"]),
            _ => without(SignatureScheme::ALL, &["mldsa", "pkcs1"]),
        }
    }

    /// What it prints once it has negotiated `suite`.
    pub fn report_of_suite(self, suite: CipherSuite) -> String {
        match self {
            Self::OpenSsl => format!(" is {suite}\n"),
            Self::GnuTls => format!("-({})\n", gnutls::cipher(suite)),
            Self::Nss => format!("SSL version 3.4 using {}", nss::cipher(suite)),
            Self::Jsse => format!("suite {suite}\n"),
        }
    }

    /// What it prints, as a server, once it has verified the client `name`.
    pub fn report_of_client(self, name: &str) -> String {
        match self {
            Self::OpenSsl => format!("depth=0 CN = {name}\nverify return:1"),
            Self::GnuTls => format!("Subject: CN={name}\n"),
            Self::Nss => format!("subject DN: CN={name}\n"),
            Self::Jsse => format!("peer CN={name}\n"),
        }
    }

    /// The peer with every algorithm named, so that the system's defaults do not count.
    pub fn with(self, pki: &Pki) -> Setup<'_> {
        Setup {
            peer: self,
            pki,
            suites: self.suites(),
            groups: self.groups(),
            schemes: self.schemes(),
            own: None,
            requires_certificate: false,
            priorities: String::new(),
            options: Vec::new(),
        }
    }
}

fn without<T: Copy + Display>(all: &[T], lacking: &[&str]) -> Vec<T> {
    let has = |item: &T| !lacking.iter().any(|part| item.to_string().contains(part));
    all.iter().copied().filter(has).collect()
}

/// How a peer is to be started. It trusts the PKI's root.
#[derive(Clone)]
pub struct Setup<'a> {
    peer: Peer,
    pki: &'a Pki,
    suites: Vec<CipherSuite>,
    groups: Vec<Group>,
    schemes: Vec<SignatureScheme>,
    own: Option<KeyFiles>,
    requires_certificate: bool,
    priorities: String,
    options: Vec<String>,
}

impl Setup<'_> {
    pub fn suites(self, suites: &[CipherSuite]) -> Self {
        Self { suites: suites.to_vec(), ..self }
    }

    pub fn groups(self, groups: &[Group]) -> Self {
        Self { groups: groups.to_vec(), ..self }
    }

    pub fn schemes(self, schemes: &[SignatureScheme]) -> Self {
        Self { schemes: schemes.to_vec(), ..self }
    }

    /// Its certificate. A server's default is the PKI's, and a client's is none.
    pub fn presenting(self, own: &KeyFiles) -> Self {
        Self { own: Some(own.clone()), ..self }
    }

    pub fn requiring_certificate(self) -> Self {
        Self { requires_certificate: true, ..self }
    }

    /// Adds to GnuTLS's priority string.
    pub fn priorities(self, priorities: &str) -> Self {
        Self { priorities: format!("{}:{priorities}", self.priorities), ..self }
    }

    /// Adds to the command line, splitting at spaces.
    pub fn options(mut self, options: &str) -> Self {
        self.options.extend(options.split_whitespace().map(String::from));
        self
    }

    fn server_files(&self) -> &KeyFiles {
        self.own.as_ref().unwrap_or(&self.pki.server)
    }

    /// Starts a C program so that each line that it prints can be waited for.
    fn start(&self, command_line: &str) -> Process {
        let mut command = Command::new("stdbuf");
        command.arg("-oL").args(command_line.split_whitespace()).args(&self.options);
        command.current_dir(self.pki.dir.path()).env("SSLKEYLOGFILE", key_log(self.pki));
        Process::start(&mut command)
    }
}

/// Where OpenSSL and GnuTLS write their secrets.
pub fn key_log(pki: &Pki) -> String {
    pki.dir.file("keys.log")
}

fn join<T: Copy>(items: &[T], separator: &str, name: impl Fn(T) -> String) -> String {
    items.iter().copied().map(name).collect::<Vec<_>>().join(separator)
}

fn names<T: Copy + Display>(items: &[T], separator: &str) -> String {
    join(items, separator, |item| item.to_string())
}

/// Some 3,000 bytes. They are digits because OpenSSL's programs take some letters as commands.
fn digits(from: u32) -> String {
    (from..from + 750).map(|number| number.to_string()).collect()
}

/// What clients send. NSS's server answers only HTTP.
pub fn request() -> String {
    format!("GET / HTTP/1.0\n{}\n\n", digits(1000))
}

pub async fn send(tls: &mut Tls, text: &str) {
    bounded(tls.write_all(text.as_bytes())).await.unwrap();
    bounded(tls.flush()).await.unwrap();
}

/// Reads up to the end of `text`, and no further.
pub async fn read_through(tls: &mut Tls, text: &str) {
    let mut received = Vec::new();
    while !received.ends_with(text.as_bytes()) {
        match bounded(tls.read_u8()).await {
            Ok(byte) => received.push(byte),
            Err(error) => panic!("{error}, after {:?}", String::from_utf8_lossy(&received)),
        }
    }
}

/// Reads to the end, which must be a `close_notify`.
pub async fn read_to_close(tls: &mut Tls) {
    bounded(tls.read_to_end(&mut Vec::new())).await.expect("a clean close");
}

/// The extensions of each ClientHello, ServerHello or HelloRetryRequest that went one way.
pub fn hellos(wire: &Tap, direction: Direction) -> Vec<Extensions> {
    let bytes = wire.bytes(direction);
    let (mut rest, mut hellos) = (&bytes[..], Vec::new());
    for (kind, len) in wire.records(direction) {
        if kind == 22 {
            hellos.push(Message::parse(&rest[5..5 + len]).extensions().clone());
        }
        rest = &rest[5 + len..];
    }
    hellos
}
