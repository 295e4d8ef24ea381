//! Renewal by the clock and by the CA's advice, and while the CA is down.

use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use metrics_exporter_prometheus::PrometheusBuilder;
use serde_json::json;
use tls13_acme::Acme;
use tls13_testkit::pki::{Credential, TempDir};
use tokio_tls13::Certificate;

use super::front::{NEW_ORDER, RENEWAL_INFO, problem, response, retry_after};
use super::pebble::Pebble;
use super::support::*;

async fn successor(acme: &Acme, name: &str, old: &Credential) -> Certificate {
    let is_new = |served: &Certificate| *served.der() != *old.cert_der();
    let status = status(acme, name, |status| status.certificate().is_some_and(is_new)).await;
    status.certificate().unwrap().clone()
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_six_day_certificate_follows_one_that_falls_due_while_it_is_served() {
    let settings = json!({ "certificateValidityPeriod": 6 * DAY.as_secs() });
    let (pebble, dir) = (Pebble::start_with(settings).await, TempDir::new());
    let (started, second) = (SystemTime::now(), Duration::from_secs(1));
    let old = seed(&dir, &pebble.directory(), "a.test", 15 * second, 15 * second);
    let acme = pebble.acme(store(&dir)).domains(["a.test"]).start().unwrap();
    let listener = listen(&acme, pebble.tls_port).await;

    let new = successor(&acme, "a.test", &old).await;
    assert!(new.not_before().unwrap() > started + second, "it was renewed before it was due");
    assert_eq!(served(trusting(&pebble), &listener, "a.test").await, new);
    assert_ne!(new.public_key().unwrap(), old.spki_der());
    let due = acme.status()[0].next_attempt().unwrap();
    let left = new.not_after().unwrap().duration_since(due).unwrap();
    assert!(2 * DAY - second <= left && left <= DAY * 12 / 5, "{left:?}");
    assert_eq!(pebble.front.seen(NEW_ORDER)[0].payload.get("replaces"), None);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn while_the_ca_is_down_the_old_certificate_is_served_and_the_failure_shows() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let old = seed(&dir, &pebble.directory(), "a.test", 70 * DAY, 20 * DAY);
    pebble.front.answer_with("/", response(503, "down for repairs"));
    let acme = pebble.acme(store(&dir)).domains(["a.test"]).start().unwrap();
    let listener = listen(&acme, pebble.tls_port).await;

    assert!(error(&acme, "a.test").await.contains("503 Service Unavailable"));
    assert_eq!(*served(trusting_anyone(), &listener, "a.test").await.der(), *old.cert_der());
    assert!(recorder.handle().render().contains("\ntls_acme_failures_total "));

    pebble.front.clear_rule();
    let new = successor(&acme, "a.test", &old).await;
    assert_eq!(acme.status()[0].error(), None);
    let expires =
        new.not_after().unwrap().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
    let text = recorder.handle().render();
    assert!(!text.contains("tls_certificate_expiry_timestamp_seconds{name=\"a.test"), "{text}");
    assert!(text.contains("\ntls_acme_certificates_total 1\n"), "{text}");
    assert!(text.contains(&format!("timestamp_seconds{{name=\"a.test\"}} {expires}\n")), "{text}");
}

fn window(start: &str, end: &str) -> hyper::Response<String> {
    let [start, end] = [start, end].map(|day| format!("{day}T00:00:00Z"));
    retry_after(
        "21600",
        response(200, json!({ "suggestedWindow": { "start": start, "end": end } })),
    )
}

/// The end of a certificate's identifier (RFC 9773 section 4.1).
fn serial_part(credential: &Credential) -> String {
    let mut serial = credential.serial().to_bytes();
    serial.drain(..serial.iter().take_while(|&&byte| byte == 0).count());
    if serial[0] >= 0x80 {
        serial.insert(0, 0);
    }
    format!(".{}", BASE64_URL_SAFE_NO_PAD.encode(serial))
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn the_ca_s_advice_brings_a_renewal_forward_or_puts_it_off() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let url = pebble.directory();
    let revoked = seed(&dir, &url, "revoked.test", DAY, 89 * DAY);
    let claimed = seed(&dir, &url, "claimed.test", DAY, 89 * DAY);
    let nonsense = seed(&dir, &url, "nonsense.test", DAY, 89 * DAY);
    seed(&dir, &url, "later.test", 70 * DAY, 20 * DAY);
    let [revoked_id, claimed_id, nonsense_id] = [&revoked, &claimed, &nonsense].map(serial_part);

    pebble.front.offer_renewal_info();
    let urgent = [revoked_id.clone(), claimed_id];
    pebble.front.set_rule(move |seen| {
        if seen.payload["replaces"].as_str().is_some_and(|id| id.ends_with(&urgent[1])) {
            return Some(problem(409, "alreadyReplaced", "by a lost order"));
        }
        Some(match seen.path.strip_prefix(RENEWAL_INFO)? {
            id if urgent.iter().any(|end| id.ends_with(end)) => window("2020-01-01", "2020-01-02"),
            id if id.ends_with(&nonsense_id) => window("2020-01-02", "2020-01-01"),
            _ => window("9999-01-01", "9999-01-02"),
        })
    });
    let names = ["revoked.test", "claimed.test", "nonsense.test", "later.test"];
    let acme = pebble.acme_by_dns(store(&dir)).domains(names).start().unwrap();
    successor(&acme, "revoked.test", &revoked).await;
    successor(&acme, "claimed.test", &claimed).await;
    // Each old certificate and each new one is asked about once.
    until(|| (pebble.front.seen(RENEWAL_INFO).len() == 6).then_some(())).await;

    for (name, days) in [("later.test", 15), ("nonsense.test", 50)] {
        let soonest = SystemTime::now() + days * DAY;
        status(&acme, name, |status| status.next_attempt() > Some(soonest)).await;
    }
    let mut orders = pebble.front.seen(NEW_ORDER);
    orders.retain(|order| order.status == 201);
    let replaced: Vec<_> =
        orders.iter().filter_map(|order| order.payload["replaces"].as_str()).collect();
    assert!(orders.len() == 2 && replaced.len() == 1 && replaced[0].ends_with(&revoked_id));
    assert_eq!(pebble.front.count(&format!("{RENEWAL_INFO}{}", replaced[0]), 200), 1);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn advice_and_a_failure_to_get_it_show_in_the_status_and_outlast_a_restart() {
    let pebble = Pebble::start().await;
    pebble.front.offer_renewal_info();
    let failed = "there is no renewal information: the CA reports serverInternal: broken";
    let cases = [
        (window("9999-01-01", "9999-01-02"), 80, None),
        (retry_after("3600", problem(500, "serverInternal", "broken")), 50, Some(failed)),
    ];
    for (answer, days, error) in cases {
        let (dir, code) = (TempDir::new(), answer.status().as_u16());
        let soonest = SystemTime::now() + days * DAY;
        seed(&dir, &pebble.directory(), "a.test", DAY, 89 * DAY);
        pebble.front.answer_with(RENEWAL_INFO, answer);
        for _ in 0..2 {
            let acme = pebble.acme(store(&dir)).domains(["a.test"]).start().unwrap();
            status(&acme, "a.test", |status| {
                status.next_attempt() > Some(soonest) && status.error() == error
            })
            .await;
        }
        assert_eq!(pebble.front.count(RENEWAL_INFO, code), 1);
    }
}
