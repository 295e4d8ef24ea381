//! Loads on the simulated listener. Each is drawn from a seed, which a failure prints.

use std::time::Duration;

use super::Limits;
use super::simulation::{Client, Record, Server, run};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

const SERVER: Server = Server {
    limits: Limits { max_pending: None, max_connections: None, descriptors: 1024, threads: 1 },
    other_descriptors: 13,
    signature: Duration::from_micros(200),
};

const HONEST: Client = Client {
    arrives: ms(0),
    hello_after: Some(ms(0)),
    routed_after: None,
    round_trip: Some(ms(400)),
    stays: Some(ms(10)),
    gives_up: Some(ms(10_000)),
    reserves: 0,
};
const SILENT: Client = Client { hello_after: None, ..HONEST };
const STALLED: Client = Client { round_trip: None, ..HONEST };
const LARGEST_HELLO: usize = 124 * 1024;

/// A load, with a linear congruential generator for its random choices.
struct Load {
    state: u64,
    clients: Vec<Client>,
}

impl Load {
    fn below(&mut self, bound: u64) -> u64 {
        self.state = self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.state >> 33) % bound
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// Adds `count` clients that arrive at random within `millis`.
    fn add(&mut self, count: usize, like: Client, millis: std::ops::Range<u64>) -> &mut Self {
        for _ in 0..count {
            let micros = 1000 * millis.start + self.below(1000 * (millis.end - millis.start));
            self.clients.push(Client { arrives: Duration::from_micros(micros), ..like });
        }
        self
    }

    /// Gives the records of the `count` clients that were added last.
    fn last(&self, count: usize, server: Server) -> Vec<Record> {
        run(server, &self.clients).split_off(self.clients.len() - count)
    }
}

fn loads(seeds: u64) -> impl Iterator<Item = Load> {
    (0..seeds).map(|seed| {
        println!("seed {seed}");
        Load { state: seed, clients: Vec::new() }
    })
}

fn served(records: &[Record]) -> usize {
    records.iter().filter(|record| record.delivered.is_some()).count()
}

fn limited(max_pending: Option<usize>, max_connections: Option<usize>) -> Server {
    Server { limits: Limits { max_pending, max_connections, ..SERVER.limits }, ..SERVER }
}

#[test]
fn silent_clients_cost_a_later_burst_nothing() {
    for mut load in loads(4) {
        let honest = Client { hello_after: Some(load.pick(&[ms(0), ms(400)])), ..HONEST };
        load.add(40, SILENT, 0..1).add(2000, honest, 1500..2500);
        assert_eq!(served(&load.last(2000, SERVER)), 2000);
    }
}

#[test]
fn a_burst_waits_for_the_descriptors_that_others_leave() {
    for mut load in loads(3) {
        load.add(800, Client { stays: None, ..HONEST }, 0..1000).add(500, HONEST, 3000..3200);
        assert_eq!(served(&load.last(500, SERVER)), 500);
        // The policy learns of descriptors that the application holds only when they run out.
        load.clients.drain(..800);
        assert_eq!(served(&load.last(500, Server { other_descriptors: 900, ..SERVER })), 500);
    }
}

#[test]
fn max_pending_changes_only_the_number() {
    for mut load in loads(3) {
        load.add(5, SILENT, 0..1).add(100, HONEST, 0..100);
        assert_eq!(served(&load.last(100, limited(Some(10), None))), 100);
    }
}

#[test]
fn an_ordinary_client_gets_past_thousands_that_are_silent_or_stalled() {
    let ordinary = Client { round_trip: Some(ms(1)), ..HONEST };
    for (count, like, server, within) in [
        (2000, SILENT, SERVER, ms(1100)),
        (4000, STALLED, SERVER, ms(10_000)),
        (2000, STALLED, limited(None, Some(2)), ms(10_000)),
    ] {
        let mut load = loads(1).next().unwrap();
        load.add(count, like, 0..1).add(1, ordinary, 1..2);
        assert!(load.last(1, server)[0].delivered.unwrap() < within);
    }
}

