//! The connector for hyper-util's client.

mod refusal;
mod stream;

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, io};

use http::Uri;
use http::uri::Scheme;
use hyper::rt::{Read, Write};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
pub use stream::HttpsStream;
use tokio_tls13::{BoxError, Error, TlsConnector};
use tower_service::Service;

use crate::is_http2;

/// Runs TLS over the connections that `C` makes, for hyper-util's client or a tonic channel.
///
/// The connector takes only `https` URIs unless told otherwise, and the client speaks HTTP/2 if ALPN
/// chose it. Each response's extensions hold its connection's [`Info`](tokio_tls13::Info) and
/// [`Control`](tokio_tls13::Control). [`Error::find`] gets any TLS failure out of the client's error.
///
/// If a server rejects Encrypted Client Hello and sends newer keys, the connector connects once more
/// with those, and never without ECH.
#[derive(Debug, Clone)]
#[must_use]
pub struct HttpsConnector<C = HttpConnector> {
    inner: C,
    tls: TlsConnector,
    mode: Mode,
    server_name: Option<Arc<str>>,
    requires_http2: bool,
}

#[derive(Debug, Clone, Copy)]
enum Mode {
    HttpsOnly,
    AllowHttp,
    AlwaysTls,
}

impl HttpsConnector {
    /// Connects over TCP, with `TCP_NODELAY`.
    pub fn new(tls: TlsConnector) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Self::with_connector(tls, tcp)
    }
}

impl<C> HttpsConnector<C> {
    /// Connects over `inner`, such as a proxy's tunnel, which gets each URI as it is. An
    /// [`HttpConnector`] needs `enforce_http(false)`, and should have `set_nodelay(true)`.
    pub fn with_connector(tls: TlsConnector, inner: C) -> Self {
        Self { inner, tls, mode: Mode::HttpsOnly, server_name: None, requires_http2: false }
    }

    /// Also takes `http` URIs, and leaves them unencrypted. This call replaces
    /// [`always_tls`](Self::always_tls).
    pub fn allow_http(self) -> Self {
        Self { mode: Mode::AllowHttp, ..self }
    }

    /// Runs TLS whatever the URI's scheme, though the scheme still decides the default port. This
    /// call replaces [`allow_http`](Self::allow_http).
    pub fn always_tls(self) -> Self {
        Self { mode: Mode::AlwaysTls, ..self }
    }

    /// Asks every server for `name`, and verifies that name in place of the URI's host.
    pub fn server_name(self, name: impl AsRef<str>) -> Self {
        Self { server_name: Some(name.as_ref().into()), ..self }
    }

    /// Fails a TLS connection on which ALPN did not choose `h2`, for a client that speaks nothing
    /// else.
    pub fn require_http2(self) -> Self {
        Self { requires_http2: true, ..self }
    }

    /// The name that the server must prove, or `None` for no TLS.
    fn name_for(&self, uri: &Uri) -> io::Result<Option<Arc<str>>> {
        // The rest of a URI may hold a password or a token, so no message has it.
        let refuse = |problem: &str| Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        let has_scheme = |scheme| uri.scheme() == Some(&scheme);
        match self.mode {
            Mode::AlwaysTls => {}
            _ if has_scheme(Scheme::HTTPS) => {}
            Mode::AllowHttp if has_scheme(Scheme::HTTP) => return Ok(None),
            Mode::HttpsOnly if has_scheme(Scheme::HTTP) => {
                return refuse("the URL starts with http://, and only https:// is allowed");
            }
            _ => return refuse("the URL does not start with https://"),
        }
        match self.server_name.clone().or_else(|| uri.host().map(Arc::from)) {
            None => refuse("the URL has no host"),
            name => Ok(name),
        }
    }
}

impl<C> Service<Uri> for HttpsConnector<C>
where
    C: Service<Uri> + Clone + Send + 'static,
    C::Response: Read + Write + Unpin + Send + 'static,
    C::Error: Into<BoxError>,
    C::Future: Send + 'static,
{
    type Response = HttpsStream<C::Response>;
    type Error = BoxError;
    type Future = Connecting<C::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        let (mut inner, target) = (self.inner.clone(), uri.clone());
        let started = self.name_for(&uri).map(|name| (name, self.inner.call(uri)));
        let (tls, requires_http2) = (self.tls.clone(), self.requires_http2);
        Connecting(Box::pin(async move {
            let (name, connecting) = started?;
            let io = connecting.await.map_err(Into::into)?;
            let Some(name) = name else { return Ok(HttpsStream::plain(io)) };
            let stream = match tls.connect(&name, TokioIo::new(io)).await {
                Ok(stream) => stream,
                Err(error) => {
                    let Some(Error::EchRejected { retry_configs: Some(list), .. }) =
                        Error::find(&error)
                    else {
                        return Err(error.into());
                    };
                    let list = list.clone();
                    poll_fn(|cx| inner.poll_ready(cx).map_err(Into::into)).await?;
                    let io = inner.call(target).await.map_err(Into::into)?;
                    tls.with_ech(list).connect(&name, TokioIo::new(io)).await?
                }
            };
            if requires_http2 && !is_http2(stream.info().alpn()) {
                let problem = "HTTP/2 is required, but ALPN did not choose it; \
                               the `alpn` of both ends must have \"h2\"";
                return Err(io::Error::new(io::ErrorKind::Unsupported, problem).into());
            }
            Ok(HttpsStream::tls(stream, tls.handshake_timeout().is_some()))
        }))
    }
}

/// A connection that an [`HttpsConnector`] is making.
#[must_use = "a connection is not made until it is awaited"]
pub struct Connecting<T>(Pin<Box<dyn Future<Output = Result<HttpsStream<T>, BoxError>> + Send>>);

impl<T> Future for Connecting<T> {
    type Output = Result<HttpsStream<T>, BoxError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx)
    }
}

impl<T> fmt::Debug for Connecting<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connecting").finish_non_exhaustive()
    }
}
