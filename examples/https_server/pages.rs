//! `GET /`, `GET /bytes/N` and `POST /echo`.

use std::convert::Infallible;
use std::sync::LazyLock;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, BodyStream, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::header::{ALLOW, CONTENT_LENGTH, CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS};
use hyper::{Method, Request, Response, StatusCode};
use tokio_tls13::{ConnectionInfo, EchStatus};

type Body = UnsyncBoxBody<Bytes, hyper::Error>;

const BINARY: &str = "application/octet-stream";

/// Byte `i` of a download is `i % 251`, so a lost or repeated record shows.
static CHUNK: LazyLock<Vec<u8>> = LazyLock::new(|| (0..251).cycle().take(251 * 1044).collect());

pub async fn respond(request: Request<Incoming>) -> Result<Response<Body>, Infallible> {
    let is_head = request.method() == Method::HEAD;
    let is_get = is_head || request.method() == Method::GET;
    let path = request.uri().path();
    let response = match (path, path.strip_prefix("/bytes/")) {
        ("/", _) if is_get => negotiated(&request),
        (_, Some(count)) if is_get => match count.parse() {
            // Clients hold a length in 63 bits.
            Ok(count) if count <= i64::MAX as u64 => bytes(count),
            _ => refusal(StatusCode::BAD_REQUEST, "N in /bytes/N must be a number of bytes"),
        },
        ("/", _) | (_, Some(_)) => only("GET, HEAD"),
        ("/echo", _) if request.method() == Method::POST => echo(request.into_body()).await,
        ("/echo", _) => only("POST"),
        _ => refusal(StatusCode::NOT_FOUND, "try GET /, GET /bytes/N or POST /echo"),
    };
    Ok(response.map(|body| if is_head { Body::default() } else { body }))
}

fn negotiated(request: &Request<Incoming>) -> Response<Body> {
    let connection = request.extensions().get::<ConnectionInfo>();
    let Some((connection, info)) = connection.zip(connection.and_then(ConnectionInfo::tls)) else {
        return refusal(StatusCode::INTERNAL_SERVER_ERROR, "no TLS");
    };
    let version = request.version();
    let client = info.peer_certificates().and_then(|peer| peer.leaf()?.subject());
    let ech = match info.ech() {
        EchStatus::Accepted => Some("accepted"),
        EchStatus::Rejected => Some("rejected or GREASE"),
        _ => None,
    };
    let facts = [
        ("cipher suite", Some(info.cipher_suite().to_string())),
        ("group", info.group().map(|group| group.to_string())),
        ("ALPN", info.alpn().map(|alpn| String::from_utf8_lossy(alpn).into_owned())),
        ("HTTP version", Some(format!("{version:?}"))),
        ("server name", info.server_name().map(str::to_owned)),
        ("ECH", ech.map(str::to_owned)),
        ("resumed", Some(info.resumed().to_string())),
        ("early data", Some(request.headers().contains_key("early-data").to_string())),
        ("client subject", client),
        ("client address", Some(connection.peer_addr().to_string())),
    ];
    let mut page = "<!doctype html>\n<title>TLS 1.3</title>\n<pre>\n".to_owned();
    for (name, value) in facts {
        page += &format!("{name}: {}\n", escaped(value.as_deref().unwrap_or("none")));
    }
    text("text/html; charset=utf-8", page + "</pre>\n")
}

/// Safe in HTML, and on the terminal of someone who uses curl.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' => "&amp;".to_owned(),
        '<' => "&lt;".to_owned(),
        '>' => "&gt;".to_owned(),
        c if c.is_control() || c == '"' || c == '\'' => format!("&#{};", u32::from(c)),
        c => c.to_string(),
    };
    text.chars().map(escape).collect()
}

fn bytes(count: u64) -> Response<Body> {
    let mut left = count;
    let chunks = std::iter::from_fn(move || {
        let len = left.min(CHUNK.len() as u64);
        left -= len;
        (len > 0).then(|| Ok(Frame::data(Bytes::from_static(&CHUNK[..len as usize]))))
    });
    response(BINARY, Some(count), StreamBody::new(stream::iter(chunks)).boxed_unsync())
}

async fn echo(mut body: Incoming) -> Response<Body> {
    // Reading before answering is what sends `100 Continue` to a client that waits for it.
    let first = body.frame().await;
    let frames = stream::iter(first).chain(BodyStream::new(body));
    response(BINARY, None, StreamBody::new(frames).boxed_unsync())
}

fn only(methods: &'static str) -> Response<Body> {
    let mut response = refusal(StatusCode::METHOD_NOT_ALLOWED, &format!("use {methods}"));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(methods));
    response
}

fn refusal(status: StatusCode, advice: &str) -> Response<Body> {
    let mut response = text("text/plain; charset=utf-8", format!("{status}: {advice}\n"));
    *response.status_mut() = status;
    response
}

fn text(content_type: &'static str, text: String) -> Response<Body> {
    let len = text.len() as u64;
    response(
        content_type,
        Some(len),
        Full::from(text).map_err(|never| match never {}).boxed_unsync(),
    )
}

fn response(content_type: &'static str, len: Option<u64>, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.extend(len.map(|len| (CONTENT_LENGTH, HeaderValue::from(len))));
    response
}
