//! What routers and verifiers need to know of Encrypted Client Hello.

use tokio_tls13::{ClientHello, VerifyRequest};

methods! {
    ClientHello => { fn was_encrypted(&self) -> bool; }
    VerifyRequest => { fn ech_rejected(&self) -> bool; }
}
