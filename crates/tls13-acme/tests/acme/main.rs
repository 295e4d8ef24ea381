//! `tls13-acme` against Pebble, which rejects a fifth of all nonces.

mod challenges;
mod crashes;
mod example;
mod faults;
mod fleet;
mod formats;
mod front;
mod on_demand;
mod options;
mod own_loop;
mod pebble;
mod renewal;
mod stores;
mod support;
