//! The listener, hyper, axum and tonic, and the examples that are built on them.

mod client_auth;
mod closing;
mod connect_tcp;
mod connector;
#[cfg(unix)]
mod descriptors;
mod early_data;
mod ech;
mod examples;
mod frameworks;
mod full_x509;
mod listener;
mod memory;
mod metrics;
mod proxy_protocol;
mod refused_certificate;
mod routing;
mod server;
mod sources;
mod stalls;
mod storms;
mod support;
