//! The `stored` target: tickets, cookies, saved sessions and files of ticket keys.
//!
//! An input is a byte that names the format, and then the bytes in that format.

use std::cell::RefCell;
use std::hint::black_box;
use std::rc::Rc;
use std::sync::LazyLock;

use tls13_core::fuzzing::{
    Site, intercept_sealer, opens, parse_session, with_checksum, with_editor,
};
use tls13_core::{ServerConfig, SessionCache, TicketKeys};

use crate::fixtures::ECDSA;
use crate::input::Input;
use crate::machines::connect;
use crate::scenario::{COOKIE, EARLY_DATA, KEEPS_SECRETS, RESUMES, RETRIES, Scenario};

const SESSION: u8 = 0;
const SEALED: u8 = 1;
const SAVED: u8 = 2;
const KEY_FILE: u8 = 3;
/// These go through a whole handshake.
const TICKET_IN_USE: u8 = 4;
const COOKIE_IN_USE: u8 = 5;
const SAVED_IN_USE: u8 = 6;

const KEYS: &str =
    "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f # newest\r\n\n";

/// With ALPN, staples and client authentication, so that a session has every field.
const RESUMING: [u8; 5] = [RESUMES | EARLY_DATA | KEEPS_SECRETS, 3, 0, 0, 1];
const RETRYING: [u8; 1] = [RETRIES | COOKIE | KEEPS_SECRETS];

static SERVER: LazyLock<ServerConfig> = LazyLock::new(|| {
    let keys = TicketKeys::from_text(KEYS).unwrap();
    let mut server =
        ServerConfig::builder().identity(ECDSA.clone()).ticket_keys(keys).build().unwrap();
    intercept_sealer(&mut server);
    server
});

pub fn run(input: &[u8]) {
    let Some((&format, bytes)) = input.split_first() else { return };
    match format {
        SESSION => parse_session(bytes),
        SEALED => assert!(!opens(&SERVER, bytes)),
        SAVED => restore(bytes),
        KEY_FILE => {
            drop(black_box(TicketKeys::from_text(bytes).map_err(|error| error.to_string())))
        }
        TICKET_IN_USE => connect_with_plaintext(&RESUMING, bytes),
        COOKIE_IN_USE => connect_with_plaintext(&RETRYING, bytes),
        SAVED_IN_USE => {
            let scenario = Scenario::read(&mut Input(&RESUMING));
            if scenario.client.session_cache().unwrap().restore(&with_checksum(bytes)).is_ok() {
                connect(&scenario);
            }
        }
        _ => {}
    }
}

fn restore(bytes: &[u8]) {
    for saved in [bytes, &with_checksum(bytes)] {
        let (cache, copy) = (SessionCache::new(4), SessionCache::new(4));
        assert!(cache.restore(saved).is_ok() || cache.is_empty());
        let once = cache.save();
        copy.restore(&once).unwrap();
        assert_eq!(copy.save(), once);
    }
}

/// The server seals `plaintext` in place of its own, and is later handed that back.
fn connect_with_plaintext(scenario: &[u8], plaintext: &[u8]) {
    let (scenario, plaintext) = (Scenario::read(&mut Input(scenario)), plaintext.to_vec());
    // With the key that the client holds, a ticket gets past the binder.
    let key = 3..35;
    let substitute = move |site, text: &mut Vec<u8>| {
        if site == Site::ToSeal {
            let ours = std::mem::replace(text, plaintext.clone());
            if scenario.connections > 1 && text.len() >= key.end {
                text[key.clone()].copy_from_slice(&ours[key.clone()]);
            }
        }
    };
    with_editor(substitute, || (0..scenario.connections).for_each(|_| drop(connect(&scenario))));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let tagged = |format, bytes: &[u8]| [&[format], bytes].concat();
    let seeds = Rc::new(RefCell::new(vec![tagged(KEY_FILE, KEYS.repeat(2).as_bytes())]));
    for (scenario, in_use) in [(&RESUMING[..], TICKET_IN_USE), (&RETRYING, COOKIE_IN_USE)] {
        let (mut scenario, kept) = (Scenario::read(&mut Input(scenario)), Rc::clone(&seeds));
        let keep = move |site, bytes: &mut Vec<u8>| match site {
            Site::ToSeal => kept.borrow_mut().extend([SESSION, in_use].map(|it| tagged(it, bytes))),
            Site::Sealed => kept.borrow_mut().push(tagged(SEALED, bytes)),
            _ => {}
        };
        with_editor(keep, || {
            connect(&scenario);
            let saved = scenario.client.session_cache().unwrap().save();
            let body = &saved[..saved.len() - 32];
            seeds.borrow_mut().extend([SAVED, SAVED_IN_USE].map(|format| tagged(format, body)));
            scenario.server = SERVER.clone();
            connect(&scenario);
        });
    }
    seeds.take()
}
