//! tokio-rustls on aws-lc-rs, with its defaults. Its docs ask only that writes be flushed.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::crypto::aws_lc_rs::Ticketer;
use rustls::{CipherSuite, CommonState, HandshakeKind, NamedGroup};
use tls13_testkit::rustls_peer::{self, Options};
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};
use tokio_tls13::{CipherSuite as Suite, Group};

use super::{Client, Configured, Handshake, Server, Stream, Tls};
use crate::setup::{Setup, Tickets};
use crate::transport::Io;

pub fn ends(setup: Setup) -> Configured {
    let (pki, options) = (setup.pki(), Options::new().suite(suite(setup)).group(group(setup)));
    let (mut client, mut server) =
        (options.client_config(&pki.ca), options.server_config(&pki.server));
    server.send_tls13_tickets = setup.tickets.per_handshake().into();
    match setup.tickets {
        Tickets::Off => client.resumption = Resumption::disabled(),
        Tickets::ResumedStateless => server.ticketer = Ticketer::new().expect("a ticket key"),
        Tickets::Unused | Tickets::Resumed => {}
    }
    (Box::new(TlsConnector::from(Arc::new(client))), Arc::new(TlsAcceptor::from(Arc::new(server))))
}

fn suite(setup: Setup) -> CipherSuite {
    match setup.suite {
        Suite::Aes128GcmSha256 => CipherSuite::TLS13_AES_128_GCM_SHA256,
        Suite::Aes256GcmSha384 => CipherSuite::TLS13_AES_256_GCM_SHA384,
        _ => CipherSuite::TLS13_CHACHA20_POLY1305_SHA256,
    }
}

fn group(setup: Setup) -> NamedGroup {
    if setup.group == Group::X25519 { NamedGroup::X25519 } else { NamedGroup::X25519MLKEM768 }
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
