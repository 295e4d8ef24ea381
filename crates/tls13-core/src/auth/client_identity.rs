//! A client's answer to a CertificateRequest (section 4.4.2.3).

use std::sync::Arc;

use super::own::{Presentation, known_schemes};
use crate::certificate_request::CertificateRequest;
use crate::config::ClientConfig;
use crate::crypto::SignatureScheme;
use crate::error::{HookKind, Result, list};
use crate::hook::Answer;
use crate::keys::Transcript;
use crate::pki::{CredentialKind, Identity, Wanted, printable_name, select_identity};
use crate::role::Role;

/// What a client chooses its identity from.
#[derive(Clone)]
pub(crate) struct IdentityChooser {
    pub(crate) config: ClientConfig,
    /// The identities in force at the handshake, to which this connection's tickets are bound.
    pub(crate) identities: Arc<Vec<Identity>>,
    pub(crate) kind: CredentialKind,
}

pub(crate) struct ClientReply {
    /// Certificate and, unless that is empty, CertificateVerify.
    pub(crate) messages: Vec<u8>,
    /// The transcript runs to the end of `messages`.
    pub(crate) transcript: Transcript,
    /// Why Certificate is empty, if there was an identity to send.
    pub(crate) withheld: Option<Box<str>>,
}

impl IdentityChooser {
    /// `transcript` runs to the message before our Certificate.
    pub(crate) fn reply(
        self,
        request: CertificateRequest,
        transcript: Transcript,
    ) -> Answer<Result<ClientReply>> {
        let resolved = match &self.config.options.resolver {
            Some(resolver) => resolver.ask(request.clone()),
            None => Answer::Now(Ok(Vec::new())),
        };
        resolved.and_then(move |resolved| {
            resolved
                .map_err(|error| HookKind::IdentityResolver.failed(error))
                .and_then(|resolved| self.present(&resolved, &request, transcript))
                .unwrap_or_else(|error| Answer::Now(Err(error)))
        })
    }

    /// Sends an empty Certificate, and asks no hook.
    pub(crate) fn decline(
        &self,
        request: &CertificateRequest,
        transcript: Transcript,
    ) -> Result<Answer<Result<ClientReply>>> {
        self.send(None, &request.wire(), transcript, None)
    }

    fn present(
        &self,
        resolved: &[Identity],
        request: &CertificateRequest,
        transcript: Transcript,
    ) -> Result<Answer<Result<ClientReply>>> {
        let (settings, request) = (&self.config.settings, request.wire());
        let wanted = Wanted {
            server_name: None,
            kinds: &[self.kind],
            our_schemes: &settings.schemes,
            schemes: known_schemes(request.schemes),
            certificate_schemes: known_schemes(request.certificate_schemes),
            authorities: &request.authorities,
            oid_filters: &request.oid_filters,
        };
        let identities = if resolved.is_empty() { &self.identities[..] } else { resolved };
        let mut choice = select_identity(identities, &wanted, Role::Client);
        if choice.is_none() && (self.config.options.always_send_certificate || !resolved.is_empty())
        {
            choice = select_under_any_issuer(identities, &wanted);
        }
        tracing::debug!(declined = choice.is_none(), "the server asked for a certificate");
        let withheld = (choice.is_none() && !identities.is_empty()).then(|| {
            let reason = why_withheld(identities, &wanted);
            tracing::warn!("{reason}");
            reason.into()
        });
        self.send(choice, &request, transcript, withheld)
    }

    fn send(
        &self,
        choice: Option<(&Identity, SignatureScheme)>,
        request: &crate::wire::CertificateRequest<'_>,
        mut transcript: Transcript,
        withheld: Option<Box<str>>,
    ) -> Result<Answer<Result<ClientReply>>> {
        let (settings, mut messages) = (&self.config.settings, Vec::new());
        let presentation = Presentation::of_client(settings, choice, request);
        let signature = presentation.present(settings, &mut transcript, &mut messages)?;
        Ok(signature.map(|signature| {
            signature?.write(&mut transcript, &mut messages)?;
            Ok(ClientReply { messages, transcript, withheld })
        }))
    }
}

fn select_under_any_issuer<'i>(
    identities: &'i [Identity],
    wanted: &Wanted<'_>,
) -> Option<(&'i Identity, SignatureScheme)> {
    select_identity(identities, &Wanted { authorities: &[], ..*wanted }, Role::Client)
}

fn why_withheld(identities: &[Identity], wanted: &Wanted<'_>) -> String {
    let quoted = |name: &[u8]| format!("\"{}\"", printable_name(name));
    let unfiltered = Wanted { oid_filters: &[], ..*wanted };
    let cause = if let Some((identity, _)) = select_under_any_issuer(identities, wanted) {
        format!(
            "the server lists only the issuers {}, and our chain has only the issuers {}; add the \
             missing intermediates to the chain, or set `always_send_certificate`",
            list(wanted.authorities.iter().map(|name| quoted(name))),
            list(identity.issuers().map(quoted))
        )
    } else if select_under_any_issuer(identities, &unfiltered).is_some() {
        "it lacks a Key Usage or Extended Key Usage that the server asks for".into()
    } else {
        "the server does not accept its type, or any signature scheme that we allow for its key"
            .into()
    };
    format!("we withheld our certificate, because {cause}")
}
