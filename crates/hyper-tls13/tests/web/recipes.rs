//! The examples that are recipes, each against a peer with another TLS library or a real proxy.

use futures_util::{SinkExt, StreamExt};
use hyper::{Response, service::service_fn};
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::process::{Command, Output, Process, example, free_port};
use tls13_testkit::rustls_peer::{self, name};
use tls13_testkit::{bounded, ours, pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::TlsListener;
use tokio_tungstenite::tungstenite::Message;

struct Scene {
    ca: Ca,
    ca_file: String,
    dir: TempDir,
}

impl Scene {
    fn new() -> Self {
        let (ca, dir) = (Ca::new(), TempDir::new());
        Self { ca_file: dir.write("ca.pem", ca.cert_pem()), ca, dir }
    }

    async fn serve(&self, recipe: &str) -> (Process, String) {
        let (cert, key) = self.ca.server().write(&self.dir, "server");
        let mut server = Process::spawn(example(recipe), ["server", "127.0.0.1:0", &cert, &key]);
        let line = server.wait_for_line("listening on ").await;
        (server, line.split_whitespace().last().unwrap().to_owned())
    }
}

async fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

async fn expect(tcp: &mut TcpStream, text: &str) {
    let mut bytes = vec![0; text.len()];
    bounded(tcp.read_exact(&mut bytes)).await.unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), text);
}

#[tokio::test]
async fn the_websocket_server_echoes_and_closes_cleanly() {
    let scene = Scene::new();
    let (_server, address) = scene.serve("websocket").await;
    bounded(async {
        let tcp = TcpStream::connect(address).await.unwrap();
        let tls = rustls_peer::connector(&scene.ca).connect(name("localhost"), tcp).await.unwrap();
        let (mut socket, _) =
            tokio_tungstenite::client_async("wss://localhost", tls).await.unwrap();
        for message in [Message::text("hello"), Message::binary(pattern(1 << 20))] {
            socket.send(message.clone()).await.unwrap();
            assert!(socket.next().await.unwrap().unwrap() == message);
        }
        socket.close(None).await.unwrap();
        assert!(socket.next().await.unwrap().unwrap().is_close());
        assert_eq!(socket.get_mut().read(&mut [0]).await.unwrap(), 0);
    })
    .await;
}

#[tokio::test]
async fn the_websocket_client_prints_the_answer() {
    let (scene, (listener, address)) = (Scene::new(), listen().await);
    let url = format!("wss://{address}/");
    let client = Process::spawn(example("websocket"), ["client", &url, &scene.ca_file]);
    bounded(async {
        let (tcp, _) = listener.accept().await.unwrap();
        let tls = rustls_peer::acceptor(&scene.ca.server()).accept(tcp).await.unwrap();
        let mut socket = tokio_tungstenite::accept_async(tls).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("hello"));
        socket.send("hello to you".into()).await.unwrap();
        assert!(socket.next().await.unwrap().unwrap().is_close());
    })
    .await;
    assert_eq!(client.finish().await.success().text(), "hello to you\n");
}

async fn fetch(url: &str, ca_file: &str, variables: &[(&str, &str)]) -> Output {
    let mut command = Command::new(example("connect_proxy"));
    command.args([url, ca_file]).env_clear().envs(variables.iter().copied());
    Process::start(&mut command).finish().await
}

