//! The signal by which a server shows that it accepted ECH (RFC 9849 section 7.2).

use super::Transcript;
use super::hkdf::{Derived, Expander, zeros};
use crate::crypto::{CryptoError, HashAlgorithm};
use crate::wire::Confirmation;

/// The message that carries the signal.
#[derive(Clone, Copy)]
pub(crate) enum Confirming {
    ServerHello,
    HelloRetryRequest,
}

impl Confirming {
    /// Computes the bytes that confirm ECH. `transcript` ends with the inner hello, and `blank` is
    /// the message with zeros for the signal.
    pub(crate) fn signal(
        self,
        hash: HashAlgorithm,
        inner_random: &[u8; 32],
        mut transcript: Transcript,
        blank: &[u8],
    ) -> Derived<Confirmation> {
        let label: &[u8] = match self {
            Self::ServerHello => b"ech accept confirmation",
            Self::HelloRetryRequest => b"hrr ech accept confirmation",
        };
        transcript.add(blank);
        let secret = Expander::extract(hash, zeros(hash), inner_random)?;
        let signal = secret.expand(label, &transcript.hash(), size_of::<Confirmation>())?;
        signal.expose().try_into().or(Err(CryptoError))
    }
}
