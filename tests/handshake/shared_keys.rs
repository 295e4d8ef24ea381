//! Ticket keys and session stores that several servers share.

use tls13_testkit::ours;
use tls13_testkit::pki::{Ca, TempDir};
use tls13_testkit::rustls_peer::Options;
use tokio_tls13::{Group, LoadErrorKind, Reloadable, TicketKeys};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_rotation_in_three_steps_never_breaks_resumption() {
    let ca = Ca::new();
    let keys = [(); 2].map(|()| Reloadable::new(ticket_keys(&[1])));
    let fleet = keys.clone().map(|keys| ours::server(&ca).ticket_keys(keys).build().unwrap());
    let connector = Options::new().connector(&ca);
    from_rustls(&connector, &fleet[0]).await;
    let old = ticket_from(&fleet[0]).await;
    for step in [&[1, 2][..], &[2, 1], &[2]] {
        assert!(honours(&fleet[1], &old).await);
        for reloaded in &keys {
            reloaded.set(ticket_keys(step));
            for acceptor in fleet.iter().chain(&fleet) {
                assert!(from_rustls(&connector, acceptor).await.1.info().resumed(), "{step:?}");
            }
        }
    }
    assert!(!honours(&fleet[1], &old).await);
}

#[tokio::test(start_paused = true)]
async fn a_key_file_means_the_same_however_it_was_saved() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let server = |keys| ours::server(&ca).ticket_keys(keys).build().unwrap();
    let (only_first, only_second) = (server(ticket_keys(&[1])), server(ticket_keys(&[2])));
    let under_second = ticket_from(&only_second).await;

    let (one, two) = (key_line(1), key_line(2));
    let windows = format!("{one}\r\n{two}\r\n");
    let files: [Vec<u8>; _] = [
        format!("{one}\n{two}").into(),
        windows.clone().into(),
        windows.to_uppercase().into(),
        format!("{one}\r{two}\r").into(),
        format!("{one}\r\r\n{two}\r\r\n").into(),
        format!("# current\r{one}\n{two}\n").into(),
        format!("\n# clés\n  {one}\t# new\n\n\t{two} \n\n").into(),
        [b"# cl\xe9s\n", windows.as_bytes()].concat(),
        format!("\u{feff}{one}\n\u{feff}{two}\n").into(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}# ---- keys ----\n{windows}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}# ---- keys ----\n{windows}"), u16::to_be_bytes),
    ];
    for (index, file) in files.iter().enumerate() {
        let keys = TicketKeys::from_file(dir.write("keys", file));
        let acceptor = server(keys.unwrap_or_else(|error| panic!("file {index}: {error}")));
        assert!(honours(&only_first, &ticket_from(&acceptor).await).await, "file {index}");
        assert!(honours(&acceptor, &under_second).await, "file {index}");
    }
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn a_key_file_that_could_be_read_only_in_part_is_refused_with_the_cause() {
    let (first, second) =
        (format!("\u{feff}{} # old ", key_line(1)), format!("\n{}\n", key_line(2)));
    for (file, cause) in [
        (utf16(&second, u16::to_le_bytes), "without a byte-order mark"),
        ([utf16(&first, u16::to_le_bytes), second.clone().into()].concat(), "two encodings"),
        ([first.into(), utf16(&second, u16::to_be_bytes)].concat(), "two encodings"),
    ] {
        let error = TicketKeys::from_text(file).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_bad_key_file_names_the_file_and_the_line_but_no_key() {
    let (dir, key) = (TempDir::new(), key_line(1));
    for (text, kind, words) in [
        (String::new(), LoadErrorKind::NoKey, "found none"),
        (format!("# {key}\n"), LoadErrorKind::NoKey, "found none"),
        (format!("{key}\r\n\r\n{}", &key[..63]), LoadErrorKind::Malformed, "line 3"),
        (format!("{key}{key}\n"), LoadErrorKind::Malformed, "line 1"),
        (format!("{key}\n+{}", &key[1..]), LoadErrorKind::Malformed, "line 2"),
        (format!("{key}\n").repeat(1025), LoadErrorKind::TooLarge, "1024"),
    ] {
        let path = dir.write("keys", text);
        let error = TicketKeys::from_file(&path).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.kind(), kind, "{message}");
        assert!(message.contains(&path) && message.contains(words), "{message}");
        assert!(!message.contains(&key[8..24]));
    }
    let missing = TicketKeys::from_file(dir.file("absent")).unwrap_err();
    assert_eq!(missing.kind(), LoadErrorKind::Unreadable);
    assert_eq!(format!("{:?}", ticket_keys(&[1, 2])), "TicketKeys { len: 2, .. }");
}

#[tokio::test(start_paused = true)]
async fn a_stored_session_resumes_once_on_any_server_and_holds_no_secret() {
    let (ca, store) = (Ca::new(), MapStore::default());
    let server = || {
        let builder = ours::server(&ca).ticket_keys(ticket_keys(&[1])).ticket_lifetime(HOUR);
        builder.session_store(store.clone()).build().unwrap()
    };
    let ticket = ticket_from(&server()).await;
    let stored = store.0.lock().unwrap().clone();
    assert_eq!(stored.len(), 2);
    for (key, (value, lifetime)) in stored {
        assert_eq!(lifetime, HOUR);
        assert!(value.windows(32).all(|part| part != ticket.secret));
        assert!(!ticket.identity.ends_with(&key));
    }
    assert!(honours(&server(), &ticket).await);
    assert!(!honours(&server(), &ticket).await);
}

#[tokio::test(start_paused = true)]
async fn a_stored_session_survives_a_retry_and_a_visit_under_another_name() {
    let builder = ours::server(&Ca::new()).groups([Group::X25519]);
    let acceptor = builder.session_store(MapStore::default()).build().unwrap();
    let psks = vec![ticket_from(&acceptor).await];
    let (_, server) =
        from_scripted(&acceptor, |s| (s.psks, s.server_name) = (psks.clone(), None)).await;
    assert!(!server.info().resumed());
    let (_, server) = from_scripted(&acceptor, |s| (s.psks, s.shares) = (psks, vec![])).await;
    assert!(server.info().resumed() && server.info().retried());
}

#[tokio::test(start_paused = true)]
async fn a_store_that_swaps_damages_or_keeps_values_too_long_resumes_nothing() {
    let (ca, store, clock) = (Ca::new(), MapStore::default(), Clock::new());
    let builder = ours::server(&ca).session_store(store.clone()).dangerous_clock(clock.reader());
    let acceptor = builder.build().unwrap();
    type Fault<'a> = &'a dyn Fn(&mut Vec<u8>, &mut Vec<u8>);
    let faults: [Fault<'_>; _] = [
        &|one, other| std::mem::swap(one, other),
        &|one, other| (one[50], other[50]) = (!one[50], !other[50]),
        &|one, other| (*one, *other) = (vec![], vec![]),
        &|_, _| clock.advance(DAY),
    ];
    for fault in faults {
        store.0.lock().unwrap().clear();
        let ticket = ticket_from(&acceptor).await;
        {
            let mut stored = store.0.lock().unwrap();
            let [one, other] = Vec::from_iter(stored.values_mut()).try_into().unwrap();
            fault(&mut one.0, &mut other.0);
        }
        assert!(!honours(&acceptor, &ticket).await);
    }
}
