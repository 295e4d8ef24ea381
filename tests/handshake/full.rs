//! The full handshake, between our two ends and with rustls in both roles.

use tls13_testkit::ours::{self, connect, round_trip};
use tls13_testkit::pki::Ca;
use tls13_testkit::rustls_peer::{Options, name};
use tls13_testkit::{bounded, transport::pipe};
use tokio_tls13::{CipherSuite, Group};

#[tokio::test]
async fn the_defaults_agree_on_a_hybrid_and_then_resume() {
    let (connector, acceptor) = ours::defaults();
    for resumed in [false, true] {
        let (mut client, mut server) = connect(&connector, &acceptor).await;
        round_trip(&mut client, &mut server, 200_000).await;
        for info in [client.info(), server.info()] {
            assert_eq!(info.cipher_suite(), CipherSuite::Aes128GcmSha256);
            assert_eq!(info.group(), Some(Group::X25519MlKem768));
            assert_eq!((info.resumed(), info.retried()), (resumed, false));
            assert_eq!(info.server_name(), Some("localhost"));
        }
        assert!(client.info().peer_certificates().is_some());
    }
}

#[tokio::test]
async fn our_client_speaks_each_default_suite_and_group_with_rustls() {
    let ca = Ca::new();
    for &suite in CipherSuite::DEFAULT {
        for group in [Group::X25519MlKem768, Group::X25519, Group::Secp256r1, Group::Secp384r1] {
            let acceptor =
                Options::new().suite(suite.code()).group(group.code()).acceptor(&ca.server());
            let connector = ours::client(&ca).build().unwrap();
            for resumed in [false, true] {
                let (near, far) = pipe();
                let both = async {
                    tokio::try_join!(connector.connect("localhost", near), acceptor.accept(far))
                };
                let (mut client, mut server) = bounded(both).await.unwrap();
                round_trip(&mut client, &mut server, 40_000).await;
                let info = client.info();
                assert_eq!(
                    (info.cipher_suite(), info.group(), info.resumed()),
                    (suite, Some(group), resumed)
                );
                // The second connection remembers the server's group.
                let lacks_share = !resumed && matches!(group, Group::Secp256r1 | Group::Secp384r1);
                assert_eq!(info.retried(), lacks_share);
            }
        }
    }
}

#[tokio::test]
async fn our_server_speaks_each_default_suite_and_group_with_rustls() {
    let ca = Ca::new();
    for &suite in CipherSuite::DEFAULT {
        for group in [Group::X25519MlKem768, Group::X25519, Group::Secp256r1, Group::Secp384r1] {
            let acceptor =
                ours::server(&ca).cipher_suites([suite]).groups([group]).build().unwrap();
            let connector = Options::new().connector(&ca);
            for resumed in [false, true] {
                let (near, far) = pipe();
                let both = async {
                    tokio::try_join!(
                        connector.connect(name("localhost"), near),
                        acceptor.accept(far)
                    )
                };
                let (mut client, mut server) = bounded(both).await.unwrap();
                round_trip(&mut client, &mut server, 40_000).await;
                let info = server.info();
                assert_eq!(
                    (info.cipher_suite(), info.group(), info.resumed()),
                    (suite, Some(group), resumed)
                );
            }
        }
    }
}
