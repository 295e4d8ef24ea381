//! Stateless retries under Encrypted Client Hello.

use tokio_tls13::AcceptorBuilder;

methods! {
    AcceptorBuilder => { fn ech_retry_cookie(self, stateless: bool) -> Self; }
}
