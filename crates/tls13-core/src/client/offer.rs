//! The parts of a ClientHello that are fresh for each connection.

use super::Client;
use crate::config::Settings;
use crate::crypto::{HashAlgorithm, KeyShare, random};
use crate::error::Result;
use crate::keys::{EarlySecret, PskKind};
use crate::session::{EarlyTerms, HeldTicket, Psk};
use crate::time::Timestamp;
use crate::wire::ExtensionSet;

pub(super) struct Offer {
    pub(super) random: [u8; 32],
    pub(super) session_id: Option<[u8; 32]>,
    pub(super) shares: Vec<KeyShare>,
    pub(super) psks: Vec<Candidate>,
    /// The first key's terms, if early data is offered.
    pub(super) early: Option<EarlyTerms>,
    pub(super) cookie: Option<Vec<u8>>,
    /// The extensions in the latest hello.
    pub(super) extensions: ExtensionSet,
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
    pub(super) fn new(client: &Client, wants_early_data: bool) -> Result<Self> {
        let settings = &client.config.settings;
        // A server without the hybrid then needs no retry.
        let fallback = settings.groups.iter().find(|group| !group.is_hybrid());
        let first = settings.groups.first();
        let groups = first.into_iter().chain(fallback.filter(|_| fallback != first));
        let shares = groups.map(|&group| KeyShare::generate(group)).collect::<Result<_, _>>()?;
        let needs_session_id = client.config.options.middlebox_compatibility;
        let (random, session_id) = (random()?, needs_session_id.then(random).transpose()?);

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
        let early = psks.first().and_then(|psk| psk.source.early_terms()).filter(|terms| {
            let alpn_offered =
                terms.alpn.as_ref().is_none_or(|protocol| settings.alpn.contains(protocol));
            wants_early_data
                && terms.limit > 0
                && settings.suites.contains(&terms.suite)
                && alpn_offered
        });
        Ok(Self {
            random,
            session_id,
            shares,
            early: early.cloned(),
            psks,
            cookie: None,
            extensions: ExtensionSet::EMPTY,
        })
    }

    /// The hash of the suite that the server will probably choose.
    pub(super) fn likely_hash(&self, settings: &Settings) -> HashAlgorithm {
        self.psks.first().map_or(settings.suites[0].hash(), |psk| psk.source.hash())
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

    pub(super) fn kind(&self) -> PskKind {
        match self {
            Self::Ticket(_) => PskKind::Resumption,
            Self::External(_) => PskKind::External,
        }
    }

    pub(super) fn identity(&self) -> &[u8] {
        match self {
            Self::Ticket(held) => &held.ticket,
            Self::External(psk) => &psk.identity,
        }
    }

    /// Section 4.2.11.1.
    pub(super) fn obfuscated_age(&self, now: Timestamp) -> u32 {
        let Self::Ticket(held) = self else { return 0 };
        (now.since(held.session.issued).as_millis() as u32).wrapping_add(held.session.age_add)
    }

    fn key(&self) -> &[u8] {
        match self {
            Self::Ticket(held) => held.session.psk.expose(),
            Self::External(psk) => &psk.secret,
        }
    }

    fn early_terms(&self) -> Option<&EarlyTerms> {
        match self {
            Self::Ticket(held) => Some(&held.session.terms),
            Self::External(psk) => psk.early.as_ref().map(|(terms, _)| terms),
        }
    }
}
