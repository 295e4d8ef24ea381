//! What every library in a row is configured with.

use tls13_testkit::pki::{Ca, Credential, KeyType, Spec};
use tokio_tls13::{CipherSuite, Group};

/// The suite is tokio-tls13's default. tokio-rustls prefers AES-256-GCM, unless a row says
/// otherwise.
pub const SUITE: CipherSuite = CipherSuite::Aes128GcmSha256;

/// New peers come round again after this many connections.
const NEW_PEERS: usize = 16;

/// A cache of this many signatures has forgotten each of them by then.
pub const FORGETFUL_CACHE: usize = NEW_PEERS / 2;

#[derive(Clone, Copy)]
pub struct Setup {
    pub algorithms: Algorithms,
    pub chain: Chain,
    /// Whether the client has a certificate too. [`peers`](Self::peers) then describes the clients.
    pub is_mutual: bool,
    pub peers: Peers,
    pub resumes: bool,
    /// Whether our streams are given to `into_background`.
    pub in_background: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Algorithms {
    /// tokio-tls13 and tokio-rustls are left as they are. The others are set to what we choose.
    Defaults,
    X25519AndAes128,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Chain {
    /// A P-256 leaf directly under a P-256 root.
    OneLeaf,
    /// A P-256 leaf, under a P-384 intermediate, under a P-384 root.
    PublicEcdsa,
    /// A leaf, an intermediate and a root, each with RSA-2048.
    PublicRsa,
}

/// How much of the peer's chain has been seen before.
#[derive(Clone, Copy, PartialEq)]
pub enum Peers {
    Same,
    NewLeaf,
    NewChain,
}

/// A root, and the ends that take turns under it.
pub struct Pki {
    pub root: Ca,
    /// The CA that issued the first end's certificate.
    pub issuer: Ca,
    pub servers: Vec<Credential>,
    pub clients: Vec<Option<Credential>>,
}

impl Setup {
    pub const USUAL: Self = Self {
        algorithms: Algorithms::Defaults,
        chain: Chain::OneLeaf,
        is_mutual: false,
        peers: Peers::Same,
        resumes: false,
        in_background: false,
    };

    pub fn pki(self) -> Pki {
        let (ca_key, leaf_key) = match self.chain {
            Chain::OneLeaf => (KeyType::P256, KeyType::P256),
            Chain::PublicEcdsa => (KeyType::P384, KeyType::P256),
            Chain::PublicRsa => (KeyType::Rsa2048, KeyType::Rsa2048),
        };
        let root = Ca::root(Spec::ca("Benchmark root").key(ca_key));
        let new_issuer = || match self.chain {
            Chain::OneLeaf => root.clone(),
            _ => root.issue_ca(Spec::ca("Benchmark intermediate").key(ca_key).fresh_key()),
        };
        let issuer = new_issuer();
        let peers = |spec: Spec| {
            let others = (1..NEW_PEERS).filter_map(|_| match self.peers {
                Peers::Same => None,
                Peers::NewLeaf => Some(issuer.issue(spec.clone())),
                Peers::NewChain => Some(new_issuer().issue(spec.clone())),
            });
            [issuer.issue(spec.clone())].into_iter().chain(others).collect::<Vec<_>>()
        };
        let server = Spec::server(&["*.bench.test"]).key(leaf_key);
        let (servers, clients) = if self.is_mutual {
            let clients = peers(Spec::client("client").key(leaf_key));
            (vec![issuer.issue(server)], clients.into_iter().map(Some).collect())
        } else {
            (peers(server), vec![None])
        };
        Pki { root, issuer, servers, clients }
    }

    /// The name that a client asks for in its `nth` connection. The client keeps tickets under any
    /// name.
    pub fn server_name(self, nth: usize) -> String {
        format!("host{}.bench.test", if self.resumes { 0 } else { nth })
    }

    pub fn group(self) -> Group {
        match self.algorithms {
            Algorithms::Defaults => Group::X25519MlKem768,
            Algorithms::X25519AndAes128 => Group::X25519,
        }
    }
}
