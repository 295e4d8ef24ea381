//! A store of version 1, as tests/fixtures/acme-v1 keeps it. Never write that fixture again.

use std::fs;
use std::path::Path;

use hyper::service::Service;
use serde_json::Value;
use tls13_testkit::pki::TempDir;
use tokio_tls13::Certificate;

use super::front::{NEW_ACCOUNT, ORDER, response};
use super::pebble::Pebble;
use super::support::*;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/acme-v1");

fn record(path: &Path) -> Value {
    serde_json::from_slice::<Value>(&fs::read(path).unwrap()).unwrap()["record"].take()
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_store_of_version_1_opens_whole() {
    let account =
        tree(FIXTURE.as_ref()).into_iter().find(|path| path.ends_with("account")).unwrap();
    let (old, account) = (account.parent().unwrap(), record(&account));
    let old_url = account["directory"].as_str().unwrap();
    assert!(old.ends_with(prefix(old_url)));

    // The records move to this test's CA, so that their URLs lead nowhere else.
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let moved = |text: &str| text.replace(old_url.trim_end_matches("/dir"), &pebble.front.origin);
    for path in tree(old).iter().filter(|path| path.is_file()) {
        let key = path.strip_prefix(old).unwrap().to_str().unwrap();
        write_record(&dir, &pebble.directory(), key, &moved(&fs::read_to_string(path).unwrap()));
    }

    // The open order is taken up under the stored account. This CA knows neither, so both are made
    // again, the account with the key that it had.
    let acme = pebble.acme_by_dns(store(&dir)).domains(["dns.test"]).start().unwrap();
    certificate(&acme, "dns.test").await;
    let resumed = pebble.front.seen(ORDER).remove(0).protected;
    let order = record(&old.join("orders/dns.test"))["order"].take();
    assert_eq!(resumed["url"], moved(order["url"].as_str().unwrap()));
    assert_eq!(resumed["kid"], moved(account["url"].as_str().unwrap()));
    assert_eq!(pebble.front.count(NEW_ACCOUNT, 201), 1);
    let now_stored = record(&dir.path().join(prefix(&pebble.directory())).join("account"));
    assert_eq!(now_stored["key"], account["key"]);

    pebble.front.answer_with("/", response(503, ""));
    let builder = pebble.acme_by_dns(store(&dir)).domains(["*.done.test"]);
    let builder = builder.on_demand(async |_| Ok(true)).on_demand_rate(1, 36_500 * DAY);
    let acme = builder.start().unwrap();
    let listener = listen(&acme, 0).await;

    let chain = record(&old.join("certificates/_.done.test"))["chain"].take();
    let stored = Certificate::all_from_bytes(chain.as_str().unwrap()).unwrap();
    assert_eq!(served(trusting_anyone(), &listener, "www.done.test").await, stored[0]);

    connect(trusting_anyone().alpn(["acme-tls/1"]), &listener, "alpn.test").await.unwrap();
    let http = record(&old.join("orders/http.test"))["order"]["response"].take();
    let request = hyper::Request::get(format!("/{}", http["token"].as_str().unwrap())).body(());
    let answer = acme.http_01().call(request.unwrap()).await.unwrap();
    assert_eq!(*answer.body(), http["key_authorization"]);

    let asking = connect(trusting_anyone(), &listener, "new.test");
    let (text, _) = tokio::join!(error(&acme, "new.test"), asking);
    assert!(text.contains("used up `on_demand_rate`"), "{text}");
}
