//! The `client` and `server` targets: our two ends talk, and the input corrupts one of them.
//!
//! An input is a scenario and then a list of edits and actions.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hint::black_box;
use std::rc::Rc;
use std::sync::Mutex;
use std::sync::atomic::Ordering;

use tls13_core::fuzzing::{Wiretap, with_editor};
use tls13_core::{EarlyData, Error, KeyUpdate};

use crate::edit::{Edit, Edits};
use crate::end::{End, context};
use crate::input::Input;
use crate::scenario::{self, Scenario};

const MAX_STEPS: usize = 24;
const EARLY: &[u8] = b"early data";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Client,
    Server,
}

#[derive(Clone, Copy)]
enum Action {
    Send,
    Update,
    AskForUpdate,
    AskForCertificate,
    Wait,
    Close,
    /// Until this, what each end writes piles up, so that their messages cross.
    Deliver,
}

/// What every connection ends with.
const EPILOGUE: [(Role, Action, u8); 12] = [
    (Role::Server, Action::Send, 3),
    (Role::Server, Action::AskForCertificate, 0),
    (Role::Client, Action::Send, 9),
    (Role::Client, Action::Deliver, 0),
    (Role::Client, Action::AskForUpdate, 0),
    (Role::Server, Action::AskForUpdate, 0),
    (Role::Client, Action::Deliver, 0),
    (Role::Client, Action::Send, 1),
    (Role::Server, Action::Send, 1),
    (Role::Client, Action::Close, 0),
    (Role::Server, Action::Close, 0),
    (Role::Client, Action::Deliver, 0),
];

/// Tests the end in the role `tested`.
pub fn run(tested: Role, input: &[u8]) {
    let input = &mut Input(input);
    let scenario = Scenario::read(input);
    let (mut edits, mut actions) = (Edits::default(), Vec::new());
    for _ in 0..MAX_STEPS {
        if input.0.is_empty() {
            break;
        }
        use Action::*;
        let choices = [Send, Update, AskForUpdate, AskForCertificate, Wait, Close, Deliver];
        match input.byte() % 4 {
            0 => edits.fields.push(Edit::read(input)),
            1 => edits.records.push(Edit::read(input)),
            2 => actions.push((Role::Client, input.pick(&choices), input.byte())),
            _ => actions.push((Role::Server, input.pick(&choices), input.byte())),
        }
    }
    let is_authentic = edits.fields.is_empty() && scenario.keeps_secrets;
    let edits = Rc::new(RefCell::new(edits));
    for _ in 0..scenario.connections {
        let pair = Pair::talk(&scenario, Some((tested, Rc::clone(&edits))), &actions);
        let is_honest = !edits.borrow().took_effect;
        if scenario.rejects_ech {
            pair.assert_rejected(is_honest);
        } else if is_honest {
            pair.assert_success();
        } else if is_authentic {
            pair.assert_nothing_forged();
        }
        pair.count_milestones(tested, is_honest);
    }
}

/// Connects once with no edits of its own, and gives the flights.
pub(crate) fn connect(scenario: &Scenario) -> Vec<Vec<u8>> {
    Pair::talk(scenario, None, &[]).flights
}

struct Pair<'a> {
    scenario: &'a Scenario,
    /// The end under test, and the edits to what the other sends.
    attack: Option<(Role, Rc<RefCell<Edits>>)>,
    ends: [End; 2],
    flights: Vec<Vec<u8>>,
    /// It follows what the hostile end sends.
    wiretap: Wiretap,
}

