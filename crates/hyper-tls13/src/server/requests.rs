//! What happens to a request before the user's service sees it.

use std::sync::{Arc, Mutex, PoisonError};

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};

use super::activity::{Activity, OpenExchange};
use super::body::TrackedBody;
use crate::checks::{Checked, check, check_host, refusal};

/// The service need not be `Sync`, yet a request may have to wait before the service is called.
fn call<S: Service<Request<Incoming>>>(
    service: &Mutex<S>,
    request: Request<Incoming>,
) -> S::Future {
    service.lock().unwrap_or_else(PoisonError::into_inner).call(request)
}

/// Puts the checks in front of `service`, and has its responses report to `activity`.
pub(super) fn checked<S, B>(
    service: S,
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
    let service = Arc::new(Mutex::new(service));
    service_fn(move |request| {
        let exchange = OpenExchange::new(&activity);
        let checked = check(request, &activity.connection, |request| call(&service, request));
        let service = Arc::clone(&service);
        async move {
            let called = match checked {
                Checked::Called(called) => Ok(called),
                Checked::Refused(status) => Err(status),
                Checked::Routed(request) => check_host(request, &exchange.0.connection)
                    .await
                    .map(|request| call(&service, request)),
            };
            let response = match called {
                Ok(called) => called.await?.map(Some),
                Err(status) => refusal(status, None),
            };
            Ok(response.map(|body| TrackedBody::new(body, exchange)))
        }
    })
}
