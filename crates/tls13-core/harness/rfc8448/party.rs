//! One role's configuration, as near to a trace's as our options go.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use rustls_pki_types::CertificateDer;

use super::provider::TraceProvider;
use super::trace::Trace;
use crate::config::RetryCookie;
use crate::crypto::{Provider, PublicKey};
use crate::harness::intercept::intercept_sealer;
use crate::role::Role;
use crate::wire::{CertificateMessage, CertificateVerify, ExtensionSet, MESSAGE_HEADER_LEN};
use crate::{
    BoxError, Builder, Certificate, CipherSuite, ClientAuth, ClientConfig, Group, Identity, KeyLog,
    ServerConfig, SignatureScheme, Signer, Verifier, VerifyRequest,
};

/// In 2019, when the traces' certificates were valid.
const START: Duration = Duration::from_secs(1_550_000_000);

pub(super) enum Config {
    Client(ClientConfig),
    Server(ServerConfig),
}

#[derive(Clone, Default)]
pub(super) struct Surroundings {
    pub(super) key_log: Arc<Mutex<Vec<String>>>,
    pub(super) elapsed_millis: Arc<AtomicU64>,
    pub(super) provider: TraceProvider,
}

impl Surroundings {
    pub(super) fn configure(&self, role: Role, trace: &Trace) -> Config {
        let retries = trace.0.iter().any(|step| step.title.contains("P-256"));
        match role {
            Role::Client => {
                let has_session_id = trace.message(role, "ClientHello").unwrap()[38] != 0;
                let builder = self
                    .share(ClientConfig::builder(), role, trace)
                    .groups([Group::X25519, Group::Secp256r1, Group::Secp384r1])
                    .middlebox_compatibility(has_session_id);
                let mut client = builder.build().unwrap();
                Arc::get_mut(&mut client.settings).unwrap().provider =
                    Box::new(self.provider.clone());
                Config::Client(client)
            }
            Role::Server => {
                let mut builder = self
                    .share(ServerConfig::builder(), role, trace)
                    .groups([if retries { Group::Secp256r1 } else { Group::X25519 }])
                    .retry_cookie(RetryCookie::Always)
                    .tickets(trace.message(role, "NewSessionTicket").is_some().into())
                    .hold_tickets(false)
                    .ticket_lifetime(Duration::from_secs(30))
                    .early_data(1024);
                if trace.message(role, "CertificateRequest").is_some() {
                    builder = builder.client_auth(ClientAuth::Required);
                }
                let mut server = builder.build().unwrap();
                Arc::get_mut(&mut server.settings).unwrap().provider =
                    Box::new(self.provider.clone());
                intercept_sealer(&mut server);
                Config::Server(server)
            }
        }
    }

    fn share<R, O>(&self, builder: Builder<R, O>, role: Role, trace: &Trace) -> Builder<R, O> {
        use {CipherSuite::*, SignatureScheme::*};
        let Self { key_log, elapsed_millis, .. } = self.clone();
        let mut builder = builder
            .cipher_suites([Aes128GcmSha256, ChaCha20Poly1305Sha256, Aes256GcmSha384])
            .signature_schemes([EcdsaSecp256r1Sha256, RsaPssRsaeSha256, RsaPkcs1Sha256])
            .dangerous_key_log(KeyLog::new(move |line| key_log.lock().unwrap().push(line.into())))
            .dangerous_clock(move || {
                UNIX_EPOCH + START + Duration::from_millis(elapsed_millis.load(Ordering::Relaxed))
            });
        if let Some(certificate) = certificate(trace, role) {
            let proof = trace.message(role, "CertificateVerify").unwrap().to_vec();
            let signer = RecordedSigner { certificate: certificate.clone(), proof };
            builder = builder.identity(Identity::with_signer([certificate], signer).unwrap());
        }
        let peer = if role == Role::Client { Role::Server } else { Role::Client };
        match certificate(trace, peer) {
            Some(certificate) => builder.dangerous_verifier_only(Exactly(certificate)),
            None => builder,
        }
    }
}

fn certificate(trace: &Trace, role: Role) -> Option<Certificate> {
    let body = &trace.message(role, "Certificate")?[MESSAGE_HEADER_LEN..];
    let message = CertificateMessage::parse(body, ExtensionSet::EMPTY).unwrap();
    Some(CertificateDer::from(message.entries[0]).into())
}

/// Gives the trace's randomized signature, if that is a signature of what we ask to have signed.
struct RecordedSigner {
    certificate: Certificate,
    proof: Vec<u8>,
}

impl Signer for RecordedSigner {
    async fn sign(&self, scheme: SignatureScheme, message: &[u8]) -> Result<Vec<u8>, BoxError> {
        let proof = CertificateVerify::parse(&self.proof[MESSAGE_HEADER_LEN..]).unwrap();
        let key = PublicKey::parse(self.certificate.public_key().unwrap()).unwrap();
        let verdict = TraceProvider::default().verify(key, scheme, message, proof.signature);
        verdict.or(Err("the trace signed something else"))?;
        Ok(proof.signature.into())
    }
}

/// The traces' certificates are self-signed, and name no host.
struct Exactly(Certificate);

impl Verifier for Exactly {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        let is_expected = request.certificates().chain() == std::slice::from_ref(&self.0);
        if is_expected { Ok(()) } else { Err("not the trace's certificate".into()) }
    }

    /// Without a scope, the client would send no early data.
    fn session_scope(&self) -> Option<Vec<u8>> {
        Some(Vec::new())
    }
}
