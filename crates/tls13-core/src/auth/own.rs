//! Choosing our identity, and proving it (sections 4.4.2 and 4.4.3).

use super::signed_content;
use crate::config::Settings;
use crate::crypto::{SchemeSet, SignatureScheme};
use crate::error::{HookKind, Negotiable, Result, list};
use crate::hello::ClientHello;
use crate::hook::Answer;
use crate::keys::Transcript;
use crate::pki::{CredentialKind, Identity, Wanted, select_identity};
use crate::role::Role;
use crate::wire::{
    CertificateCompression, CertificateMessage, CertificateRequest, CertificateVerify, Codes,
    CompressedCertificate, Extension, HandshakeType, MESSAGE_HEADER_LEN, Staples, Writer,
};

/// What we will present, and in what form.
pub(crate) struct Presentation {
    role: Role,
    /// Our identity and its scheme, or `None` if a client declines.
    choice: Option<(Identity, SignatureScheme)>,
    context: Box<[u8]>,
    with_ocsp: bool,
    with_timestamps: bool,
    compression: Option<CertificateCompression>,
}

impl Presentation {
    pub(crate) fn of_server(
        settings: &Settings,
        identities: &[Identity],
        hello: &ClientHello,
    ) -> Result<Self> {
        let wire = &hello.wire;
        let wanted = Wanted {
            server_name: hello.server_name(),
            kinds: CredentialKind::listed(wire.server_certificate_types()),
            our_schemes: &settings.schemes,
            schemes: known_schemes(wire.schemes()),
            certificate_schemes: known_schemes(wire.certificate_schemes()),
            authorities: &wire.authorities().collect::<Vec<_>>(),
            oid_filters: &[],
        };
        let Some((identity, scheme)) = select_identity(identities, &wanted, Role::Server) else {
            if !identities.iter().any(|identity| wanted.kinds.contains(&identity.kind())) {
                let detail = format!(
                    "the client accepts only {:?}, and we have no such identity",
                    wanted.kinds
                );
                return Err(Negotiable::CertificateType.failed(detail));
            }
            return Err(Negotiable::SignatureScheme.failed(format!(
                "the client accepts the signature schemes {}, and none of our keys can sign with one \
                 that we allow",
                list(hello.signature_schemes())
            )));
        };
        Ok(Self {
            role: Role::Server,
            choice: Some((identity.clone(), scheme)),
            context: Box::default(),
            with_ocsp: wire.wants_ocsp,
            with_timestamps: wire.extensions.contains(Extension::SignedCertificateTimestamp),
            compression: common_compression(settings, wire.certificate_compression()),
        })
    }

    pub(super) fn of_client(
        settings: &Settings,
        choice: Option<(&Identity, SignatureScheme)>,
        request: &CertificateRequest<'_>,
    ) -> Self {
        Self {
            role: Role::Client,
            choice: choice.map(|(identity, scheme)| (identity.clone(), scheme)),
            context: request.context.into(),
            with_ocsp: request.wants_ocsp,
            with_timestamps: request.wants_timestamps,
            compression: choice.and(common_compression(settings, request.compression)),
        }
    }

    pub(crate) fn kind(&self) -> Option<CredentialKind> {
        self.choice.as_ref().map(|(identity, _)| identity.kind())
    }

    /// Appends Certificate to `messages` and to the transcript, and starts on its signature.
    pub(crate) fn present(
        &self,
        settings: &Settings,
        transcript: &mut Transcript,
        messages: &mut Vec<u8>,
    ) -> Result<Answer<Result<Signature>>> {
        let start = messages.len();
        self.write_certificate(settings, messages)?;
        transcript.add(&messages[start..]);
        let Some((ref identity, scheme)) = self.choice else { return Ok(Signature::none()) };
        let content = signed_content(self.role, &transcript.hash());
        Ok(identity.sign(scheme, &content).map(move |bytes| {
            Ok(Signature(Some((scheme, bytes.map_err(|error| HookKind::Signer.failed(error))?))))
        }))
    }

    fn write_certificate(&self, settings: &Settings, messages: &mut Vec<u8>) -> Result<()> {
        let identity = self.choice.as_ref().map(|(identity, _)| identity);
        let mut staples = Staples::default();
        if self.with_ocsp {
            staples.ocsp = identity.and_then(Identity::ocsp_response);
        }
        if self.with_timestamps {
            staples.timestamps = identity.and_then(Identity::signed_certificate_timestamps);
        }
        let message = CertificateMessage {
            context: &self.context,
            entries: identity.into_iter().flat_map(Identity::entries).collect(),
            staples,
        };
        let start = messages.len();
        Writer::append(messages, |w| {
            w.message(HandshakeType::CERTIFICATE, |w| message.write_body(w))
        })?;
        let body = &messages[start + MESSAGE_HEADER_LEN..];
        if let Some(algorithm) = self.compression
            && let Some(data) = settings.compressed.compress(algorithm, body)
        {
            let compressed = CompressedCertificate {
                algorithm: algorithm.code(),
                expanded_len: body.len(),
                data: &data,
            };
            messages.truncate(start);
            Writer::append(messages, |w| compressed.write(w))?;
        }
        Ok(())
    }
}

/// Our signature of the transcript, if we presented an identity.
pub(crate) struct Signature(Option<(SignatureScheme, Vec<u8>)>);

impl Signature {
    pub(crate) fn none() -> Answer<Result<Self>> {
        Answer::Now(Ok(Self(None)))
    }

    /// Appends CertificateVerify, if there is one, to `messages` and to the transcript.
    pub(crate) fn write(self, transcript: &mut Transcript, messages: &mut Vec<u8>) -> Result<()> {
        let Some((scheme, ref signature)) = self.0 else { return Ok(()) };
        let start = messages.len();
        Writer::append(messages, |w| {
            CertificateVerify { scheme: scheme.code(), signature }.write(w)
        })?;
        transcript.add(&messages[start..]);
        Ok(())
    }
}

pub(super) fn known_schemes(accepted: Codes<'_>) -> SchemeSet {
    accepted.iter().filter_map(SignatureScheme::from_code).collect()
}

fn common_compression(settings: &Settings, accepted: Codes<'_>) -> Option<CertificateCompression> {
    settings.compression.iter().copied().find(|algorithm| accepted.contains(algorithm.code()))
}
