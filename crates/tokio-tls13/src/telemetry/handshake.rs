//! Counts each handshake once, however it ends.

use std::io;

use tls13_core::{EarlyData, Error, Group, Info};
use tokio::time::Instant;

use super::Role;
use super::facade::{self, Presence};

/// A handshake in progress. Dropping the meter before an outcome counts the handshake as abandoned.
pub(crate) struct HandshakeMeter {
    role: Role,
    started: Instant,
    /// The pending gauge is released once the handshake has been counted.
    pending: Option<Presence>,
}

impl HandshakeMeter {
    pub(crate) fn start(role: Role) -> Self {
        let pending = Some(Presence::new("tls_handshakes_pending", role));
        Self { role, started: Instant::now(), pending }
    }

    /// Moves the handshake to another owner. This meter then counts nothing.
    pub(crate) fn hand_on(&mut self) -> Self {
        Self { pending: self.pending.take(), ..*self }
    }

    /// Counts a success, and gives the guard that counts the connection as open.
    pub(crate) fn succeed(mut self, info: &Info) -> Presence {
        let role = self.role.label();
        self.end("ok", "none", Some(info));
        facade::record("tls_handshake_duration_seconds", self.role, self.started.elapsed());
        let count_early =
            |outcome| facade::count("tls_early_data_total", &[role, ("outcome", outcome)]);
        match info.early_data() {
            EarlyData::Accepted => count_early("accepted"),
            EarlyData::Rejected => count_early("rejected"),
            _ => {}
        }
        Presence::new("tls_connections_open", self.role)
    }

    pub(crate) fn fail(&mut self, error: &io::Error) {
        self.fail_with(Error::find(error).map_or("io", Error::label));
    }

    /// Counts a failure whose cause is not an [`Error`].
    pub(crate) fn fail_with(&mut self, cause: &'static str) {
        self.end("failed", cause, None);
    }

    pub(crate) fn hand_over(&mut self) {
        self.end("handed_over", "none", None);
    }

    /// Leaves out what turned out to be no handshake, such as a health check.
    pub(crate) fn dismiss(&mut self) {
        self.pending = None;
    }

    fn end(&mut self, outcome: &'static str, cause: &'static str, info: Option<&Info>) {
        if self.pending.take().is_none() {
            return;
        }
        let group = info.and_then(Info::group).map_or("none", Group::name);
        let resumed = if info.is_some_and(Info::resumed) { "true" } else { "false" };
        facade::count(
            "tls_handshakes_total",
            &[
                self.role.label(),
                ("outcome", outcome),
                ("cause", cause),
                ("group", group),
                ("resumed", resumed),
            ],
        );
    }
}

impl Drop for HandshakeMeter {
    fn drop(&mut self) {
        self.end("abandoned", "none", None);
    }
}
