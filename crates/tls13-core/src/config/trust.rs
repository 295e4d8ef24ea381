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
    scope: Arc<dyn Fn() -> Scope + Send + Sync>,
}

/// What a verifier's sessions are bound to.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// A hash of [`Verifier::session_scope`].
    Declared([u8; 32]),
    /// Random bytes, which keep sessions within one configuration.
    Undeclared([u8; 32]),
}

impl CustomVerifier {
    pub(super) fn new(verifier: impl Verifier) -> Result<Self, CryptoError> {
        let (verifier, undeclared) = (Arc::new(verifier), Scope::Undeclared(random()?));
        let hook = Hook::new(Arc::clone(&verifier), |verifier, request| async move {
            verifier.verify(&request).await
        });
        let declared = |scope: Vec<u8>| Scope::Declared(sha256([&scope[..]]));
        let scope = move || verifier.session_scope().map_or(undeclared, declared);
        Ok(Self { hook, scope: Arc::new(scope) })
    }
}

/// A snapshot, so that a session is bound to the very roots that verified its peer. It has roots,
/// verifiers or both.
#[derive(Clone)]
pub(crate) struct PeerPolicy {
    roots: Option<Roots>,
    /// Each verifier, with its scope at the time of the snapshot.
    verifiers: Vec<(CustomVerifier, Scope)>,
    verify_on_resumption: bool,
    accepted_proofs: [u8; 32],
    signatures: Option<Arc<SignatureCache>>,
}

impl PeerPolicy {
    /// Gives `None` if no certificate could be trusted.
    pub(super) fn new(
        roots: Option<Roots>,
        verifiers: &[CustomVerifier],
        verify_on_resumption: bool,
        accepted_proofs: [u8; 32],
        signatures: Option<Arc<SignatureCache>>,
    ) -> Option<Self> {
        let verifiers: Vec<_> =
            verifiers.iter().map(|each| (each.clone(), (each.scope)())).collect();
        let is_usable = roots.is_some() || !verifiers.is_empty();
        is_usable.then_some(Self {
            roots,
            verifiers,
            verify_on_resumption,
            accepted_proofs,
            signatures,
        })
    }

    /// If the peer is trusted, gives the time until which sessions may rest on that verdict.
    pub(crate) fn verify(&self, mut request: VerifyRequest) -> Answer<Result<Timestamp>> {
        request.signatures.clone_from(&self.signatures);
        let built_in = match &self.roots {
            Some(roots) => roots.verify(&request),
            None => request.check_key_usage(),
        };
        match built_in {
            Ok(()) => ask(self.verifiers.clone(), request),
            Err(error) => Answer::Now(Err(error.into())),
        }
    }

    /// Whether [`verify_resumed`](Self::verify_resumed) could refuse a session's peer.
    pub(crate) fn judges_resumed_peers(&self) -> bool {
        self.verify_on_resumption || self.without_scope().next().is_some()
    }

    /// Like [`verify`](Self::verify), but leaves out the checks that a session's binding stands for.
    pub(crate) fn verify_resumed(&self, mut request: VerifyRequest) -> Answer<Result<Timestamp>> {
        if self.verify_on_resumption {
            return self.verify(request);
        }
        request.signatures.clone_from(&self.signatures);
        ask(self.without_scope().cloned().collect(), request)
    }

    fn without_scope(&self) -> impl Iterator<Item = &(CustomVerifier, Scope)> {
        self.verifiers.iter().filter(|(_, scope)| matches!(scope, Scope::Undeclared(_)))
    }

    pub(crate) fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.roots.iter().flat_map(Roots::authorities)
    }

    /// What stands for `policy` in a session's binding. Stored sessions depend on these values.
    pub(super) fn fingerprint(policy: Option<&Self>) -> [[u8; 32]; 3] {
        let Some(Self { roots, verifiers, accepted_proofs, .. }) = policy else {
            return Default::default();
        };
        let mut digest = roots.as_ref().map(|roots| *roots.digest());
        let scopes = verifiers.iter().map(|(_, Scope::Declared(id) | Scope::Undeclared(id))| *id);
        let mut scope = scopes.reduce(|first, second| sha256([&first[..], &second]));
        // The format has roots with a path validator stand in the place of a verifier.
        if scope.is_none() && roots.as_ref().is_some_and(Roots::has_validator) {
            scope = digest.take().map(|digest| sha256([&digest[..]]));
        }
        [digest.unwrap_or_default(), scope.unwrap_or_default(), *accepted_proofs]
    }
}

/// Asks each of `verifiers` in turn, until one refuses.
fn ask(
    verifiers: Vec<(CustomVerifier, Scope)>,
    request: VerifyRequest,
) -> Answer<Result<Timestamp>> {
    if verifiers.is_empty() {
        return Answer::Now(Ok(request.session_limit()));
    }
    Answer::Later(Box::pin(async move {
        for (CustomVerifier { hook, scope }, bound_scope) in verifiers {
            hook.start(request.clone()).await.map_err(|error| HookKind::Verifier.failed(error))?;
            // If the policy changed meanwhile, the one in the session's binding did not decide.
            if scope() != bound_scope {
                request.limit_sessions(request.time());
            }
        }
        Ok(request.session_limit())
    }))
}
