//! Tickets, pre-shared keys and anti-replay (sections 4.2.11, 4.6.1 and 8).

mod cache;
mod envelope;
mod known_groups;
mod psk;
mod replay;
mod sealer;
mod state;
mod store;
mod ticket_keys;

pub(crate) use cache::HeldTicket;
pub use cache::SessionCache;
pub(crate) use envelope::Purpose;
pub(crate) use known_groups::{KnownGroups, KnownServer};
pub(crate) use psk::EarlyTerms;
pub use psk::{Psk, PskMode};
pub(crate) use replay::ReplayGuard;
pub use replay::{ReplayCheck, ReplayStore};
pub(crate) use sealer::{RotatingKeys, Sealer};
pub(crate) use state::Session;
pub use store::SessionStore;
pub(crate) use store::{Handle, StoreHooks};
pub use ticket_keys::TicketKeys;

/// A digest of the name and the trust settings under which a session is valid.
pub(crate) type Binding = [u8; 32];
