//! HTTPS to the CA, with the limits that instant-acme does not set.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_LANGUAGE, RETRY_AFTER, USER_AGENT};
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper_tls13::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use instant_acme::{BodyWrapper, BytesResponse, HttpClient};
use serde::de::DeserializeOwned;
use tokio_tls13::TlsConnector;

use crate::failure::{Failure, Kind, Result};
use crate::time::{HOUR, Time};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

/// The longest answer is a chain, and TLS peers take none of even this size.
const MAX_BODY_LEN: usize = 256 * 1024;

/// A Retry-After holds up all names for at most this long, since only a restart can end a hold
/// early.
const MAX_HOLD: Duration = HOUR;

/// Section 6.1 requires a User-Agent header.
const AGENT: &str = concat!("tls13-acme/", env!("CARGO_PKG_VERSION"), " instant-acme hyper");

type Body = BodyWrapper<Bytes>;

/// Clones share their connections, and the Retry-After that any of them has seen.
#[derive(Clone)]
pub(crate) struct Http {
    client: Client<HttpsConnector, Body>,
    retry_at: Arc<Mutex<Option<Time>>>,
    /// All clients of the CA share this failure, which answers every request until its `retry_at`.
    hold: Arc<Mutex<Option<Failure>>>,
}

impl Http {
    pub(super) fn new(tls: TlsConnector) -> Self {
        let mut builder = Client::builder(TokioExecutor::new());
        let client = builder.pool_timer(TokioTimer::new()).build(HttpsConnector::new(tls));
        Self { client, retry_at: Arc::default(), hold: Arc::default() }
    }

    /// Gives a client on the same connections, which tracks the Retry-After of its own requests.
    pub(super) fn fresh(&self) -> Self {
        Self { retry_at: Arc::default(), ..self.clone() }
    }

    /// Sends nothing more for any name until the Retry-After of `failure`, if it has one.
    pub(super) fn hold_all(&self, failure: &Failure) {
        let until = failure.retry_at.map(|time| time.min(Time::now() + MAX_HOLD));
        let mut hold = self.hold.lock().unwrap_or_else(PoisonError::into_inner);
        if until > hold.as_ref().and_then(|held| held.retry_at) {
            *hold = Some(Failure::temporary(failure).until(until));
        }
    }

    fn check_hold(&self) -> Result<()> {
        match &*self.hold.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(held) if held.retry_at > Some(Time::now()) => Err(held.clone()),
            _ => Ok(()),
        }
    }

    /// Gives the latest time that a successful answer has asked us to wait for, and forgets it.
    pub(crate) fn take_retry_at(&self) -> Option<Time> {
        self.retry_at.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    pub(super) async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T> {
        let response = self.send(request(Request::get(url), Vec::new())?).await?;
        serde_json::from_slice(response.body()).map_err(|error| {
            Failure::refused(format_args!(
                "the answer from {url} is not what ACME defines: {error}"
            ))
        })
    }

    /// Any status but success is a failure, except that a bad nonce comes back with its new nonce.
    pub(super) async fn send(&self, mut request: Request<Body>) -> Result<Response<Bytes>> {
        self.check_hold()?;
        request.headers_mut().insert(USER_AGENT, HeaderValue::from_static(AGENT));
        request.headers_mut().insert(ACCEPT_LANGUAGE, HeaderValue::from_static("en"));
        let url = request.uri().clone();
        let mut response =
            tokio::time::timeout(REQUEST_TIMEOUT, self.exchange(request))
                .await
                .map_err(|_| Failure::temporary(format_args!("{url} did not answer in time")))??;

        // Retry-After is not passed on, because instant-acme panics on a very large value.
        let retry_at = response.headers_mut().remove(RETRY_AFTER).and_then(|value| time_of(&value));
        let status = response.status();
        if status.is_success() {
            let mut latest = self.retry_at.lock().unwrap_or_else(PoisonError::into_inner);
            *latest = retry_at.max(*latest);
            return Ok(response);
        }
        let kind = match status {
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => Kind::Temporary,
            _ if status.is_client_error() => Kind::Refused,
            _ => Kind::Temporary,
        };
        let failure = match serde_json::from_slice(response.body()) {
            Ok(problem) => Failure::of_problem(&problem, kind),
            Err(_) => Failure::new(kind, format_args!("{url} answered {status}")),
        };
        if failure.kind == Kind::BadNonce && status == StatusCode::BAD_REQUEST {
            return Ok(response);
        }
        let failure = failure.until(retry_at);
        if status == StatusCode::SERVICE_UNAVAILABLE {
            self.hold_all(&failure);
        }
        Err(failure)
    }

    async fn exchange(&self, request: Request<Body>) -> Result<Response<Bytes>> {
        let failed = format!("the request to {} failed", request.uri());
        let response = self.client.request(request).await;
        let (head, body) = response.map_err(|error| Failure::caused(&failed, &error))?.into_parts();
        let body = Limited::new(body, MAX_BODY_LEN).collect().await;
        let body = body.map_err(|error| Failure::caused(&failed, &*error))?;
        Ok(Response::from_parts(head, body.to_bytes()))
    }
}

impl HttpClient for Http {
    fn request(
        &self,
        request: Request<Body>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let this = self.clone();
        Box::pin(async move {
            let response = this.send(request).await;
            let (parts, body) = response
                .map_err(|failure| instant_acme::Error::Other(failure.into()))?
                .into_parts();
            Ok(BytesResponse { parts, body: Box::new(body) })
        })
    }
}

pub(super) fn request(head: http::request::Builder, body: Vec<u8>) -> Result<Request<Body>> {
    head.body(body.into()).map_err(|error| Failure::caused("the CA gave a bad URL", &error))
}

/// Retry-After is a number of seconds or a date (RFC 9110 section 10.2.3).
fn time_of(value: &HeaderValue) -> Option<Time> {
    let value = value.to_str().ok()?.trim();
    match value.parse() {
        Ok(seconds) => Some(Time::now() + Duration::from_secs(seconds)),
        Err(_) => httpdate::parse_http_date(value).ok().map(Time::from),
    }
}
