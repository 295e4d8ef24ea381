//! TLS 1.3 streams for Tokio.
