//! Telling the peer what certificate we want, in a ClientHello or a CertificateRequest.

use std::sync::Arc;

use super::Expectation;
use crate::config::{PeerPolicy, ServerConfig, Settings};
use crate::error::Result;
use crate::keys::Transcript;
use crate::limits::MAX_AUTHORITIES_LEN;
use crate::pki::CredentialKind;
use crate::wire::{Extension, HandshakeType, Writer};

/// Writes the extensions that both messages share.
pub(crate) fn write_requirements(
    settings: &Settings,
    trust: Option<&PeerPolicy>,
    w: &mut Writer<'_>,
) {
    for (extension, schemes) in [
        (Extension::SignatureAlgorithms, &settings.schemes),
        (Extension::SignatureAlgorithmsCert, &settings.certificate_schemes),
    ] {
        if !schemes.is_empty() {
            w.extension(extension, |w| {
                w.nest16(|w| w.codes(schemes.iter().map(|scheme| scheme.code())))
            });
        }
    }
    w.flag(Extension::SignedCertificateTimestamp, settings.request_timestamps);
    if !settings.compression.is_empty() {
        let codes = settings.compression.iter().map(|algorithm| algorithm.code());
        w.extension(Extension::CompressCertificate, |w| w.nest8(|w| w.codes(codes)));
    }
    if settings.send_authorities
        && let Some(trust) = trust
        && (1..=MAX_AUTHORITIES_LEN).contains(&trust.authorities().map(|name| 2 + name.len()).sum())
    {
        w.extension(Extension::CertificateAuthorities, |w| {
            w.nest16(|w| trust.authorities().for_each(|name| w.vec16(name)))
        });
    }
}

/// Appends a CertificateRequest (section 4.3.2) to `messages` and to the transcript.
pub(crate) fn request_certificate(
    config: &ServerConfig,
    trust: PeerPolicy,
    kind: CredentialKind,
    context: &[u8],
    transcript: &mut Transcript,
    messages: &mut Vec<u8>,
) -> Result<Expectation> {
    let (settings, filters, start) =
        (&config.settings, &config.options.oid_filters, messages.len());
    let write_extensions = |w: &mut Writer<'_>| {
        write_requirements(settings, Some(&trust), w);
        w.flag(Extension::StatusRequest, settings.request_ocsp);
        if !filters.is_empty() {
            w.extension(Extension::OidFilters, |w| {
                w.nest16(|w| {
                    for (oid, values) in filters {
                        w.vec8(oid);
                        w.vec16(values);
                    }
                });
            });
        }
    };
    let offered = Writer::append(messages, |w| {
        w.message(HandshakeType::CERTIFICATE_REQUEST, |w| {
            w.vec8(context);
            w.nest16(write_extensions);
        });
        w.extensions_written()
    })?;
    transcript.add(&messages[start..]);
    Ok(Expectation {
        settings: Arc::clone(settings),
        trust,
        server_name: None,
        ech_rejected: false,
        kind,
        context: context.into(),
        offered,
    })
}
