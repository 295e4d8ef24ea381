//! Choosing what becomes of a client from its ClientHello.

use std::net::SocketAddr;
use std::pin::Pin;

use tls13_core::{Alert, BoxError, ClientHello};

use crate::acceptor::TlsAcceptor;
use crate::incoming::Incoming;

/// What a listener does with a client, as a [hook](crate::ListenerBuilder::route) decides.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Route {
    /// Leaves the choice to the next hook. After the last, the listener's own acceptor serves the
    /// client, or one that offers no TLS 1.3 is [handed over](crate::ListenerBuilder::hand_over).
    Default,
    /// Runs the handshake with this acceptor, which refuses a client that offers no TLS 1.3.
    Accept(TlsAcceptor),
    /// Runs the handshake with this acceptor and then closes, so that the application never sees
    /// the connection. ACME's `acme-tls/1` challenge needs this.
    AcceptAndClose(TlsAcceptor),
    /// [Hands the client over](crate::ListenerBuilder::hand_over), whatever it offers. If its hello
    /// was encrypted, the hooks are asked about the outer one too, and must hand that over as well.
    HandOver,
    /// Sends this alert, such as `UNRECOGNIZED_NAME` or `ACCESS_DENIED`, and closes.
    Refuse(Alert),
}

type Choosing = Pin<Box<dyn Future<Output = Result<Route, BoxError>> + Send>>;
type RouteHook = Box<dyn Fn(ClientHello, SocketAddr) -> Choosing + Send + Sync>;

/// A listener's own acceptor, and the hooks that come before it.
pub(crate) struct Routes {
    pub(crate) default: TlsAcceptor,
    hooks: Vec<RouteHook>,
}

impl Routes {
    pub(crate) fn new(default: TlsAcceptor) -> Self {
        Self { default, hooks: Vec::new() }
    }

    pub(crate) fn add(&mut self, hook: RouteHook) {
        self.hooks.push(hook);
    }

    pub(crate) fn has_hooks(&self) -> bool {
        !self.hooks.is_empty()
    }

    /// Gives the hello that will be served, and its route. Whoever is handed a client reads its outer
    /// hello, so a hidden name must not carry that one past the hooks (RFC 9849 section 7.1).
    pub(crate) async fn choose_for<IO>(
        &self,
        incoming: &mut Incoming<IO>,
        peer: SocketAddr,
    ) -> Result<(ClientHello, Route), BoxError> {
        let mut hello = incoming.client_hello().clone();
        let route = self.choose(&hello, peer).await?;
        if !hello.was_encrypted() || !matches!(route, Route::HandOver) {
            return Ok((hello, route));
        }
        hello = incoming.outer_hello()?;
        match self.choose(&hello, peer).await? {
            Route::Accept(_) | Route::AcceptAndClose(_) => {
                Err("the routes hand over this client's hidden name, but not its public name"
                    .into())
            }
            route @ (Route::Default | Route::HandOver | Route::Refuse(_)) => Ok((hello, route)),
        }
    }

    /// Gives [`Route::Default`] only for a client that offers no TLS 1.3.
    pub(crate) async fn choose(
        &self,
        hello: &ClientHello,
        peer: SocketAddr,
    ) -> Result<Route, BoxError> {
        for hook in &self.hooks {
            match hook(hello.clone(), peer).await? {
                Route::Default => {}
                route => return Ok(route),
            }
        }
        Ok(if hello.offers_tls13() { Route::Accept(self.default.clone()) } else { Route::Default })
    }
}

impl Route {
    /// Whether both lead to the application under one policy.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Accept(one), Self::Accept(other)) => one.is_clone_of(other),
            (Self::Default, Self::Default) | (Self::HandOver, Self::HandOver) => true,
            _ => false,
        }
    }
}
