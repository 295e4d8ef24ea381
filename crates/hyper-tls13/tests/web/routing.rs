//! Route hooks, handing clients over, and requests for another route's host.

use std::convert::Infallible;
use std::future::{pending, ready};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_tls13::{ALPN, Server};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tls13_testkit::loopback::{ANY_PORT, patient_listener, until_closed};
use tls13_testkit::memory::{self, Door, address, ask, status};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::rustls_peer::{self, Options, name, rustls};
use tls13_testkit::{bounded, ours, poll_once};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep};
use tokio_tls13::{
    AcceptorBuilder, Alert, ClientAuth, Connection, Error, Info, ListenerBuilder, ListenerError,
    Route, TlsAcceptor, TlsListener,
};

pub fn certificate(ca: &Ca) -> Credential {
    ca.issue(Spec::server(&["www.test", "blog.test", "admin.test", "127.0.0.1"]))
}

pub fn site(ca: &Ca) -> AcceptorBuilder {
    TlsAcceptor::builder().identity(ours::identity(&certificate(ca))).alpn(ALPN)
}

/// Only `admin.test` asks for a client certificate.
pub fn with_admin_site(ca: &Ca) -> ListenerBuilder {
    let public = site(ca).build().unwrap();
    let admin = site(ca).roots(ours::roots(ca)).client_auth(ClientAuth::Required).build().unwrap();
    TlsListener::builder(public.clone()).route(move |hello, _| {
        let (public, admin) = (public.clone(), admin.clone());
        async move {
            tokio::task::yield_now().await;
            match hello.server_name() {
                Some("admin.test") => Ok(Route::Accept(admin)),
                Some("blog.test") => Ok(Route::Accept(public)),
                Some("gone.test") => Ok(Route::Refuse(Alert::UNRECOGNIZED_NAME)),
                Some("broken.test") => Err("the database is down".into()),
                Some("slow.test") => pending().await,
                _ => Ok(Route::Default),
            }
        }
    })
}

pub fn with_tls12(builder: ListenerBuilder, ca: &Ca) -> ListenerBuilder {
    let options = Options::new().versions(&[&rustls::version::TLS12]).alpn(ALPN);
    let legacy = options.acceptor(&certificate(ca));
    builder.hand_over(move |client| {
        let (legacy, info) = (legacy.clone(), client.info().clone());
        async move {
            if client.client_hello().is_none() {
                return Ok(Some(Connection::foreign(client, info, None)));
            }
            let tls = legacy.accept(client).await?;
            let alpn = tls.get_ref().1.alpn_protocol().map(Vec::from);
            Ok(Some(Connection::foreign(tls, info, alpn)))
        }
    })
}

async fn who(request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    let Some(info) = request.extensions().get::<Info>() else {
        return Ok(Response::new("foreign".to_owned()));
    };
    let name = info.peer_certificates().and_then(|peer| peer.leaf()?.common_name());
    Ok(Response::new(name.unwrap_or("anonymous".to_owned())))
}

fn serve(builder: ListenerBuilder) -> (Door, tls13_testkit::loopback::Reports) {
    let (listener, door, reports) = memory::listen(builder);
    tokio::spawn(Server::new().serve(listener, service_fn(who)));
    (door, reports)
}

pub async fn over_http2(
    tls: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    requests: &[(&str, Option<&str>)],
) -> Vec<u16> {
    let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(tls));
    let (mut sender, connection) = bounded(handshake).await.unwrap();
    tokio::spawn(connection);
    let mut statuses = Vec::new();
    for &(authority, host) in requests {
        let mut request =
            Request::get(format!("https://{authority}/")).body(String::new()).unwrap();
        request.headers_mut().extend(host.map(|host| (hyper::header::HOST, host.parse().unwrap())));
        statuses.push(bounded(sender.send_request(request)).await.unwrap().status().as_u16());
    }
    statuses
}

