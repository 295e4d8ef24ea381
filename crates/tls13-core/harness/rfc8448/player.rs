//! Plays one role of a trace: the other role's records go in, and ours must equal the trace's.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use super::party::{Config, Surroundings};
use super::provider::TraceProvider;
use super::substitute::Substitutes;
use super::trace::{Step, Trace};
use crate::harness::intercept::with_editor;
use crate::role::Role;
use crate::{Handshake, Received, Receiver, Sender, Status};

/// Section 4's ticket has this age.
const MILLIS_BETWEEN_TRACES: u64 = 6;

const LOGGED_SECRETS: [(&str, &str); 7] = [
    ("CLIENT_EARLY_TRAFFIC_SECRET", "c e traffic"),
    ("EARLY_EXPORTER_SECRET", "e exp master"),
    ("CLIENT_HANDSHAKE_TRAFFIC_SECRET", "c hs traffic"),
    ("SERVER_HANDSHAKE_TRAFFIC_SECRET", "s hs traffic"),
    ("CLIENT_TRAFFIC_SECRET_0", "c ap traffic"),
    ("SERVER_TRAFFIC_SECRET_0", "s ap traffic"),
    ("EXPORTER_SECRET", "exp master"),
];

/// Plays `traces` one after another under one configuration, and panics at the first difference.
pub(super) fn replay(role: Role, traces: &[Trace]) {
    replay_with(&TraceProvider::default(), role, traces);
}

pub(super) fn replay_with(provider: &TraceProvider, role: Role, traces: &[Trace]) {
    let surroundings = Surroundings { provider: provider.clone(), ..Surroundings::default() };
    let config = surroundings.configure(role, &traces[0]);
    let substitutes = Rc::new(RefCell::new(Substitutes::new(provider.clone())));
    for trace in traces {
        let editor = Rc::clone(&substitutes);
        with_editor(
            move |site, bytes| editor.borrow_mut().edit(site, bytes),
            || play(role, trace, &config, &substitutes),
        );
        check_secrets(trace, &std::mem::take(&mut *surroundings.key_log.lock().unwrap()));
        surroundings.elapsed_millis.fetch_add(MILLIS_BETWEEN_TRACES, Ordering::Relaxed);
    }
}

fn play(role: Role, trace: &Trace, config: &Config, substitutes: &RefCell<Substitutes>) {
    let mut end = End::default();
    let mut turns = trace.0.chunk_by(|step, next| step.role == next.role).peekable();
    // Input waits until we are ready for the flight that answers it.
    let mut unread: Vec<&Step> = Vec::new();
    let mut is_first_flight = true;
    while let Some(turn) = turns.next() {
        let records = turn.iter().filter(|step| step.record().is_some());
        if turn[0].role != role {
            unread.extend(records);
            if turns.peek().is_none() {
                unread.drain(..).for_each(|step| end.receive(step));
            }
            continue;
        }
        substitutes.borrow_mut().prepare(trace, turn, is_first_flight);
        if std::mem::take(&mut is_first_flight) {
            end.handshake = Some(match config {
                Config::Client(client) => client.connect_early("server", &mut end.output).unwrap(),
                Config::Server(server) => server.accept_early(),
            });
        }
        unread.drain(..).for_each(|step| end.receive(step));
        for step in records {
            end.send(step);
            let expected = step.record().unwrap();
            let ours: Vec<_> = end.output.drain(..expected.len().min(end.output.len())).collect();
            assert_eq!(hex(&ours), hex(expected), "a record differs: {}", step.title);
        }
        assert_eq!(hex(&end.output), "", "we sent more than the trace");
    }
    assert!(end.saw_close);
}

fn check_secrets(trace: &Trace, log: &[String]) {
    let random = hex(&trace.message(Role::Client, "ClientHello").unwrap()[6..38]);
    let line = |(name, label)| Some(format!("{name} {random} {}\n", hex(trace.secret(label)?)));
    let expected: Vec<_> = LOGGED_SECRETS.into_iter().filter_map(line).collect();
    assert_eq!(log, expected, "a secret differs");
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Default)]
struct End {
    handshake: Option<Handshake>,
    halves: Option<(Sender, Receiver)>,
    output: Vec<u8>,
    saw_close: bool,
}

impl End {
    fn receive(&mut self, step: &Step) {
        let mut record = step.record().unwrap().to_vec();
        let data = match &mut self.halves {
            None => {
                self.shake(&mut record);
                None
            }
            Some((_, receiver)) => match receiver.open_in_place(&mut record).unwrap() {
                Received::Data(data) | Received::EarlyData(data) => Some(record[data].to_vec()),
                other => {
                    self.saw_close = other == Received::Closed;
                    None
                }
            },
        };
        let expected =
            if step.title.contains("application_data") { step.value("payload") } else { None };
        assert_eq!(data.as_deref(), expected, "the data differs");
        if let Some((sender, _)) = &mut self.halves {
            sender.send_owed(&mut self.output);
        }
    }

    fn shake(&mut self, mut record: &mut [u8]) {
        let handshake = self.handshake.as_mut().unwrap();
        loop {
            let (used, status) = handshake.advance(record, &mut self.output).unwrap();
            match status {
                Status::NeedsInput => return,
                Status::Complete => break,
                Status::NeedsHook => {
                    let cx = &mut Context::from_waker(Waker::noop());
                    let outcome = handshake.poll_hook(cx, &mut self.output);
                    assert!(matches!(outcome, Poll::Ready(Ok(()))), "{outcome:?}");
                }
            }
            record = &mut record[used..];
        }
        self.halves = self.handshake.take().map(|done| done.finish().unwrap());
    }

    /// Does what the application does to cause this record. Other records are already out.
    fn send(&mut self, step: &Step) {
        let (data, out) = (step.value("payload").unwrap(), &mut self.output);
        match (step.title.as_str(), &mut self.handshake, &mut self.halves) {
            ("send application_data record", Some(handshake), _) => {
                handshake.send_early(data, out).unwrap();
            }
            ("send application_data record", _, Some((sender, _))) => {
                sender.send(&[data], usize::MAX, out).unwrap();
            }
            ("send alert record", _, Some((sender, _))) => sender.close(out),
            _ => {}
        }
    }
}
