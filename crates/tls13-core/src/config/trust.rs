//! The trust settings in force for one handshake.

use std::sync::Arc;

use crate::crypto::{CryptoError, random, sha256};
use crate::error::{HookKind, Result};
use crate::hook::{Answer, Hook};
use crate::pki::{Roots, SignatureCache, Verifier, VerifyRequest};
use crate::time::Timestamp;

#[derive(Clone)]
pub(super) struct CustomVerifier {
    hook: Hook<VerifyRequest, ()>,
    /// Gives a hash of the verifier's scope as it is now.
    scope: Arc<dyn Fn() -> [u8; 32] + Send + Sync>,
}

impl CustomVerifier {
    pub(super) fn new(verifier: impl Verifier) -> Result<Self, CryptoError> {
        let (verifier, only_here) = (Arc::new(verifier), random()?);
        let hook = Hook::new(Arc::clone(&verifier), |verifier, request| async move {
            verifier.verify(&request).await
        });
        let scope =
            move || verifier.session_scope().map_or(only_here, |scope| sha256([&scope[..]]));
        Ok(Self { hook, scope: Arc::new(scope) })
    }
}

/// A snapshot, so that a session is bound to the very roots that verified its peer. It has roots,
/// a verifier or both.
#[derive(Clone)]
pub(crate) struct Trust {
    roots: Option<Arc<Roots>>,
    verifier: Option<CustomVerifier>,
    scope: Option<[u8; 32]>,
    accepted_proofs: [u8; 32],
    signatures: Option<Arc<SignatureCache>>,
}

impl Trust {
    pub(super) fn new(
        roots: Option<Arc<Roots>>,
        verifier: Option<CustomVerifier>,
        accepted_proofs: [u8; 32],
        signatures: Option<Arc<SignatureCache>>,
    ) -> Option<Self> {
        let scope = verifier.as_ref().map(|verifier| (verifier.scope)());
        let is_usable = roots.is_some() || verifier.is_some();
        is_usable.then_some(Self { roots, verifier, scope, accepted_proofs, signatures })
    }

    /// If the peer is trusted, gives the time until which sessions may rest on that verdict.
    pub(crate) fn verify(&self, mut request: VerifyRequest) -> Answer<Result<Timestamp>> {
        request.signatures.clone_from(&self.signatures);
        let built_in = match &self.roots {
            Some(roots) => roots.verify(&request),
            None => request.check_key_usage(),
        };
        if let Err(error) = built_in {
            return Answer::Now(Err(error.into()));
        }
        let Some(CustomVerifier { hook, scope }) = self.verifier.clone() else {
            return Answer::Now(Ok(request.session_limit()));
        };
        let bound_scope = self.scope;
        hook.ask(request.clone()).map(move |verdict| {
            verdict.map_err(|error| HookKind::Verifier.failed(error))?;
            // If the policy changed meanwhile, the one in the session's binding did not decide.
            if Some(scope()) != bound_scope {
                request.limit_sessions(request.time());
            }
            Ok(request.session_limit())
        })
    }

    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.roots.iter().flat_map(|roots| roots.authorities())
    }

    /// What stands for `trust` in a session's binding. Stored sessions depend on it.
    pub(super) fn fingerprint(trust: Option<&Self>) -> [[u8; 32]; 3] {
        let roots = trust.and_then(|trust| Some(*trust.roots.as_ref()?.digest()));
        let scope = trust.and_then(|trust| trust.scope);
        [roots, scope, trust.map(|trust| trust.accepted_proofs)].map(Option::unwrap_or_default)
    }
}
