//! HTTPS for hyper, axum and tonic.