impl<'a> Pair<'a> {
    fn talk(
        scenario: &'a Scenario,
        attack: Option<(Role, Rc<RefCell<Edits>>)>,
        actions: &[(Role, Action, u8)],
    ) -> Self {
        scenario.secrets.iter().for_each(|logged| logged.lock().unwrap().clear());
        let wiretap = Wiretap::new(scenario.suite);
        let mut pair =
            Self { scenario, attack, ends: Default::default(), flights: Vec::new(), wiretap };
        let Scenario { client, server, early_data, .. } = scenario;
        pair.with(Role::Client, |end| {
            let mut hello = Vec::new();
            let handshake = match early_data {
                true => client.connect_early("localhost", &mut hello),
                false => client.connect("localhost", &mut hello),
            };
            *end = End::new(handshake.ok(), hello);
            end.send_early(EARLY);
        });
        pair.ends[Role::Server as usize] = End::new(Some(server.accept_early()), Vec::new());
        pair.deliver(Role::Client, Role::Server);
        pair.with(Role::Server, |end| {
            // A server has its halves by now only if it has accepted early data.
            end.send(EARLY);
        });
        pair.settle();
        for &(role, action, amount) in actions.iter().chain(&EPILOGUE) {
            pair.act(role, action, amount.into());
        }
        pair
    }

    fn with(&mut self, role: Role, work: impl FnOnce(&mut End)) {
        let end = &mut self.ends[role as usize];
        match self.attack.clone().filter(|(tested, _)| *tested != role) {
            Some((_, edits)) => with_editor(
                move |site, field| edits.borrow_mut().edit_field(site, field),
                || work(end),
            ),
            None => work(end),
        }
    }

    fn deliver(&mut self, from: Role, to: Role) {
        let mut flight = std::mem::take(&mut self.ends[from as usize].output);
        if let Some((_, edits)) = self.attack.as_ref().filter(|(tested, _)| *tested == to) {
            for secret in self.scenario.secrets[from as usize].lock().unwrap().drain(..) {
                self.wiretap.learn(&secret);
            }
            let wiretap = if self.scenario.keeps_secrets { None } else { Some(&mut self.wiretap) };
            flight = edits.borrow_mut().edit_records(&flight, wiretap);
        }
        let (head, tail) = flight.split_at(flight.len() / 2);
        self.with(to, |end| [head, tail].into_iter().for_each(|part| end.receive(part)));
        self.flights.push(flight);
    }

    fn settle(&mut self) {
        for _ in 0..32 {
            self.deliver(Role::Server, Role::Client);
            self.deliver(Role::Client, Role::Server);
            if self.ends.iter().all(|end| end.output.is_empty()) {
                return;
            }
        }
        panic!("the two ends keep answering each other");
    }

    fn act(&mut self, role: Role, action: Action, amount: usize) {
        let control = self.ends[role as usize].control();
        match (action, control) {
            (Action::Deliver, _) => return self.settle(),
            (Action::Wait, _) => {
                self.scenario.clock.fetch_add((amount * amount) as u64, Ordering::Relaxed);
            }
            (Action::Send, _) => {
                let data: Vec<_> = (0..amount * 3).map(|at| (at + amount) as u8).collect();
                self.with(role, |end| end.send(&data));
            }
            (Action::Close, _) => self.with(role, End::close),
            (Action::Update, Some(control)) => control.request_key_update(KeyUpdate::Ours),
            (Action::AskForUpdate, Some(control)) => control.request_key_update(KeyUpdate::Both),
            (Action::AskForCertificate, Some(control)) => {
                let control = control.clone();
                self.with(role, |_| drop(control.request_client_certificate()));
            }
            (_, None) => {}
        }
        self.with(role, |end| end.receive(&[]));
    }

    fn assert_success(&self) {
        let [client, server] = &self.ends;
        for (end, peer) in [(client, server), (server, client)] {
            assert!(end.error.is_none(), "{:?}, and the peer has {:?}", end.error, peer.error);
            assert!(end.saw_close && exported(end).is_some());
            assert_eq!(end.received, peer.sent);
        }
        let accepted = client.control().unwrap().info().early_data() == EarlyData::Accepted;
        assert_eq!(server.received_early, if accepted { EARLY } else { &[] });
        self.assert_nothing_forged();
    }

