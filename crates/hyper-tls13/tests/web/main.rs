//! hyper, axum and tonic, and the examples that are built on them.

mod auto_traits;
mod client_auth;
mod closing;
mod connector;
mod costs;
mod early_data;
mod ech;
mod examples;
mod frameworks;
mod policies;
mod proxy_protocol;
mod recipes;
mod refused_certificate;
mod routing;
mod server;
mod slow_readers;
mod stalls;
mod support;
mod upgrades;
