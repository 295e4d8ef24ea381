//! A CA that limits us, or that answers wrongly.

use std::time::{Duration, SystemTime};

use serde_json::json;
use tls13_testkit::pki::{Ca, Spec, TempDir};

use super::front::*;
use super::pebble::Pebble;
use super::support::*;

#[tokio::test]
#[ignore = "needs pebble"]
async fn retry_after_is_honoured_across_a_restart() {
    let pebble = Pebble::start().await;
    for (value, days) in
        [("86400", 1), ("Fri, 31 Dec 9999 23:59:59 GMT", 7), ("18446744073709551615", 7)]
    {
        let limited = retry_after(value, problem(429, "rateLimited", "too many orders"));
        pebble.front.answer_with(NEW_ORDER, limited);
        let (dir, started) = (TempDir::new(), SystemTime::now());
        let earlier_orders = pebble.front.seen(NEW_ORDER).len();
        for _ in 0..2 {
            let acme = pebble.acme_by_dns(store(&dir)).domains(["a.test"]).start().unwrap();
            assert_eq!(error(&acme, "a.test").await, "the CA reports rateLimited: too many orders");
            let wait = acme.status()[0].next_attempt().unwrap().duration_since(started).unwrap();
            assert!(wait.abs_diff(days * DAY) < Duration::from_secs(120), "{wait:?}");
        }
        assert_eq!(pebble.front.seen(NEW_ORDER).len(), earlier_orders + 1);
    }
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn an_order_is_polled_no_sooner_than_asked_and_outlasts_a_run_of_bad_nonces() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let (mut polled, mut nonces) = (false, [(NEW_ACCOUNT, 7), (NEW_ORDER, 7), (FINALIZE, 7)]);
    pebble.front.set_rule(move |seen| {
        if let Some((_, left @ 1..)) =
            nonces.iter_mut().find(|(path, _)| seen.path.starts_with(path))
        {
            *left -= 1;
            let mut refusal = problem(400, "badNonce", "");
            refusal.headers_mut().insert("replay-nonce", "another".parse().unwrap());
            return Some(refusal);
        }
        let is_first_poll = seen.path.starts_with(ORDER) && !std::mem::replace(&mut polled, true);
        let busy = json!({ "status": "processing", "authorizations": [], "finalize": "" });
        is_first_poll.then(|| retry_after("2", response(200, busy)))
    });
    let acme = pebble.acme_by_dns(store(&dir)).domains(["a.test"]).start().unwrap();
    let has_ended = |status: &tls13_acme::Status| status.next_attempt().is_some();
    assert_eq!(status(&acme, "a.test", has_ended).await.error(), None);
    assert_eq!(pebble.front.made(), [1, 1, 1]);
    assert_eq!(pebble.front.seen(NEW_ACCOUNT)[1].protected["nonce"], "another");
    let polls = pebble.front.seen(ORDER);
    assert!(polls[1].at - polls[0].at > Duration::from_millis(1990));
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_wrong_answer_gives_its_cause_and_no_certificate() {
    let pebble = Pebble::start().await;
    let theirs = Ca::new().issue(Spec::server(&["a.test"]));
    let authorization = |name: &str, kind: &str, token: &str| {
        let url = format!("{}{CHALLENGE}0", pebble.front.origin);
        let challenge = json!({ "type": kind, "url": url, "token": token, "status": "pending" });
        let identifier = json!({ "type": "dns", "value": name });
        response(
            200,
            json!({ "status": "pending", "identifier": identifier, "challenges": [challenge] }),
        )
    };
    let stuck = json!({ "status": "processing", "authorizations": [], "finalize": "" });
    let cases = [
        (
            CERTIFICATE,
            response(200, theirs.chain_pem() + &theirs.key_pem()),
            "other than certificates",
        ),
        (CERTIFICATE, response(200, theirs.chain_pem()), "certificate cannot be used"),
        (AUTHORIZATION, authorization("b.test", "dns-01", "t"), "proof of another name"),
        (AUTHORIZATION, authorization("a.test", "dns-01", "<script>"), "not base64url"),
        (AUTHORIZATION, authorization("a.test", "http-01", "t"), "does not offer Dns01"),
        (ORDER, retry_after("18446744073709551615", response(200, stuck)), "needs more time"),
        (NEW_ORDER, problem(400, "malformed", "one\n\u{1b}[2J"), r"one\n\u{1b}[2J"),
        ("/dir", response(200, " ".repeat(1 << 20)), "length limit exceeded"),
        ("/dir", response(200, "<html>"), "not what ACME defines"),
    ];
    for (path, answer, cause) in cases {
        pebble.front.answer_with(path, answer);
        let dir = TempDir::new();
        let acme = pebble.acme_by_dns(store(&dir)).domains(["a.test"]).start().unwrap();
        let text = error(&acme, "a.test").await;
        assert!(text.contains(cause), "{text}");
        assert_eq!(acme.status()[0].certificate(), None);
        if path == CERTIFICATE {
            let stored = read_record(&dir, &pebble.directory(), "orders/a.test").unwrap();
            assert_eq!((&stored["order"], &stored["issued"]), (&json!(null), &json!(1)));
        }
    }

    pebble.front.clear_rule();
    let dir = TempDir::new();
    let acme = pebble.acme_by_dns(store(&dir)).profile("shortlived").domains(["p.test"]);
    let _acme = acme.start().unwrap();
    let is_ours = |order: &Seen| order.payload["identifiers"][0]["value"] == "p.test";
    let order = until(|| pebble.front.seen(NEW_ORDER).into_iter().find(is_ours)).await;
    assert_eq!(order.payload["profile"], "shortlived");
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_limit_on_accounts_or_an_outage_holds_up_every_name() {
    let pebble = Pebble::start().await;
    let cases = [(NEW_ACCOUNT, 429, "rateLimited"), (NEW_ORDER, 503, "serverInternal")];
    for (path, code, name) in cases {
        pebble.front.answer_with(path, retry_after("1800", problem(code, name, "wait")));
        let (dir, soonest) = (TempDir::new(), SystemTime::now() + Duration::from_secs(1799));
        let acme = pebble.acme_by_dns(store(&dir)).on_demand(async |_| Ok(true)).start().unwrap();
        let listener = listen(&acme, 0).await;
        for name in ["a.test", "b.test"] {
            connect(trusting(&pebble), &listener, name).await.unwrap_err();
            status(&acme, name, |status| status.next_attempt() > Some(soonest)).await;
        }
        assert_eq!(pebble.front.count(path, code), 1);
    }
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_finalized_order_outlasts_a_refused_poll_and_a_refused_download() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let mut refusals = vec![(ORDER, 403), (CERTIFICATE, 404)];
    pebble.front.set_rule(move |seen| {
        refusals.last().filter(|(path, _)| seen.path.starts_with(path))?;
        Some(response(refusals.pop()?.1, ""))
    });
    let acme = pebble.acme_by_dns(store(&dir)).domains(["a.test"]).start().unwrap();
    certificate(&acme, "a.test").await;
    assert_eq!((pebble.front.count(ORDER, 403), pebble.front.count(CERTIFICATE, 404)), (1, 1));
    assert_eq!(pebble.front.made(), [1, 1, 1]);
}