    /// No edit gives a connection to a client whose hello the server cannot decrypt.
    fn assert_rejected(&self, is_honest: bool) {
        let client = &self.ends[Role::Client as usize];
        assert!(client.control().is_none() && client.received.is_empty());
        let has_key =
            matches!(client.error, Some(Error::EchRejected { retry_configs: Some(_), .. }));
        assert!(has_key || !is_honest, "{:?}", client.error);
    }

    fn assert_nothing_forged(&self) {
        let [client, server] = &self.ends;
        assert!(EARLY.starts_with(&server.received_early));
        for (end, peer) in [(client, server), (server, client)] {
            assert!(peer.sent.starts_with(&end.received));
            assert!(!end.saw_close || end.received == peer.sent);
        }
        if let (Some(ours), Some(theirs)) = (exported(client), exported(server)) {
            assert_eq!(ours, theirs);
        }
    }

    fn count_milestones(&self, tested: Role, is_honest: bool) {
        let end = &self.ends[tested as usize];
        let count = |is_reached: bool, name: &str| {
            if is_reached && !is_honest {
                count_milestone(name);
            }
        };
        if let Some(error) = &end.error {
            black_box(format!("{error} {error:?}"));
            error.alert().inspect(|alert| count(true, &format!("the alert {alert}")));
        }
        let Some(control) = end.control() else { return };
        let (info, counters) = (control.info(), control.counters());
        black_box(format!("{info:?} {:?}", control.poll_client_certificate(&mut context())));
        let client_known = self.ends[Role::Server as usize]
            .control()
            .is_some_and(|server| server.info().peer_certificates().is_some());
        count(true, "a complete handshake");
        count(info.retried(), "a retry");
        count(info.resumed(), "resumption");
        count(info.psk_identity().is_some(), "an external key");
        count(info.early_data() == EarlyData::Accepted, "accepted early data");
        count(info.early_data() == EarlyData::Rejected, "rejected early data");
        count(client_known, "client authentication");
        count(counters.key_updates_received > 0, "a KeyUpdate");
        count(end.error.is_some(), "a failure after the handshake");
        count(end.saw_close, "close_notify");
    }
}

/// `None` unless the handshake completed and nothing has failed since.
fn exported(end: &End) -> Option<[u8; 16]> {
    let mut output = [0; 16];
    end.control()?.export_keying_material(b"label", &[], &mut output).ok()?;
    Some(output)
}

/// Logs at each power of ten, to show how deep the edited runs go.
fn count_milestone(name: &str) {
    static COUNTS: Mutex<BTreeMap<String, u64>> = Mutex::new(BTreeMap::new());
    let mut counts = COUNTS.lock().unwrap();
    let count = counts.entry(name.into()).or_default();
    *count += 1;
    if *count == 10u64.pow(count.ilog10()) {
        eprintln!("reached {count} times: {name}");
    }
}

/// Scenarios that between them use every option.
pub(crate) fn scenarios() -> Vec<[u8; scenario::LEN]> {
    let one_byte = |at, value| std::array::from_fn(|index| if index == at { value } else { 0 });
    let flags = (0..24).map(|bit| one_byte(bit / 8, 1 << (bit % 8)));
    let choices = (3..scenario::LEN).flat_map(|at| (1..4).map(move |value| one_byte(at, value)));
    let flows = (0..128).map(|flow| [flow, flow % 2 * 3, 0, 0, flow / 3, 0, 0, 0, flow / 16, 0]);
    flags.chain(choices).chain(flows).collect()
}

/// Each scenario as it is, and with edits that do nothing yet.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (scenario, number) in scenarios().into_iter().zip(0u8..) {
        let field = [0, number % 60, 0, 0, 0, 2, 0, 0];
        let record = [1, number % 12, 0, 0, 0, 2, 0, 0];
        seeds.extend([scenario.to_vec(), [&scenario[..], &field, &record].concat()]);
    }
    seeds
}
