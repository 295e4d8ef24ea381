//! The trust settings in force for one handshake.

use std::sync::Arc;

use crate::crypto::{CryptoError, random, sha256};
use crate::error::{HookKind, Result};
use crate::hook::{Answer, Hook};
use crate::pki::{Roots, Verifier, VerifyRequest};

#[derive(Clone)]
pub(super) struct CustomVerifier {
    hook: Hook<VerifyRequest, ()>,
    scope: [u8; 32],
}

impl CustomVerifier {
    pub(super) fn new(verifier: impl Verifier) -> Result<Self, CryptoError> {
        let scope =
            verifier.session_scope().map_or_else(random, |scope| Ok(sha256([&scope[..]])))?;
        let hook = Hook::new(Arc::new(verifier), |verifier, request| async move {
            verifier.verify(&request).await
        });
        Ok(Self { hook, scope })
    }
}

/// A snapshot, so that a session is bound to the very roots that verified its peer. It has roots,
/// a verifier or both.
#[derive(Clone)]
pub(crate) struct Trust {
    roots: Option<Arc<Roots>>,
    verifier: Option<CustomVerifier>,
    accepted_proofs: [u8; 32],
}

impl Trust {
    pub(super) fn new(
        roots: Option<Arc<Roots>>,
        verifier: Option<CustomVerifier>,
        accepted_proofs: [u8; 32],
    ) -> Option<Self> {
        (roots.is_some() || verifier.is_some()).then_some(Self { roots, verifier, accepted_proofs })
    }

    pub(crate) fn verify(&self, request: VerifyRequest) -> Answer<Result<()>> {
        if let Some(Err(error)) = self.roots.as_ref().map(|roots| roots.verify(&request)) {
            return Answer::Now(Err(error.into()));
        }
        let Some(verifier) = &self.verifier else { return Answer::Now(Ok(())) };
        verifier
            .hook
            .ask(request)
            .map(|verdict| verdict.map_err(|error| HookKind::Verifier.failed(error)))
    }

    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.roots.iter().flat_map(|roots| roots.authorities())
    }

    /// What stands for `trust` in a session's binding. Stored sessions depend on it.
    pub(super) fn fingerprint(trust: Option<&Self>) -> [[u8; 32]; 3] {
        let roots = trust.and_then(|trust| Some(*trust.roots.as_ref()?.digest()));
        let scope = trust.and_then(|trust| Some(trust.verifier.as_ref()?.scope));
        [roots, scope, trust.map(|trust| trust.accepted_proofs)].map(Option::unwrap_or_default)
    }
}