#[tokio::test]
#[ignore = "needs tinyproxy"]
async fn https_goes_through_the_proxy_unless_its_host_is_exempt() {
    let scene = Scene::new();
    let acceptor = ours::server(&scene.ca).alpn(hyper_tls13::ALPN).build().unwrap();
    let listener = TlsListener::bind("127.0.0.1:0", acceptor).await.unwrap();
    let origin = listener.local_addr();
    let hello = service_fn(|_| async { Response::builder().body("hello".to_owned()) });
    tokio::spawn(hyper_tls13::Server::new().serve(listener, hello));

    let port = free_port();
    let settings = format!("Listen 127.0.0.1\nPort {port}\nBasicAuth user secret\n");
    let mut proxy = Process::spawn("tinyproxy", ["-d", "-c", &scene.dir.write("conf", settings)]);
    proxy.wait_for_port(port).await;
    let url = format!("https://{origin}/");
    let fetch = async |variables: &[(&str, &str)]| fetch(&url, &scene.ca_file, variables).await;

    let right = format!("http://user:secret@127.0.0.1:{port}");
    assert_eq!(fetch(&[("HTTPS_PROXY", &right)]).await.success().text(), "hello");
    proxy.assert_prints(&format!("CONNECT {origin} ")).await;

    // Without its password the proxy refuses, so a success shows that it was passed by.
    let anonymous = format!("http://127.0.0.1:{port}");
    let text = fetch(&[("HTTPS_PROXY", &anonymous), ("NO_PROXY", "other.test")]).await.text();
    assert!(text.contains("ProxyAuthRequired"), "{text}");
    let exempt = fetch(&[("HTTPS_PROXY", &anonymous), ("NO_PROXY", "other.test,127.0.0.1")]).await;
    assert_eq!(exempt.success().text(), "hello");
    assert_eq!(fetch(&[]).await.success().text(), "hello");

    let text = fetch(&[("HTTPS_PROXY", &right.replace("http:", "https:"))]).await.text();
    assert!(text.contains("scheme is not http"), "{text}");

    let stranger = scene.dir.write("stranger.pem", Ca::new().cert_pem());
    let text = self::fetch(&url, &stranger, &[("HTTPS_PROXY", &right)]).await.text();
    assert!(text.contains("unknown issuer"), "{text}");
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn openssl_upgrades_with_the_starttls_server() {
    let scene = Scene::new();
    let (mut server, address) = scene.serve("starttls").await;
    let args = ["s_client", "-starttls", "smtp", "-quiet", "-verify_return_error", "-connect"];
    let mut client =
        Process::spawn("openssl", [&args[..], &[&address, "-CAfile", &scene.ca_file]].concat());
    client.write("NOOP\r\n").await;
    client.wait_for("221 goodbye").await;
    server.wait_for("under TLS: \"NOOP\"").await;
}

#[tokio::test]
async fn the_starttls_server_never_takes_appended_plaintext_for_tls() {
    let scene = Scene::new();
    let (mut server, address) = scene.serve("starttls").await;
    let upgrade = async |appended: &str| {
        let mut tcp = TcpStream::connect(&address).await.unwrap();
        tcp.write_all(format!("STARTTLS\r\n{appended}").as_bytes()).await.unwrap();
        expect(&mut tcp, "220 ready\r\n220 go ahead\r\n").await;
        bounded(rustls_peer::connector(&scene.ca).connect(name("localhost"), tcp)).await
    };
    upgrade("RSET\r\n").await.unwrap_err();
    let mut tls = upgrade("").await.unwrap();
    tls.write_all(b"NOOP\r\n").await.unwrap();
    assert_eq!(server.wait_for_line("under TLS").await, "under TLS: \"NOOP\"");
    assert!(!server.text().contains("under TLS: \"RSET"), "{}", server.text());
}

#[tokio::test]
async fn the_starttls_client_never_takes_appended_plaintext_for_tls() {
    let (scene, (listener, address)) = (Scene::new(), listen().await);
    let converse = async |answer: &str| {
        let args = ["client", &address, "localhost", &scene.ca_file];
        let client = Process::spawn(example("starttls"), args);
        let (mut tcp, _) = bounded(listener.accept()).await.unwrap();
        tcp.write_all(b"220 ready\r\n").await.unwrap();
        expect(&mut tcp, "STARTTLS\r\n").await;
        tcp.write_all(answer.as_bytes()).await.unwrap();
        let mut accepted = bounded(rustls_peer::acceptor(&scene.ca.server()).accept(tcp)).await;
        if let Ok(tls) = &mut accepted {
            tls.write_all(b"221 real\r\n").await.unwrap();
        }
        client.finish().await
    };
    assert_eq!(converse("220 go\r\n").await.success().text(), "under TLS: \"221 real\"\n");
    for answer in ["220 go\r\n221 forged\r\n", "454 not now\r\n"] {
        let output = converse(answer).await;
        assert!(!output.status.success() && output.stdout.is_empty(), "{}", output.text());
    }
}
