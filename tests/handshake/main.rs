//! Handshakes, what they negotiate, and the sessions that they leave behind.

mod builders;
mod cache;
mod client_auth;
mod client_identity;
mod combined_trust;
#[cfg(feature = "all-algorithms")]
mod compression;
mod early_data;
mod early_stage;
mod ech;
mod extensions;
mod formats;
mod full;
mod hooks;
mod identities;
mod imported_keys;
mod late_hooks;
mod later_connections;
mod names;
mod post_handshake_auth;
mod psk;
mod replay;
mod resumed_peers;
mod secrets;
mod session_limits;
mod shared_keys;
mod signature_cache;
mod support;
mod tickets;
mod wild;
