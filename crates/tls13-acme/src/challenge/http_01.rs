//! Answering http-01 (section 8.3).

use std::convert::Infallible;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, StatusCode};

use super::response::Response;
use crate::records::{Key, Records};

type Answer = http::Response<String>;
type Answering = Pin<Box<dyn Future<Output = Result<Answer, Infallible>> + Send>>;

/// A tower and hyper service that answers http-01, for any server that shares the store.
///
/// Mount the service at `/.well-known/acme-challenge/` on port 80. The service looks only at the
/// last part of the path, and answers 404 unless that is the token of an open challenge.
#[derive(Clone)]
pub struct Http01(pub(crate) Arc<Records>);

impl Http01 {
    fn answer(&self, path: &str) -> Answering {
        let token = path.rsplit('/').next().unwrap_or(path).to_owned();
        let records = Arc::clone(&self.0);
        Box::pin(async move {
            let (status, body) = match records.get(Key::Http01 { token: &token }).await {
                Ok(Some(Response::Http01 { key_authorization, .. })) => {
                    (StatusCode::OK, key_authorization)
                }
                Ok(_) => (StatusCode::NOT_FOUND, String::new()),
                Err(failure) => {
                    tracing::debug!(%failure, "cannot look an http-01 challenge up");
                    (StatusCode::SERVICE_UNAVAILABLE, String::new())
                }
            };
            let mut answer = Answer::new(body);
            *answer.status_mut() = status;
            let octets = HeaderValue::from_static("application/octet-stream");
            answer.headers_mut().insert(CONTENT_TYPE, octets);
            Ok(answer)
        })
    }
}

impl<B> tower_service::Service<Request<B>> for Http01 {
    type Response = Answer;
    type Error = Infallible;
    type Future = Answering;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Answering {
        self.answer(request.uri().path())
    }
}

impl<B> hyper::service::Service<Request<B>> for Http01 {
    type Response = Answer;
    type Error = Infallible;
    type Future = Answering;

    fn call(&self, request: Request<B>) -> Answering {
        self.answer(request.uri().path())
    }
}

impl fmt::Debug for Http01 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http01").finish_non_exhaustive()
    }
}
