//! Finding a client's ticket or external key, and judging its early data (sections 4.2.10 and 4.2.11).

use std::sync::Arc;
use std::time::Duration;

use crate::config::{ServerConfig, ServerOptions};
use crate::crypto::CipherSuite;
use crate::error::{Error, HookKind, Result, Violation};
use crate::hello::ClientHello;
use crate::hook::Answer;
use crate::keys::{EarlySecret, PskKind, Receiving, Transcript};
use crate::limits::MAX_SESSION_LIFETIME;
use crate::session::{Binding, EarlyTerms, Handle, Psk, Purpose, ReplayCheck, Session};
use crate::time::Timestamp;

pub(super) enum Key {
    Ticket(Session),
    External(Psk),
}

/// A key that the client named, but has not yet proved that it holds.
pub(super) struct Found {
    index: usize,
    key: Key,
    pub(super) suite: CipherSuite,
}

/// A key whose binder is right.
pub(super) struct Accepted {
    pub(super) index: usize,
    pub(super) key: Key,
    pub(super) secret: EarlySecret,
}

pub(super) struct Search {
    pub(super) config: ServerConfig,
    pub(super) hello: ClientHello,
    pub(super) binding: Binding,
    pub(super) suites: Vec<CipherSuite>,
    pub(super) now: Timestamp,
    /// Whether we will ask for a second hello. The session store is not asked before then, because
    /// reading a session removes it.
    pub(super) retry_is_coming: bool,
}

impl Search {
    /// The first key that we know without asking a hook, or else the first that a hook knows.
    pub(super) fn run(self) -> Answer<Result<Option<Found>>> {
        let found = self.hello.wire.psks().enumerate().find_map(|(index, offered)| {
            let external =
                self.config.settings.psks.iter().find(|psk| *psk.identity == *offered.identity);
            let ticket = || self.open(Purpose::Ticket, &self.binding, offered.identity);
            self.with_suite(index, external.cloned().map(Key::External).or_else(ticket)?)
        });
        let ServerOptions { store, psk_lookup, .. } = &*self.config.options;
        if found.is_some() || store.is_none() && psk_lookup.is_none() {
            return Answer::Now(Ok(found));
        }
        Answer::Later(Box::pin(async move {
            let identities: Vec<_> =
                self.hello.wire.psks().map(|offered| offered.identity).collect();
            for (index, identity) in identities.into_iter().enumerate() {
                if let Some(found) =
                    self.ask_hooks(identity).await?.and_then(|key| self.with_suite(index, key))
                {
                    return Ok(Some(found));
                }
            }
            Ok(None)
        }))
    }

    async fn ask_hooks(&self, identity: &[u8]) -> Result<Option<Key>> {
        let ServerOptions { store, psk_lookup, .. } = &*self.config.options;
        if !self.retry_is_coming
            && let Some(store) = store
            && let Some(handle) = Handle::recognise(identity)
        {
            let key = handle.key(&self.binding);
            match store.take.start(key).await {
                Ok(Some(sealed)) => return Ok(self.open(Purpose::StoredSession, &key, &sealed)),
                Ok(None) => {}
                Err(error) => tracing::warn!(%error, "the session store failed"),
            }
        }
        let Some(lookup) = psk_lookup else { return Ok(None) };
        let psk = lookup.start((identity.to_vec(), self.hello.clone())).await;
        Ok(psk.map_err(|error| HookKind::PskLookup.failed(error))?.map(Key::External))
    }

    fn open(&self, purpose: Purpose, binding: &[u8], sealed: &[u8]) -> Option<Key> {
        let options = &self.config.options;
        if options.tickets == 0 {
            return None;
        }
        let text = options.sealer.open(purpose, binding, sealed, self.now)?;
        let mut session = Session::parse(&text).ok()?;
        // Without this cap, one ticket that was forged under a stolen key could be renewed for
        // ever.
        session.trusted_until = session.trusted_until.min(self.now.plus(MAX_SESSION_LIFETIME));
        (self.now < session.expires.min(session.issued.plus(options.ticket_lifetime)))
            .then_some(Key::Ticket(session))
    }

    /// The key's own suite if possible, as early data needs it; or else one with its hash.
    fn with_suite(&self, index: usize, key: Key) -> Option<Found> {
        let own =
            key.early_terms().map(|terms| terms.suite).filter(|suite| self.suites.contains(suite));
        let hash = match &key {
            Key::Ticket(session) => session.terms.suite.hash(),
            Key::External(psk) => psk.hash,
        };
        let suite =
            own.or_else(|| self.suites.iter().copied().find(|suite| suite.hash() == hash))?;
        Some(Found { index, key, suite })
    }
}

impl Key {
    pub(super) fn early_terms(&self) -> Option<&EarlyTerms> {
        match self {
            Self::Ticket(session) => Some(&session.terms),
            Self::External(psk) => psk.early.as_ref().map(|(terms, _)| terms),
        }
    }
}

impl Found {
    /// `earlier` is the transcript before this hello (section 4.2.11.2).
    pub(super) fn check_binder(
        self,
        hello: &ClientHello,
        earlier: &Transcript,
    ) -> Result<Accepted> {
        let Self { index, key, suite } = self;
        let (kind, psk) = match &key {
            Key::Ticket(session) => (PskKind::Resumption, session.psk.expose()),
            Key::External(psk) => (psk.kind(), &psk.secret[..]),
        };
        let secret = EarlySecret::new(suite.hash(), psk)?;
        let binder = hello.wire.psks().nth(index).ok_or(Error::Internal)?.binder;
        let mut signed = earlier.clone();
        signed.add(hello.wire.before_binders());
        Violation::BadBinder
            .unless(secret.binder_key::<Receiving>(kind)?.verifies(&signed.hash(), binder))?;
        Ok(Accepted { index, key, secret })
    }
}

impl Accepted {
    /// What to ask the replay store, if the early data passes every other check.
    pub(super) fn replay_check(
        &self,
        config: &ServerConfig,
        hello: &ClientHello,
        suite: CipherSuite,
        alpn: Option<&Arc<[u8]>>,
    ) -> Option<ReplayCheck> {
        let terms = self.key.early_terms()?;
        // A ticket from a more generous server may bring more than we are prepared to take.
        let within_limit = (1..=config.options.early_data_limit).contains(&terms.limit);
        // Section 4.2.10 allows early data only under the first key, and on that key's terms.
        if self.index != 0 || !within_limit || terms.suite != suite || terms.alpn.as_ref() != alpn {
            return None;
        }
        let offered = hello.wire.psks().next()?;
        // The clock is read afresh, as a hook may have taken a while.
        let now = config.settings.clock.now();
        match &self.key {
            Key::External(psk) => {
                Some(ReplayCheck::for_external_key(offered.binder, psk.early.as_ref()?.1, now))
            }
            Key::Ticket(session) => {
                let age = Duration::from_millis(
                    offered.obfuscated_age.wrapping_sub(session.age_add).into(),
                );
                let window = config.options.early_data_window;
                ReplayCheck::for_ticket(
                    offered.binder,
                    session.issued,
                    session.issued.plus(age),
                    window,
                    now,
                )
            }
        }
    }
}
