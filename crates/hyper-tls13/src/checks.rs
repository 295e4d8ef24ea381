//! The checks that a request passes before the user's service sees it, under every server.

use http::header::{HOST, UPGRADE};
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use tokio_tls13::ConnectionInfo;

const EARLY_DATA: HeaderName = HeaderName::from_static("early-data");

/// The route hooks see an IP address as no name.
const NO_NAME: &str = "0.0.0.0";

/// A request that has had the checks which need no waiting.
pub(crate) enum Checked<F, B> {
    /// The request passed, and the service has been called.
    Called(F),
    Refused(StatusCode),
    /// The listener has route hooks, which [`check_host`] has yet to ask.
    Routed(Box<Request<B>>),
}

/// Gives `request` its connection's facts, and passes it to `call` if no check stands in the way.
///
/// Call this as soon as the request has been read, while `is_early` still speaks of its bytes.
pub(crate) fn check<B, F>(
    mut request: Request<B>,
    connection: &ConnectionInfo,
    call: impl FnOnce(Request<B>) -> F,
) -> Checked<F, B> {
    if connection.is_early() {
        if !is_safe_to_repeat(&request) {
            return Checked::Refused(StatusCode::TOO_EARLY);
        }
        // RFC 8470 section 5.1: a proxy in front of us would mark the request in this way.
        request.headers_mut().insert(EARLY_DATA, HeaderValue::from_static("1"));
    }
    let extensions = request.extensions_mut();
    extensions.insert(connection.clone());
    extensions.insert(connection.peer_addr());
    #[cfg(feature = "axum")]
    extensions.insert(axum::extract::ConnectInfo(connection.peer_addr()));
    #[cfg(feature = "tonic")]
    extensions.insert(tonic::transport::server::TcpConnectInfo {
        local_addr: connection.local_addr(),
        remote_addr: Some(connection.peer_addr()),
    });
    if let Some(control) = connection.control() {
        extensions.insert(control.info().clone());
        extensions.insert(control.clone());
    }
    if connection.is_routed() {
        Checked::Routed(Box::new(request))
    } else {
        Checked::Called(call(request))
    }
}

/// Refuses a request for a host whose route is not the connection's.
///
/// The service may go by the target's authority or by the `Host` field, so both must pass. With
/// neither, the service serves its default site, which is that of a client that names no host.
pub(crate) async fn check_host<B>(
    request: Box<Request<B>>,
    connection: &ConnectionInfo,
) -> Result<Request<B>, StatusCode> {
    // RFC 9112 section 3.2 forbids several fields, and each would cost a run of the hooks.
    if request.headers().get_all(HOST).iter().count() > 1 {
        return Err(StatusCode::BAD_REQUEST);
    }
    let target = request.uri().authority().map(|authority| without_port(authority.as_str()));
    let field = request.headers().get(HOST).map(|field| field.to_str().map_or("", without_port));
    let is_served = match (target, field) {
        (Some(target), Some(field)) if target != field => {
            connection.serves_host(target).await && connection.serves_host(field).await
        }
        (target, field) => connection.serves_host(target.or(field).unwrap_or(NO_NAME)).await,
    };
    if is_served { Ok(*request) } else { Err(StatusCode::MISDIRECTED_REQUEST) }
}

pub(crate) fn refusal<B>(status: StatusCode, empty_body: B) -> Response<B> {
    tracing::debug!(%status, "refused a request");
    let mut response = Response::new(empty_body);
    *response.status_mut() = status;
    response
}

/// RFC 8470 section 5.2: the client sends any other request again after its handshake. An upgrade is
/// a GET, but what follows it could be anything.
fn is_safe_to_repeat<B>(request: &Request<B>) -> bool {
    request.method().is_safe() && !request.headers().contains_key(UPGRADE)
}

/// Removes a numeric port from `authority`, and nothing else. So an authority with user information
/// or a malformed port gives no valid host, and `serves_host` refuses it.
fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    }
}
