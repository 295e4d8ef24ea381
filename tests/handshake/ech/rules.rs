//! Peers, and attackers on the path, that break RFC 9849's rules.

use tls13_core::{ClientConfig, Handshake, HelloReader, ServerConfig};
use tls13_testkit::scripted::{Message, Peer, alert, ext, kind};

use super::*;

const ECH: u16 = 0xfe0d;

type ServerBuilder = tls13_core::Builder<tls13_core::ServerOptions, ServerConfig>;

/// Two ends whose flights a test carries across. The server asks for a retry.
struct Path {
    client: Handshake,
    server: Handshake,
    config: ClientConfig,
    key: EchKey,
    first_hello: Vec<u8>,
}

impl Path {
    fn new() -> Self {
        Self::with(|server| server)
    }

    fn with(change: impl FnOnce(ServerBuilder) -> ServerBuilder) -> Self {
        let (ca, key, mut first_hello) = (Ca::new(), new_key(), Vec::new());
        let client = ClientConfig::builder().roots(ours::roots(&ca)).middlebox_compatibility(false);
        let config = client.build().unwrap().with_ech(key.config_list().clone());
        let server = change(ServerConfig::builder().identity(identity(&ca, "localhost")));
        let server = server.ech_keys(vec![key.clone()]).groups([Group::Secp384r1]).build().unwrap();
        let client = config.connect("localhost", &mut first_hello).unwrap();
        Self { client, server: server.accept(), config, key, first_hello }
    }

    fn second_hello(&mut self) -> Vec<u8> {
        let request = answer(&mut self.server, self.first_hello.clone()).unwrap();
        answer(&mut self.client, request).unwrap()
    }

    /// Where the ECH extension starts in one of our client's hellos.
    fn extension_in(&self, hello: &[u8]) -> usize {
        let id = self.key.config_list().as_bytes()[6];
        let is_it =
            |bytes: &[u8]| bytes[..2] == ECH.to_be_bytes() && bytes[4..] == [0, 0, 1, 0, 1, id];
        hello.windows(10).position(is_it).unwrap()
    }
}

#[test]
fn a_second_hello_must_go_on_under_the_first_ones_key() {
    for (offset, expected) in [
        (1, Alert::MISSING_EXTENSION),
        (4, Alert::ILLEGAL_PARAMETER),
        (8, Alert::ILLEGAL_PARAMETER),
        (9, Alert::ILLEGAL_PARAMETER),
        (20, Alert::DECRYPT_ERROR),
    ] {
        for mut path in [Path::new(), Path::with(|server| server.retry_cookie(RetryCookie::Always))]
        {
            let mut hello = path.second_hello();
            let at = path.extension_in(&hello) + offset;
            hello[at] ^= 1;
            let alert = answer(&mut path.server, hello).unwrap_err().alert();
            assert_eq!(alert, Some(expected), "{offset}");
        }
    }
}

#[test]
fn an_outer_hello_that_was_changed_on_the_way_does_not_open() {
    let path = Path::new();
    let server = ServerConfig::builder().psk(external_key("k").0).ech_keys(vec![path.key]);
    let server = server.build().unwrap();
    for (flip, name) in [(0, "localhost"), (1, PUBLIC)] {
        let mut record = path.first_hello.clone();
        // This byte is part of `random`.
        record[20] ^= flip;
        let outer = HelloReader::default().read(&record).unwrap().unwrap();
        assert_eq!(server.decrypt_hello(outer).unwrap().server_name(), Some(name));
    }
}

#[test]
fn a_handshake_refuses_to_serve_another_connections_hello() {
    let (mut path, mut other) = (Path::new(), Vec::new());
    path.config.connect("localhost", &mut other).unwrap();
    path.server.set_client_hello(HelloReader::default().read(&other).unwrap().unwrap());
    assert!(matches!(answer(&mut path.server, path.first_hello), Err(Error::Usage(_))));
}

#[test]
fn a_server_hello_may_not_take_back_the_acceptance_of_a_retry() {
    let mut path = Path::new();
    let hello = path.second_hello();
    let mut flight = answer(&mut path.server, hello).unwrap();
    // This is the last byte of `random`, after the two headers and the version.
    flight[5 + 4 + 2 + 31] ^= 1;
    let error = answer(&mut path.client, flight).unwrap_err();
    assert_eq!(error.alert(), Some(Alert::ILLEGAL_PARAMETER));
    assert!(error.to_string().contains("rejection of ECH after"), "{error}");
}

#[tokio::test]
async fn a_server_with_keys_refuses_an_extension_that_is_not_a_whole_outer_one() {
    let acceptor = front(&Ca::new(), vec![new_key()]).build().unwrap();
    for (body, expected) in [
        (&[1][..], alert::ILLEGAL_PARAMETER),
        (&[2], alert::ILLEGAL_PARAMETER),
        (&[], alert::DECODE_ERROR),
        (&[0, 0, 1, 0, 1, 7, 0, 0, 0, 0], alert::DECODE_ERROR),
    ] {
        let (near, far) = pipe();
        let mut peer = Peer::client(near);
        let edit = |message: &mut Message| {
            if message.is(kind::CLIENT_HELLO) {
                message.extensions().set(ECH, body.to_vec());
            }
        };
        let (alert, outcome) = tokio::join!(peer.alert_for(edit), acceptor.accept(far));
        assert_eq!((alert, outcome.is_err()), (expected, true));
    }
}

#[tokio::test]
async fn a_rejecting_server_may_not_answer_what_only_the_inner_hello_offered() {
    let ca = Ca::new();
    let client = ours::client(&ca).alpn(["h2"]).psk(external_key("device").0);
    let connector = hiding(&client.build().unwrap(), &new_key());
    let public = ca.issue(Spec::server(&[PUBLIC]));
    for (carrier, code, body, expected) in [
        (kind::SERVER_HELLO, ext::PRE_SHARED_KEY, &[0, 0][..], alert::ILLEGAL_PARAMETER),
        (kind::ENCRYPTED_EXTENSIONS, ext::ALPN, b"\0\x03\x02h2", alert::UNSUPPORTED_EXTENSION),
        (kind::ENCRYPTED_EXTENSIONS, ECH, &[0, 5, 0xfe, 0x0d, 0, 1, 0], alert::DECODE_ERROR),
    ] {
        let (near, far) = pipe();
        let mut peer = Peer::server(far, &public);
        let edit = |message: &mut Message| {
            if message.is(carrier) {
                message.extensions().set(code, body.to_vec());
            }
        };
        let (alert, outcome) =
            tokio::join!(peer.alert_for(edit), connector.connect("localhost", near));
        assert_eq!(alert, expected);
        assert!(matches!(error_of(outcome), Error::Protocol(_)));
    }
}
