//! tokio-rustls as the other end. TLS 1.3 only, with rustls's defaults, unless changed.
//!
//! By default its client sends a share for X25519MLKEM768 alone, so a server without that group,
//! such as the scripted one, retries. Name the [`groups`](Options::groups) where that matters.
//!
//! ```
//! use tls13_testkit::rustls_peer::{Options, name, rustls};
//! use tls13_testkit::{pki::Ca, transport::pipe};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let ca = Ca::new();
//! let acceptor = Options::new().group(rustls::NamedGroup::secp384r1).acceptor(&ca.server());
//! let connector = Options::new().alpn(&["h2"]).connector(&ca);
//! let (near, far) = pipe();
//! tokio::try_join!(connector.connect(name("localhost"), near), acceptor.accept(far)).unwrap();
//! # }
//! ```

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::server::WebPkiClientVerifier;
use rustls::{
    CipherSuite, ClientConfig, NamedGroup, RootCertStore, ServerConfig, SupportedProtocolVersion,
};
use rustls_pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector};
pub use {rustls, tokio_rustls};

use crate::pki::{Ca, Credential};

/// An acceptor with the default [`Options`].
pub fn acceptor(server: &Credential) -> TlsAcceptor {
    Options::new().acceptor(server)
}

/// A connector with the default [`Options`], which trusts `root`.
pub fn connector(root: &Ca) -> TlsConnector {
    Options::new().connector(root)
}

/// A DNS name or an IP address, as `TlsConnector::connect` wants it.
pub fn name(name: &str) -> ServerName<'static> {
    ServerName::try_from(name.to_owned()).expect("a valid server name")
}

/// Settings for either role. One acceptor or connector resumes its own earlier sessions.
#[derive(Clone, Debug)]
pub struct Options {
    provider: CryptoProvider,
    versions: Vec<&'static SupportedProtocolVersion>,
    alpn: Vec<Vec<u8>>,
    identity: Option<Credential>,
    client_root: Option<Ca>,
    client_auth_optional: bool,
    max_early_data: u32,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            provider: aws_lc_rs::default_provider(),
            versions: vec![&rustls::version::TLS13],
            alpn: Vec::new(),
            identity: None,
            client_root: None,
            client_auth_optional: false,
            max_early_data: 0,
        }
    }

    /// Allows only this suite, given as rustls's name for it or as its code point.
    pub fn suite(mut self, suite: impl Into<CipherSuite>) -> Self {
        let suite = suite.into();
        let found = aws_lc_rs::ALL_CIPHER_SUITES.iter().find(|known| known.suite() == suite);
        self.provider.cipher_suites = vec![*found.unwrap_or_else(|| panic!("no {suite:?}"))];
        self
    }

    /// Allows only this group, given as rustls's name for it or as its code point.
    pub fn group(self, group: impl Into<NamedGroup>) -> Self {
        self.groups([group])
    }

    /// Allows these groups. A client sends a share for the first.
    pub fn groups(mut self, groups: impl IntoIterator<Item: Into<NamedGroup>>) -> Self {
        let find = |group: NamedGroup| {
            let found = aws_lc_rs::ALL_KX_GROUPS.iter().find(|known| known.name() == group);
            *found.unwrap_or_else(|| panic!("rustls has no {group:?}"))
        };
        self.provider.kx_groups = groups.into_iter().map(|group| find(group.into())).collect();
        self
    }

    /// Allows these versions, such as `&[&rustls::version::TLS12]` or `rustls::ALL_VERSIONS`.
    pub fn versions(self, versions: &[&'static SupportedProtocolVersion]) -> Self {
        Self { versions: versions.to_vec(), ..self }
    }

    /// Offers or accepts these protocols.
    pub fn alpn(self, protocols: &[&str]) -> Self {
        Self { alpn: protocols.iter().map(|&protocol| protocol.into()).collect(), ..self }
    }

    /// Client: presents this certificate when asked.
    pub fn identity(self, client: &Credential) -> Self {
        Self { identity: Some(client.clone()), ..self }
    }

    /// Server: requires a client certificate under `root`.
    pub fn require_client(self, root: &Ca) -> Self {
        Self { client_root: Some(root.clone()), client_auth_optional: false, ..self }
    }

    /// Server: asks for a client certificate under `root`, but goes on without one.
    pub fn request_client(self, root: &Ca) -> Self {
        Self { client_auth_optional: true, ..self.require_client(root) }
    }

    /// A server accepts this much early data; a client sends early data unless it is 0.
    pub fn early_data(self, max_early_data: u32) -> Self {
        Self { max_early_data, ..self }
    }

    /// An acceptor that presents `server`.
    pub fn acceptor(&self, server: &Credential) -> TlsAcceptor {
        Arc::new(self.server_config(server)).into()
    }

    /// A connector that trusts `root`.
    pub fn connector(&self, root: &Ca) -> TlsConnector {
        TlsConnector::from(Arc::new(self.client_config(root))).early_data(self.max_early_data > 0)
    }

    /// The configuration behind [`Options::acceptor`], for further changes.
    pub fn server_config(&self, server: &Credential) -> ServerConfig {
        let provider = Arc::new(self.provider.clone());
        let verifier = self.client_root.as_ref().map(|root| {
            let builder =
                WebPkiClientVerifier::builder_with_provider(roots(root), provider.clone());
            if self.client_auth_optional { builder.allow_unauthenticated() } else { builder }
                .build()
                .expect("a usable root")
        });
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions)
            .expect("a suite and a group for the versions")
            .with_client_cert_verifier(
                verifier.unwrap_or_else(WebPkiClientVerifier::no_client_auth),
            )
            .with_single_cert(server.chain_der(), server.key_der())
            .expect("a key that rustls supports");
        config.alpn_protocols = self.alpn.clone();
        config.max_early_data_size = self.max_early_data;
        config
    }

    /// The configuration behind [`Options::connector`], for further changes.
    pub fn client_config(&self, root: &Ca) -> ClientConfig {
        let builder = ClientConfig::builder_with_provider(Arc::new(self.provider.clone()))
            .with_protocol_versions(&self.versions)
            .expect("a suite and a group for the versions")
            .with_root_certificates(roots(root));
        let mut config = match &self.identity {
            Some(client) => builder
                .with_client_auth_cert(client.chain_der(), client.key_der())
                .expect("a key that rustls supports"),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = self.alpn.clone();
        config.enable_early_data = self.max_early_data > 0;
        config
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

fn roots(root: &Ca) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add(root.cert_der()).expect("a usable root");
    Arc::new(store)
}
