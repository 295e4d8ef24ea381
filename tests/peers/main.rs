//! This library against other implementations' programs, on loopback.
//!
//! docs/reference/interoperability.md has the results, and says how to run these.

/// Makes a test of the function `$test` for each of the peers, named `$test::peer`.
macro_rules! against {
    ($test:ident: all) => { against!($test: openssl, gnutls, nss, jsse); };
    ($test:ident: $($peer:ident),+) => { mod $test { $(against!(@$peer $test);)+ } };
    (@openssl $test:ident) => { against!(@$test openssl OpenSsl "needs openssl"); };
    (@gnutls $test:ident) => { against!(@$test gnutls GnuTls "needs gnutls-bin and openssl"); };
    (@nss $test:ident) => { against!(@$test nss Nss "needs libnss3-tools and openssl"); };
    (@jsse $test:ident) => { against!(@$test jsse Jsse "needs a JDK and openssl"); };
    (@$test:ident $name:ident $peer:ident $needs:literal) => {
        // A second thread goes on collecting the peer's output while a failure is reported.
        #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
        #[ignore = $needs]
        async fn $name() {
            super::$test(crate::programs::Peer::$peer).await;
        }
    };
}

mod algorithms;
mod client_auth;
mod early_data;
mod ech;
mod examples;
mod extensions;
mod files;
mod handshakes;
mod programs;
mod psk;
mod records;
mod secrets;
mod traffic;
