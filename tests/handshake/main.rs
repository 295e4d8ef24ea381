//! Handshakes, what they negotiate, and the sessions that they leave behind.

mod cache;
mod client_auth;
mod early_data;
mod full;
mod late_auth;
mod psk;
mod replay;
mod shared_keys;
mod support;
mod tickets;
