//! s2n-tls-tokio, with full-size records, receive buffering and a send buffer of eight records.
//!
//! The Rust API of s2n-tls cannot set the number of tickets, so it sends one where the others send
//! two.

use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use s2n_tls::callbacks::{SessionTicket, SessionTicketCallback};
use s2n_tls::config::{self, Config};
use s2n_tls::connection::{self, Connection};
use s2n_tls::enums::Mode;
use s2n_tls::error::Error;
use s2n_tls::security::Policy;
use s2n_tls_tokio::{TlsAcceptor, TlsConnector, TlsStream};
use tls13_testkit::pki::{Ca, Credential};

use super::{Client, Configured, Handshake, Server, Stream, Tls, configure};
use crate::setup::{Algorithms, Pki, SUITE, Setup};
use crate::transport::Io;

pub fn ends(setup: Setup, pki: &Pki) -> Option<Configured> {
    // Suites and groups are chosen through named policies.
    let policy = match setup.algorithms {
        _ if setup.is_mutual => return None,
        Algorithms::X25519AndAes128 => "20240417",
        Algorithms::Defaults => "CloudFront-TLS-1-3-2025",
    };
    Some(configure(
        pki,
        |_| TlsConnector::new(client(setup, &pki.root, policy).expect("a client")),
        |own| TlsAcceptor::new(server(own, policy).expect("a server")),
    ))
}

fn config(policy: &str) -> Result<config::Builder, Error> {
    let mut config = Config::builder();
    config.set_security_policy(&Policy::from_version(policy)?)?;
    config.with_system_certs(false)?.set_send_buffer_size(8 * (16_384 + 22))?;
    Ok(config)
}

fn client(setup: Setup, root: &Ca, policy: &str) -> Result<Tuned, Error> {
    let (mut config, latest) = (config(policy)?, LatestTicket::default());
    config.trust_pem(root.cert_pem().as_bytes())?;
    config.enable_session_tickets(true)?.set_session_ticket_callback(latest.clone())?;
    Ok(Tuned { config: config.build()?, resume_from: setup.resumes.then_some(latest) })
}

fn server(credential: &Credential, policy: &str) -> Result<Tuned, Error> {
    let (mut config, mut key) = (config(policy)?, [0; 32]);
    config.load_pem(credential.chain_pem().as_bytes(), credential.key_pem().as_bytes())?;
    aws_lc_rs::rand::fill(&mut key).expect("randomness");
    config.add_session_ticket_key(b"benchmark", &key, SystemTime::now())?;
    Ok(Tuned { config: config.build()?, resume_from: None })
}

#[derive(Clone, Default)]
struct LatestTicket(Arc<Mutex<Option<Vec<u8>>>>);

impl SessionTicketCallback for LatestTicket {
    fn on_session_ticket(&self, _: &mut Connection, ticket: &SessionTicket) {
        let mut bytes = vec![0; ticket.len().expect("a length")];
        ticket.data(&mut bytes).expect("a ticket");
        *self.0.lock().expect("no panic") = Some(bytes);
    }
}

#[derive(Clone)]
struct Tuned {
    config: Config,
    resume_from: Option<LatestTicket>,
}

impl connection::Builder for Tuned {
    type Output = Connection;

    fn build_connection(&self, mode: Mode) -> Result<Connection, Error> {
        let mut connection = self.config.build_connection(mode)?;
        connection.prefer_throughput()?.set_receive_buffering(true)?;
        if let Some(latest) = &self.resume_from
            && let Some(ticket) = latest.0.lock().expect("no panic").take()
        {
            connection.set_session_ticket(&ticket)?;
        }
        Ok(connection)
    }
}

impl Client for TlsConnector<Tuned> {
    fn connect<'a>(&'a self, name: &'a str, io: Io) -> Handshake<'a> {
        Box::pin(async move { Ok(Box::new(self.connect(name, io).await?) as Tls) })
    }
}

impl Server for TlsAcceptor<Tuned> {
    fn accept(&self, io: Io) -> Handshake<'_> {
        Box::pin(async move { Ok(Box::new(self.accept(io).await?) as Tls) })
    }
}

impl Stream for TlsStream<Io> {
    fn negotiated(&self, setup: Setup) -> bool {
        let (connection, group) = (self.as_ref(), setup.group().name());
        connection.cipher_suite().is_ok_and(|used| used == SUITE.to_string())
            && connection
                .selected_key_exchange_group()
                .is_some_and(|used| used.eq_ignore_ascii_case(group))
    }

    fn resumed(&self) -> bool {
        self.as_ref().resumed()
    }

    fn rest(&mut self) {
        self.as_mut().release_buffers().expect("empty buffers");
    }
}
