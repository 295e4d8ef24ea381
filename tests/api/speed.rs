//! The cache of verified signatures, and releasing expanded keys.

use tls13_core::{Receiver, Sender};
use tokio_tls13::{AcceptorBuilder, ConnectorBuilder};

methods! {
    AcceptorBuilder => { fn signature_cache(self, capacity: usize) -> Self; }
    ConnectorBuilder => { fn signature_cache(self, capacity: usize) -> Self; }
    Sender => { fn release_expanded_key(&mut self); }
    Receiver => { fn release_expanded_key(&mut self); }
}
