//! The `messages` target: record framing, reassembly and every message parser.
//!
//! An input is read both as records, and as a message's type followed by its body. It is
//! also read as an outer hello followed by an encoded inner one.

use std::cell::RefCell;
use std::rc::Rc;

use tls13_core::HelloReader;
use tls13_core::fuzzing::{Site, expand_inner_hello, parse_message, parse_records, with_editor};

use crate::input::Input;
use crate::machines::{connect, scenarios};
use crate::scenario::Scenario;

pub fn run(input: &[u8]) {
    parse_records(input);
    expand_inner_hello(input);
    if let Some((&kind, body)) = input.split_first() {
        parse_message(kind, body);
    }

    let whole = HelloReader::default().read(input);
    let mut reader = HelloReader::default();
    let ends = (0..input.len()).step_by(7).chain([input.len()]);
    let piecemeal =
        ends.map(|end| reader.read(&input[..end])).find(|read| !matches!(read, Ok(None)));
    assert_eq!(format!("{whole:?}"), format!("{:?}", piecemeal.unwrap_or(Ok(None))));
}

/// The messages and flights of real connections.
pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = Rc::new(RefCell::new(Vec::new()));
    for scenario in scenarios() {
        let (scenario, messages) = (Scenario::read(&mut Input(&scenario)), Rc::clone(&seeds));
        let keep = move |site, bytes: &mut Vec<u8>| {
            if site == Site::Message {
                messages.borrow_mut().push([&bytes[..1], &bytes[4..]].concat());
            }
        };
        let talk = || (0..scenario.connections).map(|_| connect(&scenario)).collect::<Vec<_>>();
        let flights = with_editor(keep, talk).pop().unwrap_or_default();
        seeds.borrow_mut().extend(flights.into_iter().take(2));
    }
    let mut seeds = seeds.take();
    seeds.sort_by_key(|seed| (seed.first().copied(), seed.len()));
    seeds.dedup_by_key(|seed| (seed.first().copied(), seed.len()));
    // This hello has one empty extension, to which the inner one refers.
    let fields = [&[3, 3][..], &[0; 33], &[0, 2, 0x13, 1, 1, 0]].concat();
    let outer = [&[1, 0, 0, 47][..], &fields, &[0, 4, 0, 42, 0, 0]].concat();
    seeds.push([&outer[..], &fields, &[0, 7, 0xfd, 0, 0, 3, 2, 0, 42, 0, 0]].concat());
    seeds
}
