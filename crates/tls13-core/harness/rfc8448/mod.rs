//! The traces of RFC 8448, replayed through the state machines. docs/internals/testing.md lists what is
//! taken from a trace; all else is computed.

mod party;
mod player;
mod provider;
mod substitute;
mod trace;

use self::player::{replay, replay_with};
use self::provider::TraceProvider;
use self::trace::Trace;
use crate::role::Role::{self, Client, Server};

macro_rules! replays {
    ($($name:ident: $role:ident, $sections:expr;)*) => {$(
        #[test]
        #[ignore = "needs the text of RFC 8448, at the path in RFC8448"]
        fn $name() {
            replay($role, &$sections.map(Trace::of_section));
        }
    )*};
}

replays! {
    client_replays_a_full_handshake: Client, [3];
    server_replays_a_full_handshake: Server, [3];
    client_replays_resumption_with_early_data: Client, [3, 4];
    server_replays_resumption_with_early_data: Server, [3, 4];
    client_replays_a_retry: Client, [5];
    server_replays_a_retry: Server, [5];
    client_replays_client_authentication: Client, [6];
    server_replays_client_authentication: Server, [6];
    client_replays_compatibility_mode: Client, [7];
    server_replays_compatibility_mode: Server, [7];
}

/// Shows that no record and no secret goes unchecked.
#[test]
#[ignore = "needs the text of RFC 8448, at the path in RFC8448"]
fn a_changed_bit_in_any_record_or_logged_secret_fails_the_replay() {
    let mut changes = 0;
    for sections in [&[3, 4][..], &[5], &[6], &[7]] {
        let traces: Vec<_> = sections.iter().copied().map(Trace::of_section).collect();
        for (which, trace) in traces.iter().enumerate() {
            for (at, step) in trace.0.iter().enumerate() {
                let is_logged =
                    ["traffic\"", "exp master\""].iter().any(|it| step.title.ends_with(it));
                let name = if is_logged { "expanded" } else { "complete record" };
                let Some(value) = step.values.iter().position(|(known, _)| known == name) else {
                    continue;
                };
                let mut changed = traces.clone();
                *changed[which].0[at].values[value].1.last_mut().unwrap() ^= 1;
                for role in [Client, Server] {
                    assert!(fails(role, changed.clone()), "{sections:?}: {}", step.title);
                    changes += 1;
                }
            }
        }
    }
    assert!(changes > 100, "only {changes} changes were tried");
}

/// On a thread of its own, since a panic leaves the editor set.
fn fails(role: Role, traces: Vec<Trace>) -> bool {
    std::thread::spawn(move || replay(role, &traces)).join().is_err()
}

#[test]
#[ignore = "needs the text of RFC 8448, at the path in RFC8448"]
fn a_signature_from_another_handshake_fails_the_replay() {
    let (mut trace, other) = (Trace::of_section(3), Trace::of_section(7));
    let step = trace.0.iter_mut().find(|step| step.value("CertificateVerify").is_some()).unwrap();
    step.values[0].1 = other.message(Server, "CertificateVerify").unwrap().into();
    let failure = std::thread::spawn(move || replay(Server, &[trace])).join().unwrap_err();
    assert!(failure.downcast::<String>().unwrap().contains("the trace signed something else"));
}

/// Section 3's server and section 6's client have the RSA-1024 keys.
#[test]
#[ignore = "needs the text of RFC 8448, at the path in RFC8448"]
fn the_replay_verifies_signatures_under_the_small_keys() {
    let provider = TraceProvider::default();
    replay_with(&provider, Client, &[Trace::of_section(3)]);
    replay_with(&provider, Server, &[Trace::of_section(6)]);
    assert_eq!(provider.0.lock().unwrap().small_keys_verified, 2);
}
