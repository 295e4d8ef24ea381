//! The released API of the four published crates, written out so that a break fails to compile.
//!
//! A new public item gets a line here. A line that has to change marks a breaking release.

// Compiling is the test, so little here is ever called.
#![allow(dead_code)]

#[macro_use]
mod pins;

mod acme;
mod certificates_in_the_wild;
mod configuration;
mod credentials;
mod ech_and_modern_tls;
mod ech_checks;
mod ech_retry_cookie;
mod errors;
mod front_door;
mod hook_timeout;
mod integrations;
mod negotiated;
mod postgres;
mod redis_deployments;
mod root_bundles;
mod sans_io;
mod speed;
mod streams;
mod x509;
