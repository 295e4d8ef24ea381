//! The listener, hyper, axum and tonic, and the examples that are built on them.

mod client_auth;
mod connector;
#[cfg(unix)]
mod descriptors;
mod examples;
mod frameworks;
mod listener;
mod server;
mod support;