#[test]
fn a_silent_client_goes_before_an_older_one_that_was_answered() {
    let mut load = loads(1).next().unwrap();
    load.add(1, Client { round_trip: Some(ms(5000)), ..HONEST }, 0..1);
    load.add(1, SILENT, 1000..1001).add(1, HONEST, 3000..3001);
    let evicted = load.last(3, limited(Some(2), None)).into_iter().map(|it| it.evicted.is_some());
    assert_eq!(Vec::from_iter(evicted), [false, true, false]);
}

#[test]
fn a_slow_route_hook_is_not_taken_for_silence() {
    let mut load = loads(1).next().unwrap();
    load.add(20, Client { routed_after: Some(ms(1000)), ..HONEST }, 0..1);
    assert_eq!(served(&load.last(20, limited(Some(5), None))), 20);
}

#[test]
fn under_overload_nearly_every_signature_goes_to_a_client_that_still_waits() {
    let impatient = Client { round_trip: Some(ms(200)), gives_up: Some(ms(2000)), ..HONEST };
    for (mut load, factor) in loads(3).zip([2, 6, 20]) {
        // The server can sign 200 times in a second.
        load.add(factor * 200 * 10, impatient, 0..10_000);
        let records = run(Server { signature: ms(5), ..SERVER }, &load.clients);
        let times = records.iter().filter_map(|record| record.delivered);
        let rate = times.filter(|time| (ms(5000)..ms(10_000)).contains(time)).count() / 5;
        assert!(rate >= 190, "{rate} in a second");
    }
}

#[test]
fn waves_of_large_hellos_cost_other_clients_nothing() {
    for mut load in loads(2) {
        load.add(6000, Client { reserves: LARGEST_HELLO, ..SILENT }, 0..3000);
        load.add(200, HONEST, 0..3000);
        load.add(20, Client { reserves: LARGEST_HELLO, ..HONEST }, 0..3000);
        let server = Server { limits: Limits { descriptors: 1 << 20, ..SERVER.limits }, ..SERVER };
        assert_eq!(served(&load.last(220, server)), 220);
    }
}

#[test]
fn max_connections_answers_no_more_clients_than_it_has_places_for() {
    for mut load in loads(3) {
        load.add(40, Client { stays: Some(ms(1000)), gives_up: None, ..HONEST }, 0..100);
        let records = load.last(40, limited(None, Some(10)));
        let early = records.iter().filter(|record| record.answered.unwrap() < ms(1400));
        assert_eq!((early.count(), served(&records)), (10, 40));
    }
}

/// The simulation itself checks the limits, the graces and that no client is left waiting.
#[test]
fn any_mix_of_clients_and_limits_keeps_the_rules() {
    let (mut delivered, mut evicted) = (0, 0);
    for mut load in loads(200) {
        let limits = Limits {
            max_pending: load.pick(&[None, None, Some(1), Some(7), Some(100)]),
            max_connections: load.pick(&[None, None, Some(1), Some(5), Some(60)]),
            descriptors: load.pick(&[16, 64, 1024]),
            threads: load.pick(&[1, 4]),
        };
        let signature = load.pick(&[ms(0), ms(1), ms(30)]);
        for _ in 0..8 {
            let like = Client {
                hello_after: load.pick(&[None, Some(ms(0)), Some(ms(0)), Some(ms(700))]),
                routed_after: load.pick(&[None, Some(ms(0)), Some(ms(2000))]),
                round_trip: load.pick(&[None, Some(ms(0)), Some(ms(400)), Some(ms(3000))]),
                stays: Some(load.pick(&[ms(0), ms(50), ms(2000)])),
                gives_up: load.pick(&[None, Some(ms(2000))]),
                reserves: load.pick(&[0, 0, 4096, 2 << 20]),
                ..HONEST
            };
            let (count, start, spread) = (load.below(50), load.below(4000), load.below(1000));
            load.add(count as usize, like, start..start + 1 + spread);
        }
        let records = run(Server { limits, signature, ..SERVER }, &load.clients);
        delivered += served(&records);
        evicted += records.iter().filter(|record| record.evicted.is_some()).count();
    }
    assert!(delivered > 1000 && evicted > 1000, "{delivered} delivered and {evicted} evicted");
}
