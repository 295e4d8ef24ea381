//! The calls of `enabled.rs`, which do nothing without the feature `metrics`.

use std::time::Duration;

use super::Role;

pub(super) fn count(_: &'static str, _: &[(&'static str, &'static str)]) {}

pub(super) fn record(_: &'static str, _: Role, _: Duration) {}

pub(super) fn set(_: &'static str, _: (&'static str, &str), _: f64) {}

pub(crate) struct Presence;

impl Presence {
    pub(super) fn new(_: &'static str, _: Role) -> Self {
        Self
    }
}
