//! tokio-rustls on aws-lc-rs, with its defaults. Its docs ask only that writes be flushed.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::{CipherSuite, ClientConfig, CommonState, HandshakeKind, NamedGroup, RootCertStore};
use tls13_testkit::pki::Credential;
use tls13_testkit::rustls_peer::{self, Options};
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};
use tokio_tls13::Group;

use super::{Client, Configured, Handshake, Server, Stream, Tls, configure};
use crate::setup::{Algorithms, Pki, Setup};
use crate::transport::Io;

pub fn ends(setup: Setup, pki: &Pki) -> Configured {
    let mut options = Options::new();
    if setup.algorithms != Algorithms::Defaults {
        options = options.suite(suite(setup)).group(group(setup));
    }
    if setup.is_mutual {
        options = options.require_client(&pki.root);
    }
    let client = |own: Option<&Credential>| match own {
        Some(own) => options.clone().identity(own).connector(&pki.root),
        None => options.connector(&pki.root),
    };
    configure(pki, client, |own| options.acceptor(own))
}

pub fn system_client() -> Box<dyn Client> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().expect("a usable provider");
    let config = builder.with_root_certificates(roots).with_no_client_auth();
    Box::new(TlsConnector::from(Arc::new(config)))
}

fn suite(setup: Setup) -> CipherSuite {
    match setup.algorithms {
        Algorithms::Defaults => CipherSuite::TLS13_AES_256_GCM_SHA384,
        Algorithms::X25519AndAes128 => CipherSuite::TLS13_AES_128_GCM_SHA256,
    }
}

fn group(setup: Setup) -> NamedGroup {
    if setup.group() == Group::X25519 { NamedGroup::X25519 } else { NamedGroup::X25519MLKEM768 }
}

impl Client for TlsConnector {
    fn connect<'a>(&'a self, name: &'a str, io: Io) -> Handshake<'a> {
        Box::pin(
            async move { Ok(Box::new(self.connect(rustls_peer::name(name), io).await?) as Tls) },
        )
    }
}

impl Server for TlsAcceptor {
    fn accept(&self, io: Io) -> Handshake<'_> {
        Box::pin(async move { Ok(Box::new(self.accept(io).await?) as Tls) })
    }
}

/// Each role keeps its own type, as the enum over both would cost time and memory.
trait EitherRole: crate::transport::Duplex {
    fn state(&self) -> &CommonState;
}

impl EitherRole for client::TlsStream<Io> {
    fn state(&self) -> &CommonState {
        self.get_ref().1
    }
}

impl EitherRole for server::TlsStream<Io> {
    fn state(&self) -> &CommonState {
        self.get_ref().1
    }
}

impl<T: EitherRole> Stream for T {
    fn negotiated(&self, setup: Setup) -> bool {
        let state = self.state();
        state.negotiated_cipher_suite().is_some_and(|used| used.suite() == suite(setup))
            && state.negotiated_key_exchange_group().is_some_and(|used| used.name() == group(setup))
    }

    fn resumed(&self) -> bool {
        self.state().handshake_kind() == Some(HandshakeKind::Resumed)
    }
}
