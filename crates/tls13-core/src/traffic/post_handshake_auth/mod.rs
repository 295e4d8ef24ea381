//! Post-handshake authentication (section 4.6.2). Both halves take part, so its state is locked.

mod client;
mod server;

use std::sync::{Mutex, MutexGuard};
use std::task::{Context, Poll};

pub(crate) use client::ClientSide;
pub(super) use server::AnswerProgress;
pub(crate) use server::ServerSide;

use super::signals::Signals;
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

/// RFC 8740 section 3 forbids post-handshake authentication under HTTP/2.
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
        match client {
            Some(client) if !is_http2(info) && allows_certificates(info) => {
                Self::Client(Box::new(Mutex::new(client)))
            }
            _ => Self::NotConfigured,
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

    pub(super) fn request(&self, info: &Info, signals: &Signals) -> Result<()> {
        match self {
            Self::AlreadyKnown => Ok(()),
            _ => self.server()?.request(info, signals),
        }
    }

    /// Is `Pending` while a hook is at work.
    pub(super) fn poll_hooks(
        &self,
        info: &Info,
        signals: &Signals,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        match self {
            Self::Server(server) => lock(server).poll_verifier(info, signals, cx),
            Self::Client(client) => lock(client).poll_hooks(signals, cx).map(Ok),
            _ => Poll::Ready(Ok(())),
        }
    }

    pub(super) fn withheld(&self) -> Option<Box<str>> {
        let Self::Client(client) = self else { return None };
        lock(client).withheld.clone()
    }

    /// Tells whoever waits for the client's answer that it will never come.
    pub(super) fn abandon(&self, signals: &Signals, error: &Error) {
        if let Ok(mut server) = self.server() {
            server.conclude(signals, Err(error.clone()));
        }
    }
}
