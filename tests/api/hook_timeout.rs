//! The deadline of hooks after the handshake.

use std::pin::Pin;
use std::time::Duration;

type Sleep = fn(Duration) -> Pin<Box<dyn Future<Output = ()> + Send>>;

methods! {
    tls13_core::Control => { fn set_hook_timeout(&self, limit: Duration, sleep: Sleep); }
}
