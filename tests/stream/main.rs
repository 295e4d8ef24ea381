//! The stream's contract and its background work, as docs/stream.md states them.
//!
//! Tests in memory run with the clock paused, so a lost wake-up fails at once.

mod background;
mod closing;
mod cross_polling;
mod damage;
mod fairness;
mod handshake;
mod incoming;
mod key_update_floods;
mod key_updates;
mod logging;
mod random;
mod split;
mod support;
mod tickets;
mod transports;
mod uploads;
mod writes;
