//! What every library in a row is configured with.

use std::sync::LazyLock;

use tls13_testkit::pki::{Ca, Credential, KeyType, Spec};
use tokio_tls13::{CipherSuite, Group};

#[derive(Clone, Copy)]
pub struct Setup {
    pub suite: CipherSuite,
    pub group: Group,
    pub key: KeyType,
    pub tickets: Tickets,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tickets {
    Off,
    /// The client stores them, but each connection is to a new name.
    Unused,
    /// Each server keeps sessions as it does by default. rustls holds them in memory.
    Resumed,
    /// Each server seals the session into the ticket.
    ResumedStateless,
}

impl Tickets {
    pub fn per_handshake(self) -> u8 {
        if self == Self::Off { 0 } else { 2 }
    }

    pub fn are_used(self) -> bool {
        matches!(self, Self::Resumed | Self::ResumedStateless)
    }
}

/// A root, and a server certificate directly under it, with keys of one type.
pub struct Pki {
    pub ca: Ca,
    pub server: Credential,
}

impl Setup {
    pub const USUAL: Self = Self {
        suite: CipherSuite::Aes128GcmSha256,
        group: Group::X25519,
        key: KeyType::P256,
        tickets: Tickets::Unused,
    };

    pub fn pki(self) -> &'static Pki {
        static P256: LazyLock<Pki> = LazyLock::new(|| Pki::new(KeyType::P256));
        static RSA: LazyLock<Pki> = LazyLock::new(|| Pki::new(KeyType::Rsa2048));
        if self.key == KeyType::Rsa2048 { &RSA } else { &P256 }
    }

    /// The name that a client asks for in its `nth` connection.
    pub fn server_name(self, nth: usize) -> String {
        format!("host{}.bench.test", if self.tickets == Tickets::Unused { nth } else { 0 })
    }

    pub fn suite_name(self) -> &'static str {
        match self.suite {
            CipherSuite::Aes128GcmSha256 => "TLS_AES_128_GCM_SHA256",
            CipherSuite::Aes256GcmSha384 => "TLS_AES_256_GCM_SHA384",
            CipherSuite::ChaCha20Poly1305Sha256 => "TLS_CHACHA20_POLY1305_SHA256",
            other => unreachable!("no row uses {other:?}"),
        }
    }

    pub fn group_name(self) -> &'static str {
        match self.group {
            Group::X25519 => "X25519",
            Group::X25519MlKem768 => "X25519MLKEM768",
            other => unreachable!("no row uses {other:?}"),
        }
    }
}

impl Pki {
    fn new(key: KeyType) -> Self {
        let ca = Ca::root(Spec::ca("Benchmark root").key(key));
        Self { server: ca.issue(Spec::server(&["*.bench.test"]).key(key)), ca }
    }
}