#[tokio::test(start_paused = true)]
async fn one_host_name_asks_for_a_client_certificate() {
    let ca = Ca::new();
    let (door, mut reports) = serve(with_admin_site(&ca));
    let known = Options::new().identity(&ca.client("root")).connector(&ca);
    for (host, seen_as) in [("www.test", "anonymous"), ("admin.test", "root")] {
        let tls = known.connect(name(host), door.dial().await).await.unwrap();
        assert!(ask(tls, &format!("GET / HTTP/1.1\r\nHost: {host}")).await.ends_with(seen_as));
    }
    let _stranger = door.connect(&ours::client(&ca).build().unwrap(), "admin.test").await;
    let refusal = reports.recv().await.unwrap();
    assert_eq!(Error::find(&refusal).unwrap().alert(), Some(Alert::CERTIFICATE_REQUIRED));
}

#[tokio::test(start_paused = true)]
async fn a_request_for_a_host_of_another_route_gets_421() {
    let ca = Ca::new();
    let (door, _reports) = serve(with_admin_site(&ca));
    let tls = ours::client(&ca).build().unwrap();
    for sni in ["www.test", "127.0.0.1"] {
        for (head, expected) in [
            ("GET / HTTP/1.1\r\nHost: admin.test", "421"),
            ("GET / HTTP/1.1\r\nHost: ADMIN.test.:8443", "421"),
            ("GET / HTTP/1.1\r\nHost: www.test\r\nHost: admin.test", "400"),
            ("GET / HTTP/1.1\r\nHost: blog.test\r\nHost: blog.test", "400"),
            ("GET / HTTP/1.1\r\nHost: admin.test@www.test", "421"),
            ("GET / HTTP/1.1\r\nHost: admin.test:x", "421"),
            ("GET https://admin.test/ HTTP/1.1\r\nHost: www.test", "421"),
            ("GET https://www.test/ HTTP/1.1\r\nHost: admin.test", "421"),
            ("GET / HTTP/1.1\r\nHost: gone.test", "421"),
            ("GET / HTTP/1.1\r\nHost: broken.test", "421"),
            ("GET / HTTP/1.1\r\nHost: slow.test", "421"),
            ("GET / HTTP/1.1\r\nHost: WWW.test:8443", "200"),
            ("GET / HTTP/1.1\r\nHost: blog.test", "200"),
            ("GET / HTTP/1.1\r\nHost: [::1]:8443", "200"),
            ("GET / HTTP/1.1\r\nHost: [::1]", "200"),
            ("OPTIONS / HTTP/1.0", "200"),
        ] {
            let response = ask(door.connect(&tls, sni).await.unwrap(), head).await;
            assert_eq!(status(&response), expected, "{sni}: {head}");
        }
    }
    let tls = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let requests = [("admin.test", None), ("blog.test", None), ("www.test", Some("admin.test"))];
    let statuses = over_http2(door.connect(&tls, "www.test").await.unwrap(), &requests).await;
    assert_eq!(statuses, [421, 200, 421]);
}

#[tokio::test(start_paused = true)]
async fn only_a_well_formed_host_passes_the_check() {
    let (ca, mut passed) = (Ca::new(), Vec::new());
    let (door, _reports) = serve(with_admin_site(&ca));
    let tls = ours::client(&ca).build().unwrap();
    for sni in ["www.test", "127.0.0.1"] {
        for host in [
            "::1%@admin.test",
            "::1%.admin.test",
            "[::1%25.admin.test]",
            "abc::1:443",
            "admin.test:1@www.test",
            "admin.test@www.test:443",
            "[::1]admin.test",
        ] {
            for head in [
                format!("GET / HTTP/1.1\r\nHost: {host}"),
                format!("GET https://{host}/ HTTP/1.1\r\nHost: www.test"),
            ] {
                let response = ask(door.connect(&tls, sni).await.unwrap(), &head).await;
                if !["400", "421"].contains(&status(&response)) {
                    passed.push((sni, head));
                }
            }
        }
    }
    assert!(passed.is_empty(), "{passed:?}");
    let tls = ours::client(&ca).alpn(["h2"]).build().unwrap();
    let requests = [("admin.test:1@www.test", None), ("www.test:1", None)];
    let statuses = over_http2(door.connect(&tls, "www.test").await.unwrap(), &requests).await;
    assert_eq!(statuses, [421, 200]);
}

