//! The server's states, in the order of appendix A.2.

mod choose;
mod ech;
mod flight;
mod psk;
mod request;
mod retry;
mod wait_client_hello;
mod wait_flight2;

use self::wait_client_hello::WaitClientHello;
use crate::config::ServerConfig;
use crate::handshake::{Channel, EarlyDataPolicy, Handshake, Step};
use crate::role::Role;

impl ServerConfig {
    /// Starts a handshake that waits for a ClientHello, and rejects early data.
    pub fn accept(&self) -> Handshake {
        self.start(EarlyDataPolicy::Refuse)
    }

    /// Like [`accept`](Self::accept), but takes early data if the configuration allows it.
    pub fn accept_early(&self) -> Handshake {
        self.start(EarlyDataPolicy::Allow)
    }

    fn start(&self, policy: EarlyDataPolicy) -> Handshake {
        let channel = Channel::new(Role::Server, self.settings.padding);
        Handshake::new(channel, Step::Wait(Box::new(WaitClientHello::first(self.clone(), policy))))
    }
}
