//! What the library tells `tracing`.

use std::io;
use std::sync::{Arc, Mutex};

use tls13_testkit::ours::try_connect;
use tls13_testkit::scripted::Peer;
use tls13_testkit::transport::pipe;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::{KeyLog, KeyUpdate};

use crate::support::*;

#[derive(Clone, Default)]
struct Text(Arc<Mutex<String>>);

impl Text {
    fn push(&self, text: &str) {
        self.0.lock().unwrap().push_str(text);
    }

    fn take(&self) -> String {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl io::Write for Text {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn each_handshake_has_a_span_and_events_with_no_secret_in_them() {
    // With a single subscriber, `tracing` caches the interest of whichever thread comes first.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let (log, keys) = (Text::default(), Text::default());
    let (writer, key_writer) = (log.clone(), keys.clone());
    let subscriber =
        tracing_subscriber::fmt().with_ansi(false).with_max_level(tracing::Level::TRACE);
    let _default =
        tracing::subscriber::set_default(subscriber.with_writer(move || writer.clone()).finish());

    let key_log = KeyLog::new(move |line| key_writer.push(line));
    let setup = Setup::with(|client| client.dangerous_key_log(key_log), |server| server);
    for _full_then_resumed in 0..2 {
        let (mut client, mut server) = setup.pair().await;
        server.control().request_key_update(KeyUpdate::Both);
        server.write_all(b"confidential").await.unwrap();
        client.read_exact(&mut [0; 12]).await.unwrap();
        log.push(&format!("{:?} {:?}\n", server.control(), setup.acceptor));
    }
    let text = log.take();
    let has = |text: &str, parts: &[&str]| {
        text.lines().any(|line| parts.iter().all(|part| line.contains(part)))
    };
    for (role, step) in [
        ("client", "received ServerHello"),
        ("client", "verified the peer's certificate"),
        ("client", "handshake complete"),
        ("server", "received ClientHello"),
        ("server", "handshake complete"),
    ] {
        assert!(
            has(&text, &["tls_handshake{", &format!("role=\"{role}\""), step]),
            "{step}: {text}"
        );
    }

    let keys = keys.take();
    assert_eq!(keys.lines().count(), 10);
    for hex in keys.lines().map(|line| &line.rsplit(' ').next().unwrap()[..12]) {
        let bytes = u64::from_str_radix(hex, 16).unwrap().to_be_bytes();
        let decimal = format!("{:?}", &bytes[2..]).replace(['[', ']'], "");
        assert!(!text.to_lowercase().contains(hex) && !text.contains(&decimal), "{text}");
    }
    assert!(!text.contains("confidential"));

    assert!(try_connect(&setup.connector, &Setup::new().acceptor).await.0.is_err());
    assert!(has(&log.take(), &["tls_handshake{", "the handshake failed", "certificate"]));

    let (near, far) = pipe();
    let mut peer = Peer::client(far).with(|it| it.server_name = Some("a\nforged line".into()));
    drop(tokio::join!(setup.acceptor.accept(near), peer.handshake_with(|_| {})));
    let text = log.take();
    assert!(text.contains("tls_handshake{") && !text.contains("\nforged"), "{text}");
}