#[tokio::test(start_paused = true)]
async fn a_request_without_a_host_needs_the_route_of_a_client_without_a_name() {
    let ca = Ca::new();
    let public = site(&ca).build().unwrap();
    let own = site(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required).build().unwrap();
    let builder = TlsListener::builder(own).route(move |hello, _| {
        ready(Ok(match hello.server_name() {
            Some("www.test") => Route::Accept(public.clone()),
            _ => Route::Default,
        }))
    });
    let (door, _reports) = serve(builder);
    let known = Options::new().identity(&ca.client("root")).connector(&ca);
    for (sni, expected) in [("www.test", "421"), ("admin.test", "200"), ("127.0.0.1", "200")] {
        let tls = known.connect(name(sni), door.dial().await).await.unwrap();
        assert_eq!(status(&ask(tls, "GET / HTTP/1.0").await), expected, "{sni}");
    }
}

#[tokio::test(start_paused = true)]
async fn without_routes_the_host_is_left_to_the_service() {
    let ca = Ca::new();
    let (door, _reports) = serve(patient_listener(&ca));
    let tls = ours::client(&ca).build().unwrap();
    for head in ["GET / HTTP/1.0", "GET / HTTP/1.1\r\nHost: a.test\r\nHost: b.test"] {
        assert_eq!(status(&ask(door.connect(&tls, "localhost").await.unwrap(), head).await), "200");
    }
}

