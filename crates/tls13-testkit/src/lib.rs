//! Test support for tokio-tls13.
