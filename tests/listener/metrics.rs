//! The feature `metrics`, as Prometheus sees it. Each test runs on one thread, with its own recorder.

use std::future::ready;
use std::time::{Duration, UNIX_EPOCH};

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tls13_testkit::ours::{self, round_trip};
use tls13_testkit::pki::{Ca, Spec};
use tls13_testkit::rustls_peer::{Options, name, rustls};
use tls13_testkit::{bounded, poll_once};
use tls13_testkit::{memory, sum_in};
use tokio::io::AsyncWriteExt;
use tokio::time::sleep;
use tokio_tls13::{
    Alert, Connection, Error, Group, KeyUpdate, Reloadable, Route, TlsAcceptor, TlsListener,
};

struct Page(PrometheusHandle);

impl Page {
    fn sum(&self, name: &str, labels: &[&str]) -> f64 {
        sum_in(&self.0.render(), name, labels)
    }

    #[track_caller]
    fn assert(&self, name: &str, labels: &[&str], expected: u32) {
        assert_eq!(self.sum(name, labels), f64::from(expected), "{}", self.0.render());
    }
}

async fn recording(test: impl AsyncFnOnce(Page)) {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    test(Page(recorder.handle())).await;
}

#[tokio::test(start_paused = true)]
async fn successes_are_counted_by_group_and_resumption_and_stay_open_until_dropped() {
    recording(async |page| {
        let ca = Ca::new();
        let connector = ours::client(&ca).groups([Group::X25519]).build().unwrap();
        let acceptor = ours::server(&ca).build().unwrap();
        let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
        round_trip(&mut client, &mut server, 1).await;
        let second = ours::connect(&connector, &acceptor).await;
        for role in ["role=client", "role=server"] {
            for resumed in ["resumed=false", "resumed=true"] {
                page.assert(
                    "tls_handshakes_total",
                    &[role, "outcome=ok", "group=x25519", resumed],
                    1,
                );
            }
            page.assert("tls_connections_open", &[role], 2);
        }
        page.assert("tls_handshakes_total", &[], 4);
        page.assert("tls_handshakes_pending", &[], 0);

        server.control().request_key_update(KeyUpdate::Ours);
        round_trip(&mut client, &mut server, 1).await;
        page.assert("tls_key_updates_total", &["direction=sent"], 1);
        page.assert("tls_key_updates_total", &["direction=received"], 1);

        let (_reader, writer) = server.into_split();
        drop((client, second, writer));
        page.assert("tls_connections_open", &["role=client"], 0);
        page.assert("tls_connections_open", &["role=server"], 1);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_listener_counts_each_client_once_under_its_cause_and_with_none_of_its_text() {
    recording(async |page| {
        let ca = Ca::new();
        let builder = TlsListener::builder(ours::server(&ca).build().unwrap())
            .max_pending(1)
            .proxy_protocol(|ip| ip.is_unspecified())
            .route(|hello, _| {
                ready(match hello.server_name() {
                    Some("refused.test") => Ok(Route::Refuse(Alert::ACCESS_DENIED)),
                    Some("broken.test") => Err("broken.test".into()),
                    _ => Ok(Route::Default),
                })
            });
        let (_listener, door, mut reports) = memory::listen(builder);
        let stranger = Options::new().connector(&Ca::new());
        for host in ["refused.test", "broken.test", "stranger.test"] {
            stranger.connect(name(host), door.dial().await).await.unwrap_err();
            bounded(reports.recv()).await;
        }
        let old = Options::new().versions(&[&rustls::version::TLS12]).connector(&ca);
        old.connect(name("localhost"), door.dial().await).await.unwrap_err();
        bounded(reports.recv()).await;
        for from in ["192.0.2.1:1", "0.0.0.0:0"] {
            door.dial_from(from).await.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
            bounded(reports.recv()).await;
        }
        drop(door.dial_from("0.0.0.0:0").await);
        sleep(Duration::from_secs(1)).await;

        let _silent = [door.dial().await, door.dial().await];
        bounded(reports.recv()).await;
        page.assert("tls_evictions_total", &[], 1);
        page.assert("tls_handshakes_total", &["outcome=abandoned"], 1);
        page.assert("tls_handshakes_pending", &["role=server"], 1);
        bounded(reports.recv()).await;

        let causes = "route_refused route_failed peer_unknown_ca no_shared_version plain_http \
                      bad_proxy_header timed_out";
        for cause in causes.split(' ') {
            page.assert("tls_handshakes_total", &["outcome=failed", &format!("cause={cause}")], 1);
        }
        page.assert("tls_handshakes_total", &[], 8);
        page.assert("tls_handshakes_pending", &[], 0);
        assert!(!page.0.render().contains(".test"));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_duration_starts_when_the_listener_accepts_and_a_hand_over_is_no_failure() {
    recording(async |page| {
        let (connector, acceptor) = ours::defaults();
        let builder = TlsListener::builder(acceptor).hand_over(async |_| Ok(None::<Connection>));
        let (mut listener, door, _) = memory::listen(builder);
        door.dial().await.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
        let io = door.dial().await;
        sleep(Duration::from_secs(2)).await;
        let _both = tokio::join!(connector.connect("localhost", io), listener.accept());
        page.assert("tls_handshake_duration_seconds_sum", &["role=server"], 2);
        page.assert("tls_handshake_duration_seconds_count", &["role=server"], 1);
        page.assert("tls_handshakes_total", &["outcome=handed_over"], 1);
        page.assert("tls_handshakes_total", &["outcome=failed"], 0);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn early_data_is_counted_as_accepted_or_rejected() {
    recording(async |page| {
        let ca = Ca::new();
        let connector = ours::client(&ca).build().unwrap();
        let acceptor = ours::server(&ca).early_data(100).build().unwrap();
        let (mut client, mut server) = ours::connect(&connector, &acceptor).await;
        round_trip(&mut client, &mut server, 1).await;
        for outcome in ["outcome=accepted", "outcome=rejected"] {
            let (near, far) = tls13_testkit::transport::pipe();
            let mut early = connector.connect_early("localhost", near).unwrap();
            early.write_early_data(b"early").await.unwrap();
            let serving = async {
                if outcome == "outcome=rejected" {
                    return acceptor.accept(far).await.unwrap();
                }
                let early = acceptor.accept_early(far).await.unwrap();
                early.finish().await.unwrap().0
            };
            let _both = tokio::join!(early.finish(), serving);
            page.assert("tls_early_data_total", &["role=client", outcome], 1);
            page.assert("tls_early_data_total", &["role=server", outcome], 1);
        }
    })
    .await;
}

#[tokio::test]
async fn the_expiry_of_each_name_follows_the_identities() {
    const EXPIRY: &str = "tls_certificate_expiry_timestamp_seconds";
    recording(async |page| {
        let ca = Ca::new();
        let until = |name, seconds| {
            let spec =
                Spec::server(&[name]).valid(UNIX_EPOCH, UNIX_EPOCH + Duration::from_secs(seconds));
            ours::identity(&ca.issue(spec))
        };
        let first = vec![until("a.test", 3000), until("a.test", 2000), until("b.test", 1000)];
        let identities = Reloadable::new(first);
        let acceptor = TlsAcceptor::builder().identities(identities.clone()).build().unwrap();
        page.assert(EXPIRY, &["name=a.test"], 2000);
        page.assert(EXPIRY, &["name=b.test"], 1000);

        identities.set(vec![until("a.test", 4000)]);
        poll_once(acceptor.accept(tls13_testkit::transport::pipe().0)).await;
        page.assert(EXPIRY, &["name=a.test"], 4000);
        assert!(page.sum(EXPIRY, &["name=b.test"]).is_nan());
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn both_ends_of_a_failure_have_their_stable_labels() {
    let ca = Ca::new();
    let serving = |spec| TlsAcceptor::builder().identity(ours::identity(&ca.issue(spec)));
    for (server, labels) in [
        (serving(Spec::localhost().expired()), ["certificate_expired", "peer_certificate_expired"]),
        (serving(Spec::server(&["a.test"])), ["certificate_wrong_name", "peer_bad_certificate"]),
        (ours::server(&Ca::new()), ["certificate_untrusted", "peer_unknown_ca"]),
        (ours::server(&ca).alpn(["other"]), ["peer_no_application_protocol", "no_shared_alpn"]),
    ] {
        let connector = ours::client(&ca).alpn(["h2"]).build().unwrap();
        let (client, server) = ours::try_connect(&connector, &server.build().unwrap()).await;
        assert_eq!([client, server].map(ours::error_of).each_ref().map(Error::label), labels);
    }
}
