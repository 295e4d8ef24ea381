//! The hooks that stand for BoringSSL's callbacks. Under `-async`, none answers at once.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, OnceLock};

use tokio_tls13::{
    Alert, BoxError, CertificateError, ClientHello, Identity, IdentityResolver, PeerCertificates,
    ReplayCheck, ReplayStore, Roots, Verifier, VerifyRequest,
};

use crate::flags::{Flags, Phase};

/// What the hooks saw of one handshake.
#[derive(Default)]
pub struct Observed {
    /// The index of the credential that signed.
    pub signed_with: OnceLock<i32>,
    pub verified: OnceLock<PeerCertificates>,
    /// It is set when the hook that stands for the OCSP callback has run.
    pub ocsp_callback: OnceLock<()>,
}

pub async fn stall_if(is_slow: bool) {
    if is_slow {
        tokio::task::yield_now().await;
    }
}

pub struct ShimVerifier {
    flags: Flags,
    observed: Arc<Observed>,
}

impl ShimVerifier {
    pub fn new(flags: &Flags, observed: &Arc<Observed>) -> Self {
        Self { flags: flags.clone(), observed: Arc::clone(observed) }
    }

    /// The name to verify is the public one only if ECH was rejected.
    fn check_name(&self, request: &VerifyRequest) {
        if let Some(public_name) = self.flags.text("-expect-ech-name-override") {
            assert_eq!(request.server_name(), Some(public_name));
        }
        if self.flags.has("-expect-no-ech-name-override") {
            assert_eq!(request.server_name(), Some(self.flags.host_name()));
        }
    }

    /// `-trust-cert` names the root of the first connection's chain only. The runner's
    /// certificates are not for the names that it has us ask for.
    fn check_chain(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        let applies = self.flags.phase == Phase::Initial && request.certificates().leaf().is_some();
        let Some(root) = self.flags.text("-trust-cert").filter(|root| applies && !root.is_empty())
        else {
            return Ok(());
        };
        match Roots::from_file(root)?.verify(request) {
            Ok(()) | Err(CertificateError::WrongName { .. }) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

impl Verifier for ShimVerifier {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        stall_if(self.flags.has("-async")).await;
        let is_custom = self.flags.has("-use-custom-verify-callback");
        // The runner expects a different alert of each of BoringSSL's callbacks.
        if self.flags.has("-verify-fail") {
            return Err(if is_custom {
                "-verify-fail".into()
            } else {
                Alert::HANDSHAKE_FAILURE.into()
            });
        }
        if self.flags.has("-use-ocsp-callback") && !self.flags.has("-server") {
            self.observed.ocsp_callback.set(()).expect("one OCSP callback in a handshake");
            if self.flags.has("-fail-ocsp-callback") {
                return Err(Alert::BAD_CERTIFICATE_STATUS_RESPONSE.into());
            }
        }
        self.check_name(request);
        if !is_custom {
            self.check_chain(request)?;
        }
        let certificates = request.certificates().clone();
        self.observed.verified.set(certificates).expect("one verification in a handshake");
        Ok(())
    }

    fn session_scope(&self) -> Option<Vec<u8>> {
        Some(b"bogo".to_vec())
    }
}

pub struct Resolver {
    pub flags: Flags,
    pub identities: Vec<Identity>,
    pub observed: Arc<Observed>,
}

impl Resolver {
    /// The identities come without a response, so only this callback can staple one.
    fn ocsp_callback(&self) -> Result<Vec<Identity>, BoxError> {
        self.observed.ocsp_callback.set(()).expect("one OCSP callback in a handshake");
        if self.flags.has("-fail-ocsp-callback") {
            return Err("-fail-ocsp-callback".into());
        }
        if self.flags.has("-decline-ocsp-callback") {
            return Ok(self.identities.clone());
        }
        assert!(self.flags.has("-set-ocsp-in-callback"), "the callback has something to do");
        let response = self.flags.base64("-ocsp-response").expect("a response to set");
        let staple =
            |identity: &Identity| Ok(identity.clone().with_ocsp_response(response.clone())?);
        self.identities.iter().map(staple).collect()
    }
}

impl IdentityResolver for Resolver {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        stall_if(self.flags.has("-async")).await;
        if self.flags.has("-fail-cert-callback") {
            return Err("-fail-cert-callback".into());
        }
        if self.flags.has("-use-ocsp-callback") {
            return self.ocsp_callback();
        }
        Ok(self.identities.clone())
    }
}

/// A replay store that outlives each connection's acceptor.
#[derive(Clone, Default)]
pub struct SeenHellos(Arc<Mutex<HashSet<[u8; 32]>>>);

impl ReplayStore for SeenHellos {
    async fn first_use(&self, check: &ReplayCheck) -> Result<bool, BoxError> {
        Ok(self.0.lock().expect("no panic").insert(*check.key()))
    }
}
