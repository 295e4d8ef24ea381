//! Certificates for names that clients ask for.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures_util::future::join_all;
use tls13_acme::Acme;
use tls13_testkit::ours::error_of;
use tls13_testkit::pki::TempDir;
use tokio_tls13::{Alert, Error, TlsAcceptor};

use super::pebble::Pebble;
use super::support::*;

fn names(acme: &Acme) -> Vec<String> {
    acme.status().iter().map(|status| status.name().to_owned()).collect()
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn only_allowed_names_are_ordered_within_the_rate_and_the_cache() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    let start = || {
        let is_allowed = |name: String| async move {
            match name.as_str() {
                "broken.test" => Err("the database is down".into()),
                name => Ok(name.ends_with(".shop.test")),
            }
        };
        let builder = pebble.acme(store(&dir)).on_demand(is_allowed);
        builder.on_demand_rate(3, DAY).on_demand_capacity(2).start().unwrap()
    };
    let acme = start();
    let listener = acme.listener(TlsAcceptor::builder().handshake_timeout(None)).unwrap();
    let listener = listener.bind(("127.0.0.1", pebble.tls_port)).await.unwrap();

    for (name, alert) in [
        ("other.test", Alert::UNRECOGNIZED_NAME),
        ("no_such.shop.test", Alert::UNRECOGNIZED_NAME),
        ("broken.test", Alert::INTERNAL_ERROR),
    ] {
        let error = error_of(connect(trusting(&pebble), &listener, name).await);
        assert!(
            matches!(error, Error::AlertReceived { alert: sent, .. } if sent == alert),
            "{name}: {error}"
        );
    }
    assert!(pebble.front.seen("/").is_empty() && tree(dir.path()).is_empty());

    let crowd = (0..5).map(|_| served(trusting(&pebble), &listener, "a.shop.test"));
    let first = join_all(crowd).await.remove(0);
    for name in ["b.shop.test", "c.shop.test"] {
        served(trusting(&pebble), &listener, name).await;
    }
    assert_eq!(names(&acme), ["b.shop.test", "c.shop.test"]);
    assert_eq!(served(trusting(&pebble), &listener, "a.shop.test").await, first);

    // The rate is used up, also for a server that has just started, and a flood leaves no trace.
    // The names that have certificates may still be storing the CA's advice.
    let count_files = || {
        let paths = tree(dir.path());
        paths.iter().filter(|path| !path.iter().any(|part| part == "renewal-info")).count()
    };
    let (restarted, files) = (start(), count_files());
    for server in [&acme, &restarted] {
        let listener = listen(server, 0).await;
        for number in 0..10 {
            connect(trusting(&pebble), &listener, &format!("{number}.shop.test"))
                .await
                .unwrap_err();
        }
    }
    assert!(names(&acme).len() <= 2 && names(&acme).contains(&"a.shop.test".into()));
    assert_eq!((pebble.front.made(), count_files()), ([1, 3, 3], files));
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_name_is_renewed_only_while_the_hook_allows_it() {
    let (pebble, dir) = (Pebble::start().await, TempDir::new());
    for name in ["gone.test", "kept.test"] {
        seed(&dir, &pebble.directory(), name, 70 * DAY, 20 * DAY);
    }
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&asked);
    let is_allowed = move |name: String| {
        std::future::ready(Ok(name == "kept.test" || counter.fetch_add(1, Relaxed) == 0))
    };
    let acme = pebble.acme_by_dns(store(&dir)).on_demand(is_allowed).start().unwrap();
    let listener = listen(&acme, 0).await;

    served(trusting_anyone(), &listener, "gone.test").await;
    until(|| names(&acme).is_empty().then_some(())).await;
    assert_eq!(asked.load(Relaxed), 2);
    connect(trusting_anyone(), &listener, "gone.test").await.unwrap_err();

    let old = served(trusting_anyone(), &listener, "kept.test").await;
    status(&acme, "kept.test", |status| status.certificate() != Some(&old)).await;
    assert_eq!(pebble.front.made(), [1, 1, 1]);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_name_beyond_the_rate_is_logged_at_debug() {
    let (pebble, dir, logs) = (Pebble::start().await, TempDir::new(), TempDir::new());
    let path = logs.path().join("log");
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let subscriber = subscriber.with_writer(std::fs::File::create(&path).unwrap()).finish();
    // With only one subscriber, another test's thread could turn a call site off for all threads.
    let _second = tracing::Dispatch::new(tracing_subscriber::fmt().finish());
    let _default = tracing::subscriber::set_default(subscriber);

    let builder = pebble.acme(store(&dir)).on_demand(async |_| Ok(true));
    let acme = builder.on_demand_rate(0, DAY).start().unwrap();
    connect(trusting(&pebble), &listen(&acme, 0).await, "a.test").await.unwrap_err();
    let text = std::fs::read_to_string(path).unwrap();
    let mut lines = text.lines().filter(|line| line.contains("used up `on_demand_rate`"));
    assert!(lines.clone().any(|line| line.contains("tls13_acme")), "{text}");
    assert!(lines.all(|line| line.contains("DEBUG")), "{text}");
}
