//! Stateless retries under ECH. A cookie goes in the clear, so it must say nothing of the name.

use tls13_core::{
    ClientConfig, ClientOptions, Handshake, HelloReader, ServerConfig, ServerOptions,
};
use tls13_testkit::scripted::{Message, ext};

use super::*;

/// A server with ticket keys of its own, which asks every client for a retry.
fn retrying(ca: &Ca) -> tls13_core::Builder<ServerOptions, ServerConfig> {
    let own = ours::identity(&ca.issue(Spec::server(&["*.hidden.test", PUBLIC])));
    ServerConfig::builder().identity(own).groups([Group::Secp384r1])
}

fn stateless(ca: &Ca, keys: Vec<EchKey>) -> ServerConfig {
    retrying(ca).ech_keys(keys).retry_cookie(RetryCookie::Always).build().unwrap()
}

/// With no ChangeCipherSpec, a HelloRetryRequest is a whole flight.
fn client(ca: &Ca) -> tls13_core::Builder<ClientOptions, ClientConfig> {
    ClientConfig::builder().roots(ours::roots(ca)).middlebox_compatibility(false)
}

fn first_hello(client: &ClientConfig, name: &str) -> (Handshake, Vec<u8>) {
    let mut hello = Vec::new();
    (client.connect(name, &mut hello).unwrap(), hello)
}

fn cookie_in(request: &[u8]) -> Vec<u8> {
    Message::parse(&request[5..]).extensions().remove(ext::COOKIE)
}

#[test]
fn a_cookie_shows_neither_the_acceptor_that_serves_the_name_nor_a_rejection() {
    let (ca, key) = (Ca::new(), new_key());
    let router = stateless(&ca, vec![key.clone()]);
    let visits = [
        (&key, "a.hidden.test", true),
        (&key, "longer.hidden.test", true),
        (&new_key(), "a.hidden.test", false),
    ];
    let shapes = visits.map(|(key, name, is_accepted)| {
        let hiding = client(&ca).build().unwrap().with_ech(key.config_list().clone());
        let (mut client, hello) = first_hello(&hiding, name);
        let outer = HelloReader::default().read(&hello).unwrap().unwrap();
        let mut server = retrying(&ca).build().unwrap().accept();
        server.set_client_hello(router.decrypt_hello(outer).unwrap());
        let request = answer(&mut server, hello).unwrap();
        let flight = answer(&mut server, answer(&mut client, request.clone()).unwrap()).unwrap();
        match answer(&mut client, flight) {
            Ok(_) => assert!(is_accepted && client.finish().is_ok()),
            Err(error) => {
                assert!(!is_accepted && matches!(error, Error::EchRejected { .. }), "{error}")
            }
        }
        // The cookie's length, version, purpose and key ID are in the clear (docs/reference/formats.md).
        (request.len(), cookie_in(&request)[..12].to_vec())
    });
    assert_eq!([&shapes[1], &shapes[2]], [&shapes[0]; 2]);
}

#[test]
fn an_observer_cannot_test_a_guess_at_the_name_with_the_cookie() {
    let (ca, key) = (Ca::new(), new_key());
    let server = stateless(&ca, vec![key.clone()]);
    let victim = client(&ca).build().unwrap().with_ech(key.config_list().clone());
    let observed = answer(&mut server.accept(), first_hello(&victim, "localhost").1).unwrap();
    for (guess, grease) in [("localhost", false), ("localhost", true), ("other.test", true)] {
        let (mut observer, hello) =
            first_hello(&client(&ca).ech_grease(grease).build().unwrap(), guess);
        let mut connection = server.accept();
        let own = answer(&mut connection, hello).unwrap();
        let mut request = Message::parse(&own[5..]);
        request.extensions().set(ext::COOKIE, cookie_in(&observed));
        let request = request.encode();
        let record = [&own[..3], &(request.len() as u16).to_be_bytes(), &request].concat();
        let error = answer(&mut connection, answer(&mut observer, record).unwrap()).unwrap_err();
        assert_eq!(error.alert(), Some(Alert::ILLEGAL_PARAMETER));
        assert!(error.to_string().contains("a cookie that is not this connection's"), "{error}");
    }
}
