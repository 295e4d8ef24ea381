//! A proxy in front of Pebble. It records requests, and adds what Pebble lacks: renewal
//! information, rate limits and faults.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_tls13::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use serde_json::{Value, json};
use tls13_testkit::ours;
use tls13_testkit::pki::Ca;
use tokio_tls13::{BoxError, TlsListener};

/// These are Pebble's paths, and the one that the proxy adds.
pub const NEW_ACCOUNT: &str = "/sign-me-up";
pub const NEW_ORDER: &str = "/order-plz";
pub const ORDER: &str = "/my-order/";
pub const AUTHORIZATION: &str = "/authZ/";
pub const CHALLENGE: &str = "/chalZ/";
pub const FINALIZE: &str = "/finalize-order/";
pub const CERTIFICATE: &str = "/certZ/";
pub const RENEWAL_INFO: &str = "/renewal-info/";

#[derive(Debug, Clone)]
pub struct Seen {
    pub path: String,
    pub protected: Value,
    pub payload: Value,
    pub at: Instant,
    pub status: u16,
}

type Rule = Box<dyn FnMut(&Seen) -> Option<Response<String>> + Send>;

#[derive(Default)]
struct State {
    seen: Vec<Seen>,
    rule: Option<Rule>,
    has_renewal_info: bool,
}

#[derive(Clone)]
pub struct Front {
    pub origin: String,
    pebble_port: u16,
    client: Client<HttpsConnector, String>,
    state: Arc<Mutex<State>>,
}

impl Front {
    pub async fn start(ca: &Ca, pebble_port: u16) -> Self {
        let acceptor = ours::server(ca).build().unwrap();
        let listener = TlsListener::bind("127.0.0.1:0", acceptor).await.unwrap();
        let (origin, client) = (format!("https://{}", listener.local_addr()), client(ca));
        let front = Self { origin, pebble_port, client, state: Arc::default() };
        let serving = front.clone();
        let service = service_fn(move |request| serving.clone().answer(request));
        tokio::spawn(hyper_tls13::Server::new().serve(listener, service));
        front
    }

    /// Has `rule` answer in Pebble's place, whenever it gives a response.
    pub fn set_rule(&self, rule: impl FnMut(&Seen) -> Option<Response<String>> + Send + 'static) {
        self.state.lock().unwrap().rule = Some(Box::new(rule));
    }

    /// Answers each request under `path` with `response`.
    pub fn answer_with(&self, path: &'static str, response: Response<String>) {
        self.set_rule(move |seen| seen.path.starts_with(path).then(|| response.clone()));
    }

    pub fn clear_rule(&self) {
        self.set_rule(|_| None);
    }

    pub fn offer_renewal_info(&self) {
        self.state.lock().unwrap().has_renewal_info = true;
    }

    pub fn seen(&self, path: &str) -> Vec<Seen> {
        let state = self.state.lock().unwrap();
        state.seen.iter().filter(|seen| seen.path.starts_with(path)).cloned().collect()
    }

    pub fn count(&self, path: &str, status: u16) -> usize {
        self.seen(path).iter().filter(|seen| seen.status == status).count()
    }

    /// Counts the accounts, the orders and the certificates that Pebble has made.
    pub fn made(&self) -> [usize; 3] {
        [self.count(NEW_ACCOUNT, 201), self.count(NEW_ORDER, 201), self.count(FINALIZE, 200)]
    }

    /// The task goes on if the client leaves, so that whatever Pebble does is recorded.
    async fn answer(self, request: Request<Incoming>) -> Result<Response<String>, BoxError> {
        tokio::spawn(self.record(request)).await?
    }

    async fn record(self, request: Request<Incoming>) -> Result<Response<String>, BoxError> {
        let (mut head, body) = request.into_parts();
        let body = text(body).await?;
        let mut seen = Seen {
            path: head.uri.path().to_owned(),
            protected: part(&body, "protected").unwrap_or_default(),
            payload: part(&body, "payload").unwrap_or_default(),
            at: Instant::now(),
            status: 0,
        };
        let ruled = self.state.lock().unwrap().rule.as_mut().and_then(|rule| rule(&seen));
        // Pebble makes its URLs from the Host header, which still names the proxy.
        head.uri = format!("https://127.0.0.1:{}{}", self.pebble_port, seen.path).parse()?;
        let response = match ruled {
            Some(response) => response,
            None => self.forward(Request::from_parts(head, body), &seen).await?,
        };
        seen.status = response.status().as_u16();
        self.state.lock().unwrap().seen.push(seen);
        Ok(response)
    }

    async fn forward(
        &self,
        request: Request<String>,
        seen: &Seen,
    ) -> Result<Response<String>, BoxError> {
        let (mut head, body) = self.client.request(request).await?.into_parts();
        let mut body = text(body).await?;
        let added = match seen.path.as_str() {
            "/dir" if self.state.lock().unwrap().has_renewal_info => {
                Some(("renewalInfo", json!(format!("{}/renewal-info", self.origin))))
            }
            NEW_ORDER => seen.payload.get("replaces").map(|id| ("replaces", id.clone())),
            _ => None,
        };
        if let Some((field, value)) = added {
            let mut object: Value = serde_json::from_str(&body)?;
            object[field] = value;
            body = object.to_string();
            head.headers.remove("content-length");
        }
        Ok(Response::from_parts(head, body))
    }
}

pub fn client(ca: &Ca) -> Client<HttpsConnector, String> {
    let connector = HttpsConnector::new(ours::client(ca).build().unwrap()).allow_http();
    Client::builder(TokioExecutor::new()).build(connector)
}

pub async fn text(body: Incoming) -> Result<String, BoxError> {
    Ok(String::from_utf8(body.collect().await?.to_bytes().into())?)
}

fn part(jws: &str, name: &str) -> Option<Value> {
    let jws: Value = serde_json::from_str(jws).ok()?;
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(jws[name].as_str()?).ok()?).ok()
}

pub fn response(status: u16, body: impl ToString) -> Response<String> {
    Response::builder().status(status).body(body.to_string()).unwrap()
}

pub fn problem(status: u16, name: &str, detail: &str) -> Response<String> {
    response(
        status,
        json!({ "type": format!("urn:ietf:params:acme:error:{name}"), "detail": detail }),
    )
}

pub fn retry_after(value: &str, mut response: Response<String>) -> Response<String> {
    response.headers_mut().insert("retry-after", value.parse().unwrap());
    response
}
