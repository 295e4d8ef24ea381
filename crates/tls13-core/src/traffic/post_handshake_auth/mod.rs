//! Post-handshake authentication (section 4.6.2). Both halves take part, so its state is locked.

mod client;
mod server;

use std::sync::{Mutex, MutexGuard};
use std::task::{Context, Poll};

pub(crate) use client::ClientSide;
pub(crate) use server::ServerSide;

use super::Control;
use super::shared::Shared;
use crate::error::{Error, Result, UsageError};
use crate::info::Info;
use crate::lock::lock;

pub(crate) enum PostHandshakeAuth {
    NotConfigured,
    NotOffered,
    UnderHttp2,
    /// The handshake gave the client's certificate.
    AlreadyKnown,
    Server(Box<Mutex<ServerSide>>),
    Client(Box<Mutex<ClientSide>>),
}

/// RFC 8740 section 3.
fn is_http2(info: &Info) -> bool {
    info.alpn() == Some(b"h2")
}

/// RFC 9846: an external key is never combined with a certificate, so it voids the client's offer.
fn allows_certificates(info: &Info) -> bool {
    info.psk_identity().is_none()
}

impl PostHandshakeAuth {
    pub(crate) fn of_server(server: Option<ServerSide>, offered: bool, info: &Info) -> Self {
        let Some(server) = server else { return Self::NotConfigured };
        if info.peer_certificates().is_some() {
            Self::AlreadyKnown
        } else if is_http2(info) {
            Self::UnderHttp2
        } else if offered && allows_certificates(info) {
            Self::Server(Box::new(Mutex::new(server)))
        } else {
            Self::NotOffered
        }
    }

    pub(crate) fn of_client(client: Option<ClientSide>, info: &Info) -> Self {
        match client.filter(|_| !is_http2(info) && allows_certificates(info)) {
            Some(client) => Self::Client(Box::new(Mutex::new(client))),
            None => Self::NotConfigured,
        }
    }

    pub(super) fn server(&self) -> Result<MutexGuard<'_, ServerSide>, UsageError> {
        match self {
            Self::Server(server) => Ok(lock(server)),
            Self::NotConfigured | Self::Client(_) => Err(UsageError::ClientAuthNotConfigured),
            Self::AlreadyKnown => Err(UsageError::WrongStage),
            Self::NotOffered => Err(UsageError::ClientAuthNotOffered),
            Self::UnderHttp2 => Err(UsageError::ClientAuthUnderHttp2),
        }
    }

    pub(super) fn request(&self, shared: &Shared) -> Result<()> {
        match self {
            Self::AlreadyKnown => Ok(()),
            _ => self.server()?.request(shared),
        }
    }

    pub(super) fn poll_outcome(&self, shared: &Shared, cx: &mut Context<'_>) -> Poll<Result<()>> {
        match self {
            Self::AlreadyKnown => Poll::Ready(shared.check()),
            _ => self.server()?.poll_outcome(cx),
        }
    }

    pub(super) fn poll_hooks(&self, shared: &Shared, cx: &mut Context<'_>) -> Result<()> {
        match self {
            Self::Server(server) => lock(server).poll_verifier(shared, cx),
            Self::Client(client) => {
                lock(client).poll_signer(shared, cx);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The answer will never come.
    pub(super) fn abandon(&self, shared: &Shared, error: &Error) {
        if let Ok(mut server) = self.server() {
            server.conclude(shared, Err(error.clone()));
        }
    }
}

impl Control {
    /// Reports that the wait for the client's certificate has passed its deadline. A verifier that
    /// is at work is dropped, and every wait then ends in [`Error::TimedOut`]. A client that has yet
    /// to answer still may.
    pub fn cancel_verifier(&self) {
        if let Ok(mut server) = self.0.post_handshake_auth.server() {
            server.cancel_verifier(&self.0);
        }
    }
}
