//! The parts of a ClientHello that are fresh for each connection.

use super::Client;
use super::hello::{Binder, Hello, PskIdentity};
use crate::config::PeerPolicy;
use crate::crypto::{Group, HashAlgorithm, KeyShare};
use crate::error::Result;
use crate::handshake::EarlyDataPolicy;
use crate::keys::{EarlySecret, PskKind};
use crate::session::{EarlyTerms, HeldTicket, Psk};
use crate::time::Timestamp;

pub(super) struct Offer {
    pub(super) random: [u8; 32],
    pub(super) session_id: Option<[u8; 32]>,
    pub(super) shares: Vec<KeyShare>,
    pub(super) psks: Vec<Candidate>,
    /// The first key's terms, if early data is offered.
    pub(super) early: Option<EarlyTerms>,
    pub(super) cookie: Option<Vec<u8>>,
}

pub(super) struct Candidate {
    pub(super) source: Source,
    pub(super) secret: EarlySecret,
}

pub(super) enum Source {
    Ticket(Box<HeldTicket>),
    External(Psk),
}

impl Offer {
    pub(super) fn new(client: &Client, policy: EarlyDataPolicy) -> Result<Self> {
        let settings = &client.config.settings;
        let provider = &*settings.provider;
        let random = provider.random()?;
        let session_id =
            client.config.options.middlebox_compatibility.then(|| provider.random()).transpose()?;
        // A remembered group is added to the usual ones. In their place, it would keep a server
        // that has gained a better group from ever using it.
        let known = client.config.options.known_groups.get(&client.visible_server());
        let is_shared = |&group: &Group| client.always_shares(group) || known == Some(group);
        let shares =
            KeyShare::for_hello(settings.groups.iter().copied().filter(is_shared), provider)?;

        let ticket = client
            .config
            .session_cache()
            .and_then(|cache| cache.take(client.binding, settings.clock.now()));
        let sources = ticket
            .map(Source::Ticket)
            .into_iter()
            .chain(settings.psks.iter().cloned().map(Source::External));
        let mut psks = Vec::new();
        for source in sources {
            if settings.suites.iter().any(|suite| suite.hash() == source.hash()) {
                let secret = EarlySecret::new(source.hash(), source.key())?;
                psks.push(Candidate { source, secret });
            }
        }
        let early = psks.first().and_then(|psk| psk.source.early_terms(client)).filter(|terms| {
            let alpn_offered =
                terms.alpn.as_ref().is_none_or(|protocol| settings.alpn.contains(protocol));
            policy == EarlyDataPolicy::Allow
                && terms.limit > 0
                && settings.suites.contains(&terms.suite)
                && alpn_offered
        });
        Ok(Self { random, session_id, shares, early: early.cloned(), psks, cookie: None })
    }

    /// The hello that makes this offer, with its tickets' ages as they are now.
    pub(super) fn hello<'a>(&'a self, client: &'a Client) -> Result<Hello<'a>> {
        let now = client.config.settings.clock.now();
        let identity = |Candidate { source, secret }: &'a Candidate| {
            Ok(PskIdentity {
                identity: source.identity(),
                obfuscated_age: source.obfuscated_age(now),
                hash: source.hash(),
                binder: Binder::SignedWith(secret.binder_key(source.kind())?),
            })
        };
        Ok(Hello {
            config: &client.config,
            trust: client.trust.as_ref(),
            own_kinds: client.own_kinds(),
            server_name: client.sni(),
            alpn: &client.config.settings.alpn,
            random: self.random,
            session_id: self.session_id(),
            shares: &self.shares,
            cookie: self.cookie.as_deref(),
            early_data: self.early.is_some(),
            ech: None,
            min_len: client.config.options.min_hello_len,
            psks: self.psks.iter().map(identity).collect::<Result<_>>()?,
        })
    }

    pub(super) fn session_id(&self) -> &[u8] {
        self.session_id.as_slice().as_flattened()
    }
}

impl Source {
    pub(super) fn hash(&self) -> HashAlgorithm {
        match self {
            Self::Ticket(held) => held.session.terms.suite.hash(),
            Self::External(psk) => psk.hash,
        }
    }

    fn kind(&self) -> PskKind {
        match self {
            Self::Ticket(_) => PskKind::Resumption,
            Self::External(psk) => psk.kind(),
        }
    }

    pub(super) fn identity(&self) -> &[u8] {
        match self {
            Self::Ticket(held) => &held.ticket,
            Self::External(psk) => &psk.identity,
        }
    }

    /// An external key has no age (section 4.2.11.1).
    fn obfuscated_age(&self, now: Timestamp) -> u32 {
        let Self::Ticket(held) = self else { return 0 };
        (now.since(held.session.issued).as_millis() as u32).wrapping_add(held.session.age_add)
    }

    fn key(&self) -> &[u8] {
        match self {
            Self::Ticket(held) => held.session.psk.expose(),
            Self::External(psk) => &psk.secret,
        }
    }

    fn early_terms(&self, client: &Client) -> Option<&EarlyTerms> {
        match self {
            // The data would leave before the verdict on the server.
            Self::Ticket(_)
                if client.trust.as_ref().is_some_and(PeerPolicy::judges_resumed_peers) =>
            {
                None
            }
            Self::Ticket(held) => Some(&held.session.terms),
            Self::External(psk) => psk.early.as_ref().map(|(terms, _)| terms),
        }
    }
}
