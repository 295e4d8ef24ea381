//! What happens to a request before the user's service sees it.

use std::sync::{Arc, Mutex, PoisonError};

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use tokio_tls13::ConnectionInfo;

use super::activity::Activity;
use super::body::TrackedBody;
use crate::checks::{Checked, check, check_host, refusal};

/// What one connection's requests share.
struct Dispatcher<S> {
    /// The service need not be `Sync`, yet a request may have to wait before it is called.
    service: Mutex<S>,
    connection: ConnectionInfo,
}

impl<S: Service<Request<Incoming>>> Dispatcher<S> {
    fn call(&self, request: Request<Incoming>) -> S::Future {
        self.service.lock().unwrap_or_else(PoisonError::into_inner).call(request)
    }
}

/// Puts the checks in front of `service`, and has its responses report to `activity`.
pub(super) fn checked<S, B>(
    service: S,
    connection: ConnectionInfo,
    activity: Arc<Activity>,
) -> impl Service<
    Request<Incoming>,
    Response = Response<TrackedBody<B>>,
    Error = S::Error,
    Future: Send + 'static,
> + Send
where
    S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<tokio_tls13::BoxError>,
    B: hyper::body::Body + Send + 'static,
{
    let dispatcher = Arc::new(Dispatcher { service: Mutex::new(service), connection });
    service_fn(move |request| {
        activity.note_request();
        let checked = check(request, &dispatcher.connection, |request| dispatcher.call(request));
        let (dispatcher, activity) = (Arc::clone(&dispatcher), Arc::clone(&activity));
        async move {
            let called = match checked {
                Checked::Called(called) => Ok(called),
                Checked::Refused(status) => Err(status),
                Checked::Routed(request) => check_host(request, &dispatcher.connection)
                    .await
                    .map(|request| dispatcher.call(request)),
            };
            let response = match called {
                Ok(called) => called.await?.map(Some),
                Err(status) => refusal(status, None),
            };
            Ok(response.map(|body| TrackedBody::new(body, activity)))
        }
    })
}