#[tokio::test]
async fn a_tcp_listener_gives_421_only_if_it_has_routes() {
    let ca = Ca::new();
    let unrouted = TlsListener::builder(site(&ca).build().unwrap());
    for (builder, expected) in [(with_admin_site(&ca), "421"), (unrouted, "200")] {
        let listener: TlsListener = builder.bind(ANY_PORT).await.unwrap();
        let tcp = tokio::net::TcpStream::connect(listener.local_addr()).await.unwrap();
        tokio::spawn(Server::new().serve(listener, service_fn(who)));
        let tls = bounded(rustls_peer::connector(&ca).connect(name("www.test"), tcp)).await;
        assert_eq!(
            status(&ask(tls.unwrap(), "GET / HTTP/1.1\r\nHost: admin.test").await),
            expected
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_hook_can_refuse_fail_or_run_out_of_time() {
    let ca = Ca::new();
    let (door, mut reports) = serve(with_admin_site(&ca));
    let rustls = rustls_peer::connector(&ca);
    for (host, told, reported, seconds) in [
        ("gone.test", "UnrecognisedName", "route refused 192.0.2.1:1000", 0),
        ("broken.test", "InternalError", "the database is down", 0),
        ("slow.test", "eof", "timed out", 10),
    ] {
        let start = Instant::now();
        let error = rustls.connect(name(host), door.dial().await).await.unwrap_err();
        assert!(error.to_string().contains(told), "{error}");
        let report = reports.recv().await.unwrap();
        assert!(report.to_string().contains(reported), "{report}");
        assert_eq!(start.elapsed().as_secs(), seconds);
    }
}

#[tokio::test(start_paused = true)]
async fn an_earlier_hook_keeps_a_challenge_from_the_application_and_from_later_hooks() {
    let ca = Ca::new();
    let challenge = ours::server(&ca).alpn(["acme-tls/1"]).build().unwrap();
    let builder = patient_listener(&ca)
        .route(move |hello, _| {
            let is_challenge = hello.alpn().eq([b"acme-tls/1"]);
            ready(Ok(if is_challenge {
                Route::AcceptAndClose(challenge.clone())
            } else {
                Route::Default
            }))
        })
        .route(|_, _| ready(Ok(Route::Refuse(Alert::ACCESS_DENIED))));
    let (mut listener, door, mut reports) = memory::listen(builder);

    let validator = Options::new().alpn(&["acme-tls/1"]).connector(&ca);
    let mut tls = validator.connect(name("localhost"), door.dial().await).await.unwrap();
    assert_eq!(tls.get_ref().1.alpn_protocol(), Some(&b"acme-tls/1"[..]));
    assert_eq!(bounded(tls.read(&mut [0])).await.unwrap(), 0);

    let refusal = door.connect(&ours::client(&ca).build().unwrap(), "localhost").await;
    assert!(matches!(
        ours::error_of(refusal),
        Error::AlertReceived { alert: Alert::ACCESS_DENIED, .. }
    ));
    assert!(matches!(reports.recv().await, Some(ListenerError::Refused { .. })));
    assert!(poll_once(listener.accept()).await.is_none());
}

#[tokio::test(start_paused = true)]
async fn tls12_clients_get_the_same_service_but_not_a_routed_host() {
    let ca = Ca::new();
    let (door, _reports) = serve(with_tls12(with_admin_site(&ca), &ca));
    let old = || Options::new().versions(&[&rustls::version::TLS12]);
    let dial = async |options: Options, host| {
        bounded(options.connector(&ca).connect(name(host), door.dial().await)).await
    };
    let response = ask(dial(old(), "www.test").await.unwrap(), "GET / HTTP/1.1\r\nHost: www.test");
    assert!(response.await.ends_with("foreign"));
    let tls = dial(old().alpn(&["h2"]), "www.test").await.unwrap();
    assert_eq!(over_http2(tls, &[("www.test", None), ("admin.test", None)]).await, [200, 421]);
    let error = dial(old(), "admin.test").await.unwrap_err();
    assert!(error.to_string().contains("ProtocolVersion"), "{error}");
    assert_eq!(status(&ask(door.dial().await, "GET / HTTP/1.1\r\nHost: admin.test").await), "421");
    assert_eq!(status(&ask(door.dial().await, "GET / HTTP/1.0").await), "421");
}

#[tokio::test(start_paused = true)]
async fn without_a_hook_to_take_it_an_old_or_malformed_client_gets_its_alert() {
    let ca = Ca::new();
    let (door, _reports) = serve(with_admin_site(&ca));
    let old = Options::new().versions(&[&rustls::version::TLS12]).connector(&ca);
    let error = old.connect(name("www.test"), door.dial().await).await.unwrap_err();
    assert!(error.to_string().contains("ProtocolVersion"), "{error}");

    let mut io = door.dial().await;
    io.write_all(b"\x16\x03\x01\0\x05\x01\0\0\x01\x03").await.unwrap();
    assert_eq!(until_closed(&mut io).await, [21, 3, 3, 0, 2, 2, Alert::DECODE_ERROR.code()]);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_is_handed_over_has_its_bytes_its_address_and_its_slot() {
    let ca = Ca::new();
    let (sender, mut handed) = tokio::sync::mpsc::unbounded_channel();
    let builder = patient_listener(&ca)
        .max_connections(1)
        .proxy_protocol(|_| true)
        .route(|_, _| ready(Ok(Route::HandOver)))
        .hand_over(move |client| ready(Ok(sender.send(client).ok().and(None))));
    let (_listener, door, reports) = memory::listen(builder);
    let header = b"PROXY TCP4 198.51.100.7 192.0.2.1 4321 443\r\n";
    let (mut plain, mut modern) = (door.dial().await, door.dial().await);

    plain.write_all(&[header, &b"GET / HTTP/1.1\r\n"[..]].concat()).await.unwrap();
    drop(plain);
    let mut first = bounded(handed.recv()).await.unwrap();
    assert_eq!(first.info().peer_addr(), address("198.51.100.7:4321"));
    assert!(first.client_hello().is_none());
    assert_eq!(until_closed(&mut first).await, b"GET / HTTP/1.1\r\n");

    modern.write_all(header).await.unwrap();
    let client = tokio::spawn(ours::client(&ca).build().unwrap().connect("localhost", modern));
    sleep(Duration::from_secs(1)).await;
    assert!(handed.is_empty());
    drop(first);
    let second = bounded(handed.recv()).await.unwrap();
    assert_eq!(second.client_hello().unwrap().server_name(), Some("localhost"));
    let _server = bounded(rustls_peer::acceptor(&ca.server()).accept(second)).await.unwrap();
    client.await.unwrap().unwrap();
    assert!(reports.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_hand_over_that_stalls_meets_the_deadline_of_the_handshake() {
    let builder =
        TlsListener::builder(ours::defaults().1).hand_over(async |_client| pending().await);
    let (door, mut reports) = serve(builder);
    let mut io = door.dial().await;
    io.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
    assert!(matches!(
        Error::find(&bounded(reports.recv()).await.unwrap()),
        Some(Error::TimedOut(_))
    ));
    assert_eq!(until_closed(&mut io).await, b"");
}
