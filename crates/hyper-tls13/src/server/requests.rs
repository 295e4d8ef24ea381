//! What happens to a request before the user's service sees it.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use http::header::{HOST, UPGRADE};
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use tokio::net::TcpStream;
use tokio_tls13::{Connection, ConnectionInfo};

use super::activity::Activity;
use super::body::TrackedBody;
use crate::connect_info::insert_facts;

const EARLY_DATA: HeaderName = HeaderName::from_static("early-data");

/// The route hooks see an IP address as no name.
const NO_NAME: &str = "0.0.0.0";

/// What one connection's requests share.
struct Dispatcher<S> {
    /// The service need not be `Sync`, yet a request may have to wait before it is called.
    service: Mutex<S>,
    connection: ConnectionInfo,
    local_addr: Option<SocketAddr>,
}

/// Puts the server's checks and the connection's facts in front of `service`.
pub(super) fn screened<S, B>(
    service: S,
    connection: &Connection,
    activity: Arc<Activity>,
) -> impl Service<
    Request<Incoming>,
    Response = Response<TrackedBody<B>>,
    Error = S::Error,
    Future: Send + 'static,
> + Send
+ use<S, B>
where
    S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<tokio_tls13::BoxError>,
    B: hyper::body::Body + Send + 'static,
{
    let dispatcher = Arc::new(Dispatcher {
        service: Mutex::new(service),
        connection: connection.info().clone(),
        local_addr: connection.get_ref::<TcpStream>().and_then(|tcp| tcp.local_addr().ok()),
    });
    service_fn(move |mut request: Request<Incoming>| {
        activity.note_request();
        let is_early = dispatcher.connection.is_early();
        if is_early {
            // RFC 8470 section 5.1: this is how a proxy in front of us would mark the request.
            request.headers_mut().insert(EARLY_DATA, HeaderValue::from_static("1"));
        }
        let step = if is_early && !is_safe_to_repeat(&request) {
            Step::Refused(StatusCode::TOO_EARLY)
        } else if !dispatcher.connection.is_routed() {
            Step::Called(dispatcher.call(request))
        } else if request.headers().get_all(HOST).iter().count() > 1 {
            // RFC 9112 section 3.2 forbids this, and each field would cost a run of the hooks.
            Step::Refused(StatusCode::BAD_REQUEST)
        } else {
            Step::CheckHost(Box::new(request), Arc::clone(&dispatcher))
        };
        let activity = Arc::clone(&activity);
        async move {
            let called = match step {
                Step::Called(called) => called,
                Step::Refused(status) => return Ok(refusal(status, activity)),
                Step::CheckHost(request, dispatcher) => {
                    if is_misdirected(&request, &dispatcher.connection).await {
                        return Ok(refusal(StatusCode::MISDIRECTED_REQUEST, activity));
                    }
                    dispatcher.call(*request)
                }
            };
            Ok(called.await?.map(|body| TrackedBody::new(Some(body), activity)))
        }
    })
}

/// How far a request gets before hyper first polls for its response.
enum Step<S, F> {
    Called(F),
    Refused(StatusCode),
    CheckHost(Box<Request<Incoming>>, Arc<Dispatcher<S>>),
}

fn refusal<B>(status: StatusCode, activity: Arc<Activity>) -> Response<TrackedBody<B>> {
    tracing::debug!(%status, "refused a request");
    let mut response = Response::new(TrackedBody::new(None, activity));
    *response.status_mut() = status;
    response
}

impl<S: Service<Request<Incoming>>> Dispatcher<S> {
    fn call(&self, mut request: Request<Incoming>) -> S::Future {
        let (peer, control) = (self.connection.peer_addr(), self.connection.control());
        insert_facts(request.extensions_mut(), peer, self.local_addr, control);
        self.service.lock().unwrap_or_else(PoisonError::into_inner).call(request)
    }
}

/// RFC 8470 section 5.2: the client sends any other request again after its handshake. An upgrade is
/// a GET, but what follows it could be anything.
fn is_safe_to_repeat(request: &Request<Incoming>) -> bool {
    request.method().is_safe() && !request.headers().contains_key(UPGRADE)
}

/// The service may go by the target's authority or by the `Host` field, so each one must pass. With
/// neither, it serves its default site, which is that of a client that names no host.
async fn is_misdirected(request: &Request<Incoming>, connection: &ConnectionInfo) -> bool {
    match (request.uri().host(), request.headers().get(HOST).map(host_of)) {
        (Some(target), Some(field)) => {
            !(connection.serves_host(target).await && connection.serves_host(field).await)
        }
        (target, field) => !connection.serves_host(target.or(field).unwrap_or(NO_NAME)).await,
    }
}

/// Takes the port off. Whatever else is not part of a host stays, and so fails the check.
fn host_of(field: &HeaderValue) -> &str {
    let text = field.to_str().unwrap_or_default();
    match text.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => text,
    }
}
