//! The listener, its metrics, and connecting over TCP.

mod connect_tcp;
#[cfg(unix)]
mod descriptors;
mod large_hellos;
mod listener;
mod metrics;
mod sources;
mod storms;
