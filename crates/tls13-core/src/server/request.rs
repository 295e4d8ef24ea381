//! A ClientHello that has passed its checks, and how we will prove ourselves to its sender.

use std::sync::Arc;

use super::choose::Exchange;
use super::psk::{Accepted, Found, Key, Search};
use crate::auth::{Presentation, verify_resumed};
use crate::config::{PeerPolicy, ServerConfig};
use crate::crypto::CipherSuite;
use crate::error::{HookKind, Negotiable, Result, Violation};
use crate::handshake::EarlyDataPolicy;
use crate::hello::ClientHello;
use crate::hook::Answer;
use crate::keys::Transcript;
use crate::session::{Binding, PskMode};
use crate::wire::Extension;

pub(super) struct Request {
    pub(super) config: ServerConfig,
    pub(super) hello: ClientHello,
    pub(super) alpn: Option<Arc<[u8]>>,
    pub(super) trust: Option<PeerPolicy>,
    pub(super) binding: Binding,
    pub(super) exchange: Exchange,
    pub(super) psk_mode: Option<PskMode>,
    pub(super) retried: bool,
    /// Whether this hello, or the one before it, offered early data.
    pub(super) offered_early_data: bool,
    pub(super) policy: EarlyDataPolicy,
}

/// How we authenticate.
pub(super) enum Proof {
    Certificate(Presentation),
    Psk { psk: Box<Accepted>, with_early_data: bool },
}

impl Request {
    /// Looks for an offered key that fits one of `suites`.
    pub(super) fn find_psk(&self, suites: Vec<CipherSuite>) -> Answer<Result<Option<Found>>> {
        if self.psk_mode.is_none() || !self.hello.wire.extensions.contains(Extension::PreSharedKey)
        {
            return Answer::Now(Ok(None));
        }
        let search = Search {
            config: self.config.clone(),
            hello: self.hello.clone(),
            binding: self.binding,
            suites,
            now: self.config.settings.clock.now(),
            retry_is_coming: self.psk_mode == Some(PskMode::WithKeyExchange)
                && matches!(self.exchange, Exchange::NeedsRetry(_)),
        };
        search.run()
    }

    /// Checks the binder and, where need be, a session's peer. Then asks the replay store about any
    /// early data. `earlier` is the transcript before this hello.
    pub(super) fn prove_by_psk(
        &self,
        found: Found,
        earlier: &Transcript,
    ) -> Result<Answer<Result<Proof>>> {
        let suite = found.suite;
        let mut psk = Box::new(found.check_binder(&self.hello, earlier)?);
        let peer = match &psk.key {
            Key::Ticket(session) => session.peer.as_ref(),
            Key::External(_) => None,
        };
        let verdict = verify_resumed(&self.config.settings, self.trust.as_ref(), peer, None);
        let (config, hello, alpn) = (self.config.clone(), self.hello.clone(), self.alpn.clone());
        let wants_early_data = self.policy == EarlyDataPolicy::Allow && self.offered_early_data;
        Ok(verdict.and_then(move |verdict| {
            match (verdict, &mut psk.key) {
                (Err(error), _) => return Answer::Now(Err(error)),
                (Ok(limit), Key::Ticket(session)) => {
                    session.trusted_until = session.trusted_until.min(limit)
                }
                (Ok(_), Key::External(_)) => {}
            }
            let is_first_use = if wants_early_data
                && let Some(check) = psk.replay_check(&config, &hello, suite, alpn.as_ref())
            {
                config.options.replay.first_use(check)
            } else {
                Answer::Now(false)
            };
            is_first_use.map(|with_early_data| Ok(Proof::Psk { psk, with_early_data }))
        }))
    }

    /// Chooses among the resolver's identities or, if it gives none, the configured ones.
    pub(super) fn prove_by_certificate(&self) -> Result<Answer<Result<Proof>>> {
        let (settings, hello) = (Arc::clone(&self.config.settings), self.hello.clone());
        let configured = settings.identities.get();
        if configured.is_empty() && self.config.options.resolver.is_none() {
            return Err(Negotiable::Psk.failed(
                "the client offered none of our pre-shared keys, and we have no identity",
            ));
        }
        // A hello that counted on its pre-shared key may lack this extension (section 9.2).
        Violation::MissingSignatureAlgorithms
            .unless(hello.wire.extensions.contains(Extension::SignatureAlgorithms))?;
        let resolved = match &self.config.options.resolver {
            Some(resolver) => resolver.ask(hello.clone()),
            None => Answer::Now(Ok(Vec::new())),
        };
        Ok(resolved.map(move |resolved| {
            let resolved = resolved.map_err(|error| HookKind::IdentityResolver.failed(error))?;
            let identities = if resolved.is_empty() { &*configured } else { &resolved };
            if identities.is_empty() {
                let name = hello.server_name().unwrap_or_default();
                let detail = format!("we have no identity for the name {name:?}");
                return Err(Negotiable::UnknownServerName.failed(detail));
            }
            Presentation::of_server(&settings, identities, &hello).map(Proof::Certificate)
        }))
    }
}
