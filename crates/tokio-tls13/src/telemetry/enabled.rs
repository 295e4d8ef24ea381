//! The calls into the `metrics` crate. `disabled.rs` stands in for this file without the feature.

use std::time::Duration;

use metrics::{Gauge, Key, Label, Level, Metadata, with_recorder};

use super::Role;

static METADATA: Metadata<'_> = Metadata::new(module_path!(), Level::INFO, Some(module_path!()));

/// Builds a key without allocating, which the `metrics` macros cannot do for a variable label.
fn key(name: &'static str, role: Role) -> Key {
    const fn labels(role: Role) -> [Label; 1] {
        [Label::from_static_parts(role.label().0, role.label().1)]
    }
    static CLIENT: [Label; 1] = labels(Role::Client);
    static SERVER: [Label; 1] = labels(Role::Server);
    match role {
        Role::Client => Key::from_static_parts(name, &CLIENT),
        Role::Server => Key::from_static_parts(name, &SERVER),
    }
}

pub(super) fn count(name: &'static str, labels: &[(&'static str, &'static str)]) {
    let labels = labels.iter().map(|&(key, value)| Label::from_static_parts(key, value));
    metrics::counter!(name, Vec::from_iter(labels)).increment(1);
}

pub(super) fn record(name: &'static str, role: Role, duration: Duration) {
    with_recorder(|recorder| recorder.register_histogram(&key(name, role), &METADATA))
        .record(duration);
}

pub(super) fn set(name: &'static str, (key, value): (&'static str, &str), level: f64) {
    metrics::gauge!(name, key => value.to_owned()).set(level);
}

/// Adds one to a gauge until it is dropped.
pub(crate) struct Presence(Gauge);

impl Presence {
    pub(super) fn new(name: &'static str, role: Role) -> Self {
        let gauge = with_recorder(|recorder| recorder.register_gauge(&key(name, role), &METADATA));
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.decrement(1);
    }
}
