//! Choosing what becomes of a client from its ClientHello.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tls13_core::{Alert, BoxError, ClientHello};

use crate::acceptor::TlsAcceptor;

/// What a listener does with a client, as a [hook](crate::ListenerBuilder::route) decides.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Route {
    /// Leaves the choice to the next hook. After the last, the listener's own acceptor serves the
    /// client, unless it offers no TLS 1.3 and may be
    /// [handed over](crate::ListenerBuilder::hand_over).
    Default,
    /// Runs the handshake with this acceptor, which refuses a client that offers no TLS 1.3.
    Accept(TlsAcceptor),
    /// Runs the handshake with this acceptor and then closes, so that the application never sees
    /// the connection. ACME's `acme-tls/1` challenge needs this.
    AcceptAndClose(TlsAcceptor),
    /// [Hands the client over](crate::ListenerBuilder::hand_over), whatever it offers, so that no
    /// acceptor's policy applies to it. If its ClientHello was encrypted, the hooks are asked about
    /// the outer ClientHello too, and the client is refused unless they hand that over as well.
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

    /// Whether a client that no hook has routed may be handed over. It may not if that would let it
    /// escape what the listener's own acceptor requires.
    pub(crate) fn hands_over_by_default(&self) -> bool {
        !self.default.config().restricts_clients()
    }

    /// Gives the ClientHello that will be served, and its route. The library that is handed a client
    /// reads the outer ClientHello, so a hidden name must not carry an outer name past the hooks
    /// (RFC 9849 section 7.1).
    pub(crate) async fn choose_for(
        &self,
        hello: &ClientHello,
        outer: &ClientHello,
        peer: SocketAddr,
    ) -> Result<(ClientHello, Route), BoxError> {
        let route = self.choose(hello, peer).await?;
        if !hello.was_encrypted() || !matches!(route, Route::HandOver) {
            return Ok((hello.clone(), route));
        }
        match self.choose(outer, peer).await? {
            Route::Accept(_) | Route::AcceptAndClose(_) => {
                Err("the routes hand over this client's hidden name, but not its public name"
                    .into())
            }
            route @ (Route::Default | Route::HandOver | Route::Refuse(_)) => {
                Ok((outer.clone(), route))
            }
        }
    }

    /// Gives [`Route::Default`] only for a client that offers no TLS 1.3 and may be handed over.
    async fn choose(&self, hello: &ClientHello, peer: SocketAddr) -> Result<Route, BoxError> {
        for hook in &self.hooks {
            match hook(hello.clone(), peer).await? {
                Route::Default => {}
                route => return Ok(route),
            }
        }
        if !hello.offers_tls13() && self.hands_over_by_default() {
            return Ok(Route::Default);
        }
        Ok(Route::Accept(self.default.clone()))
    }
}

/// How a listener with route hooks came to admit a connection.
pub(crate) enum Routing {
    Chosen {
        routes: Arc<Routes>,
        hello: ClientHello,
        route: Route,
    },
    /// The client sent no ClientHello, so the hooks cannot be asked about it.
    Bypassed,
}

impl Routing {
    /// Whether the client named `host`, or the hooks give the same acceptor for that name.
    pub(crate) async fn serves_host(&self, host: &str, peer: SocketAddr) -> bool {
        let Self::Chosen { routes, hello, route } = self else { return false };
        if hello.server_name() == Some(host) {
            return true;
        }
        let Some(renamed) = hello.with_server_name(host) else { return false };
        if renamed.server_name() == hello.server_name() {
            return true;
        }
        // A hand-over hook may choose its policy by name, and cannot be asked about another name.
        let Route::Accept(acceptor) = route else { return false };
        let limit = routes.default.handshake_timeout().unwrap_or(Duration::MAX);
        match tokio::time::timeout(limit, routes.choose(&renamed, peer)).await {
            Ok(Ok(Route::Accept(other))) => return other.is_clone_of(acceptor),
            Ok(Ok(_)) => {}
            Ok(Err(error)) => tracing::debug!(%error, "a route hook failed for a request's host"),
            Err(_) => tracing::debug!("a route hook timed out for a request's host"),
        }
        false
    }
}
