//! The checks as a tower service, for the servers of axum and tonic.

use std::future::ready;
use std::pin::Pin;
use std::task::{Context, Poll};

use http::{Request, Response, StatusCode};
use tokio_tls13::ConnectionInfo;
use tower_service::Service;

use crate::checks::{Checked, check, check_host, refusal};

/// Puts the checks in front of `service`.
#[derive(Clone)]
pub(crate) struct Checking<S> {
    pub(crate) service: S,
    /// axum makes a service for each connection. tonic leaves this in each request instead.
    pub(crate) connection: Option<ConnectionInfo>,
}

impl<S, B, R> Service<Request<B>> for Checking<S>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Send,
    B: Send + 'static,
    R: Default + Send + 'static,
{
    type Response = Response<R>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<R>, S::Error>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.service.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let refuse = |status| Ok(refusal(status, R::default()));
        let Some(connection) =
            self.connection.clone().or_else(|| request.extensions_mut().remove())
        else {
            return Box::pin(ready(refuse(StatusCode::INTERNAL_SERVER_ERROR)));
        };
        match check(request, &connection, |request| self.service.call(request)) {
            Checked::Called(called) => Box::pin(called),
            Checked::Refused(status) => Box::pin(ready(refuse(status))),
            Checked::Routed(request) => {
                // The request takes the service that is ready, since a clone need not be.
                let clone = self.service.clone();
                let mut service = std::mem::replace(&mut self.service, clone);
                Box::pin(async move {
                    match check_host(request, &connection).await {
                        Ok(request) => service.call(request).await,
                        Err(status) => refuse(status),
                    }
                })
            }
        }
    }
}
