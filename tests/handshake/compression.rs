//! Certificate compression (RFC 8879).

use tls13_testkit::bounded;
use tls13_testkit::ours::{self, identity};
use tls13_testkit::pki::{Ca, Credential, Spec};
use tls13_testkit::rustls_peer::{Options, name};
use tls13_testkit::transport::{Tap, pipe, tap};
use tokio_tls13::CertificateCompression::{self, Brotli, Zlib};
use tokio_tls13::{ClientAuth, TlsAcceptor, TlsConnector};

/// A certificate of over 10,000 bytes that compresses well.
fn bulky(ca: &Ca, spec: Spec) -> Credential {
    let bulk = rcgen::CustomExtension::from_oid_content(&[1, 2, 3], vec![0; 10_000]);
    ca.issue(spec.edit(|params| params.custom_extensions.push(bulk)))
}

fn connector(ca: &Ca, algorithm: CertificateCompression) -> TlsConnector {
    let client = ours::client(ca).identity(identity(&bulky(ca, Spec::client("alice"))));
    client.certificate_compression([algorithm]).build().unwrap()
}

fn acceptor(ca: &Ca, algorithm: CertificateCompression) -> TlsAcceptor {
    let server = TlsAcceptor::builder().identity(identity(&bulky(ca, Spec::localhost())));
    let server = server.tickets(0).roots(ours::roots(ca)).client_auth(ClientAuth::Required);
    server.certificate_compression([algorithm]).build().unwrap()
}

/// For each direction.
fn was_compressed(wire: &Tap) -> [bool; 2] {
    [wire.counts().bytes_read, wire.counts().bytes_written].map(|size| size < 5000)
}

#[tokio::test(start_paused = true)]
async fn both_certificates_are_compressed_with_rustls_in_both_roles() {
    let ca = Ca::new();
    let options = Options::new().require_client(&ca).identity(&bulky(&ca, Spec::client("alice")));
    let their_server = options.acceptor(&bulky(&ca, Spec::localhost()));
    for algorithm in [Zlib, Brotli] {
        let (near, far) = pipe();
        let (near, wire) = tap(near);
        let ours = connector(&ca, algorithm).connect("localhost", near);
        bounded(async { tokio::try_join!(ours, their_server.accept(far)) }).await.unwrap();
        assert_eq!(was_compressed(&wire), [true; 2], "our client, {algorithm:?}");

        let (near, far) = pipe();
        let (near, wire) = tap(near);
        let theirs = options.connector(&ca).connect(name("localhost"), far);
        let ours = acceptor(&ca, algorithm).accept(near);
        bounded(async { tokio::try_join!(ours, theirs) }).await.unwrap();
        assert_eq!(was_compressed(&wire), [true; 2], "our server, {algorithm:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_common_algorithm_shrinks_both_certificates() {
    let ca = Ca::new();
    for (ours, theirs) in [(Zlib, Zlib), (Brotli, Brotli), (Zlib, Brotli)] {
        let (connector, acceptor) = (connector(&ca, ours), acceptor(&ca, theirs));
        // The second handshake is served from the cache of compressed messages.
        for _ in 0..2 {
            let (near, far) = pipe();
            let (near, wire) = tap(near);
            ours::connect_over(&connector, &acceptor, (near, far)).await;
            assert_eq!(was_compressed(&wire), [ours == theirs; 2]);
        }
    }
}
