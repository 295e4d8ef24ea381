//! The client's states, in the order of appendix A.1.

mod ech;
mod hello;
mod offer;
mod wait_certificate;
mod wait_encrypted_extensions;
mod wait_finished;
mod wait_server_hello;

use std::sync::Arc;

use self::ech::Ech;
use self::offer::Offer;
use self::wait_server_hello::WaitServerHello;
use crate::auth::IdentityChooser;
use crate::certificate_request::CertificateRequest;
use crate::config::{ClientConfig, PeerPolicy};
use crate::crypto::Group;
use crate::ech::EchConfigList;
use crate::error::{HookKind, Result, UsageError};
use crate::handshake::{Channel, EarlyDataPolicy, Handshake, Step, WriteLevel};
use crate::info::Facts;
use crate::keys::{FinishedKey, MainSecret, Receiving, SecretLog, Sending, Transcript};
use crate::pki::{CredentialKind, Identity, ServerName};
use crate::record::SealingKey;
use crate::role::Role;
use crate::session::{Binding, EarlyTerms, KnownServer};
use crate::time::Timestamp;
use crate::wire::ExtensionSet;

/// What stays the same through a handshake, whatever is reloaded meanwhile.
struct Client {
    config: ClientConfig,
    name: ServerName,
    trust: Option<PeerPolicy>,
    identities: Arc<Vec<Identity>>,
    binding: Binding,
}

/// What each state after the ServerHello passes to the next.
struct Negotiation {
    client: Client,
    offered: ExtensionSet,
    /// The terms of our early data, if the server chose the key that it was sent under.
    early_terms: Option<EarlyTerms>,
    facts: Facts,
    trusted_until: Timestamp,
    transcript: Transcript,
    log: SecretLog,
    main_secret: MainSecret,
    our_finished: FinishedKey<Sending>,
    their_finished: FinishedKey<Receiving>,
    /// Our handshake key, while the early one may still be needed for EndOfEarlyData.
    deferred_key: Option<SealingKey>,
    our_kind: CredentialKind,
    request: Option<CertificateRequest>,
    /// The keys that a server offers when it rejects ECH. They count only once it has been
    /// authenticated.
    retry_configs: Option<EchConfigList>,
}

impl ClientConfig {
    /// Starts a handshake with the server `name`, a host name or an IP address, and appends the
    /// ClientHello to `out`. With an [`ech_lookup`](crate::Builder::ech_lookup), the handshake
    /// pauses for that hook first.
    ///
    /// # Errors
    /// If `name` is not valid.
    pub fn connect(&self, name: &str, out: &mut Vec<u8>) -> Result<Handshake> {
        self.start(name, EarlyDataPolicy::Refuse, out)
    }

    /// Like [`connect`](Self::connect), but offers early data if a ticket or key allows it.
    ///
    /// # Errors
    /// If `name` is not valid.
    pub fn connect_early(&self, name: &str, out: &mut Vec<u8>) -> Result<Handshake> {
        self.start(name, EarlyDataPolicy::Allow, out)
    }

    fn start(&self, name: &str, policy: EarlyDataPolicy, out: &mut Vec<u8>) -> Result<Handshake> {
        let client = Client::new(self, name)?;
        let channel = Channel::new(Role::Client, self.settings.padding);
        Handshake::starting(channel, out, |channel| match (&self.ech, &self.options.ech_lookup) {
            (None, Some(lookup)) => {
                Step::after(lookup.ask(client.name.clone()), channel, |found, channel| {
                    let mut client = client;
                    client.config.ech = found.map_err(|error| HookKind::EchLookup.failed(error))?;
                    // By now the application has been told that there is no room for early data.
                    client.send_first_hello(EarlyDataPolicy::Refuse, channel)
                })
            }
            _ => client.send_first_hello(policy, channel),
        })
    }
}

impl Client {
    fn new(config: &ClientConfig, name: &str) -> Result<Self> {
        let name =
            ServerName::parse(name).ok_or_else(|| UsageError::InvalidServerName(name.into()))?;
        let (trust, identities) = (config.settings.trust(), config.settings.identities.get());
        let binding = config.binding(&name, trust.as_ref(), &identities);
        Ok(Self { config: config.clone(), name, trust, identities, binding })
    }

    fn sni(&self) -> Option<&str> {
        if self.config.options.send_server_name { self.name.sni() } else { None }
    }

    /// Key shares go in the clear, so under ECH they must not depend on the hidden name (RFC 9849
    /// section 10.5).
    fn visible_server(&self) -> KnownServer {
        match &self.config.ech {
            Some(list) => KnownServer::Ech(list.choice().info.clone()),
            None => KnownServer::Named(self.name.as_str().into()),
        }
    }

    /// With a classical share too, a server that lacks our post-quantum group needs no retry.
    fn always_shares(&self, group: Group) -> bool {
        let groups = &self.config.settings.groups;
        group == groups[0] || groups.iter().find(|group| !group.is_post_quantum()) == Some(&group)
    }

    /// Notes the group that an authenticated server chose, if we would not otherwise share it. The
    /// extra share shows that we have been there, so a client that does not resume notes none.
    fn remember(&self, group: Group) {
        let resumes = self.config.session_cache().is_some();
        let unusual = (resumes && !self.always_shares(group)).then_some(group);
        self.config.options.known_groups.set(self.visible_server(), unusual);
    }

    /// After a resumed server was refused, a full handshake lets it present a newer certificate.
    fn forget_tickets(&self) {
        if let Some(cache) = self.config.session_cache() {
            while cache.take(self.binding, self.config.settings.clock.now()).is_some() {}
        }
    }

    fn chooser(&self, kind: CredentialKind) -> IdentityChooser {
        IdentityChooser {
            config: self.config.clone(),
            identities: Arc::clone(&self.identities),
            kind,
        }
    }

    /// What we can present, in our identities' order. With none, that is an empty X.509 list.
    fn own_kinds(&self) -> &'static [CredentialKind] {
        use CredentialKind::{RawPublicKey, X509};
        let mut kinds = self.identities.iter().map(Identity::kind);
        let first = kinds.next().unwrap_or(X509);
        match (first, kinds.all(|kind| kind == first)) {
            (X509, true) => &[X509],
            (X509, false) => &[X509, RawPublicKey],
            (RawPublicKey, true) => &[RawPublicKey],
            (RawPublicKey, false) => &[RawPublicKey, X509],
        }
    }

    fn send_first_hello(self, policy: EarlyDataPolicy, channel: &mut Channel) -> Result<Step> {
        let offer = Offer::new(&self, policy)?;
        let mut ech = Ech::new(&self, &offer)?;
        let hello = ech.encode(offer.hello(&self)?, None)?;
        channel.send_first_client_hello(ech.on_wire(&hello));
        if offer.session_id.is_some() {
            channel.owe_change_cipher_spec();
        }

        let log = SecretLog::new(self.config.settings.key_log.as_ref(), &offer.random);
        if let Some((psk, terms)) = offer.psks.first().zip(offer.early.as_ref()) {
            let hash = terms.suite.hash().digest(&hello.bytes);
            let (key, exporter) =
                psk.secret.early_data_keys::<Sending>(terms.suite, &hash, &log)?;
            channel.write_at(WriteLevel::Early(key, terms))?;
            channel.early_exporter = Some(exporter);
        }
        tracing::debug!(
            psks = offer.psks.len(),
            early_data = offer.early.is_some(),
            "sent ClientHello"
        );
        Step::wait(WaitServerHello::new(self, offer, ech, hello, log))
    }
}
