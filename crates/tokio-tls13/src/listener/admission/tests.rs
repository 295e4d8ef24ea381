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
    hello_grants: 0,
    flight_grants: 0,
};
const SILENT: Client = Client { hello_after: None, ..HONEST };
const STALLED: Client = Client { round_trip: None, ..HONEST };
const ROOMY: Server = Server { limits: Limits { descriptors: 1 << 20, ..SERVER.limits }, ..SERVER };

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
fn waves_of_large_hellos_cost_ordinary_clients_nothing() {
    for (mut load, like) in loads(2).zip([SILENT, STALLED]) {
        load.add(4000, Client { hello_grants: 2, ..like }, 0..3000).add(200, HONEST, 0..3000);
        assert_eq!([SERVER, ROOMY].map(|server| served(&load.last(200, server))), [200; 2]);
        // A large hello that comes after the wave goes ahead of those that still wait.
        load.add(20, Client { hello_grants: 2, ..HONEST }, 3000..3100);
        assert_eq!(served(&load.last(20, ROOMY)), 20);
    }
}

#[test]
fn honest_clients_wait_for_memory_without_blocking_each_other() {
    for (mut load, (hello_grants, flight_grants)) in loads(4).zip([(1, 1), (0, 2), (1, 2), (2, 2)])
    {
        load.add(4000, Client { hello_grants, flight_grants, ..HONEST }, 0..500);
        assert_eq!(served(&load.last(4000, ROOMY)), 4000);
    }
}

#[test]
fn a_certificate_gets_memory_ahead_of_the_hellos_that_wait() {
    for mut load in loads(2) {
        load.add(6000, Client { hello_grants: 2, ..SILENT }, 0..3000);
        load.add(100, Client { flight_grants: 2, ..HONEST }, 0..3000);
        assert_eq!(served(&load.last(100, ROOMY)), 100);
    }
}

#[test]
fn clients_that_stall_or_leave_take_no_place() {
    let leaving = Client { round_trip: Some(ms(1400)), gives_up: Some(ms(0)), ..HONEST };
    for (mut load, like) in loads(2).zip([STALLED, leaving]) {
        load.add(500, like, 0..1).add(1, HONEST, 1..2);
        assert!(load.last(1, limited(None, Some(10)))[0].delivered.unwrap() < ms(1000));
    }
}

/// The simulation itself checks the limits, the graces and that no client waits without need.
#[test]
fn any_mix_of_clients_and_limits_keeps_the_rules() {
    let (mut delivered, mut evicted) = (0, 0);
    for mut load in loads(100) {
        let limits = Limits {
            max_pending: load.pick(&[None, None, Some(1), Some(7), Some(100)]),
            max_connections: load.pick(&[None, None, Some(1), Some(5), Some(60)]),
            descriptors: load.pick(&[16, 64, 1024, 1024]),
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
                hello_grants: load.pick(&[0, 0, 1, 2]),
                flight_grants: load.pick(&[0, 0, 1, 2]),
                ..HONEST
            };
            let (count, start, spread) =
                (load.pick(&[5, 20, 50, 300]), load.below(4000), load.below(1000));
            load.add(count, like, start..start + 1 + spread);
        }
        load.add(20, Client { gives_up: None, ..HONEST }, 0..5000);
        let records = run(Server { limits, signature, ..SERVER }, &load.clients);
        // Only a shortage of processor time may cost a prompt client its handshake.
        if signature.is_zero() {
            assert_eq!(served(&records[records.len() - 20..]), 20);
        }
        delivered += served(&records);
        evicted += records.iter().filter(|record| record.evicted.is_some()).count();
    }
    assert!(delivered > 1000 && evicted > 1000, "{delivered} delivered and {evicted} evicted");
}
