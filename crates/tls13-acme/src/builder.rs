//! The options.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http::Uri;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio_tls13::{BoxError, ConnectorBuilder, Roots, TlsConnector};
use zeroize::Zeroizing;

use crate::acme::Acme;
use crate::ca::{Ca, ExternalAccount, Registration};
use crate::challenge::{AnyDnsProvider, Challenge, DnsProvider};
use crate::name::Name;
use crate::on_demand::{Cache, Hook, Policy, Rate};
use crate::records::Records;
use crate::settings::{MAX_CONCURRENT_ORDERS, Settings};
use crate::store::{AnyStore, Store};

/// The default rate comes to 240 attempts in three hours, where Let's Encrypt allows an account 300
/// orders.
const DEFAULT_RATE: Rate = Rate { attempts: 20, period: Duration::from_secs(15 * 60) };

const DEFAULT_CAPACITY: usize = 1_000;

/// Builds an [`Acme`]. An `Acme` needs [`agree_to_terms`](Self::agree_to_terms), and
/// [`domains`](Self::domains) or [`on_demand`](Self::on_demand).
#[must_use]
pub struct AcmeBuilder {
    directory_url: String,
    tls: ConnectorBuilder,
    store: Box<dyn AnyStore>,
    domains: Vec<String>,
    has_agreed: bool,
    contacts: Vec<String>,
    external_account: Option<(String, Zeroizing<String>)>,
    profile: Option<String>,
    challenge: Challenge,
    dns: Option<Box<dyn AnyDnsProvider>>,
    on_demand: Option<Hook>,
    rate: Rate,
    capacity: usize,
}

impl Acme {
    /// Starts from the URL of a CA's directory, and the store for the account and the certificates.
    /// Each URL has records of its own in the store.
    pub fn builder(directory_url: impl Into<String>, store: impl Store) -> AcmeBuilder {
        AcmeBuilder {
            directory_url: directory_url.into(),
            tls: TlsConnector::builder(),
            store: Box::new(store),
            domains: Vec::new(),
            has_agreed: false,
            contacts: Vec::new(),
            external_account: None,
            profile: None,
            challenge: Challenge::default(),
            dns: None,
            on_demand: None,
            rate: DEFAULT_RATE,
            capacity: DEFAULT_CAPACITY,
        }
    }
}

impl AcmeBuilder {
    /// Adds names, each of which gets a certificate of its own. An international name must be in its
    /// `xn--` form. A wildcard, such as `*.example.com`, needs a [`dns_provider`](Self::dns_provider).
    pub fn domains(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.domains.extend(names.into_iter().map(|name| name.as_ref().to_owned()));
        self
    }

    /// Tells the CA that you agree to its terms of service, which its directory links to.
    pub fn agree_to_terms(self) -> Self {
        Self { has_agreed: true, ..self }
    }

    /// Adds a URL at which the CA can reach you, such as `mailto:admin@example.com`. The URL is
    /// sent only when the account is made.
    pub fn contact(mut self, url: impl Into<String>) -> Self {
        self.contacts.push(url.into());
        self
    }

    /// Binds a new account to one that you have with the CA (section 7.3.4). `hmac_key` is in
    /// base64url, as CAs give it.
    pub fn external_account(self, key_id: impl Into<String>, hmac_key: impl Into<String>) -> Self {
        Self { external_account: Some((key_id.into(), hmac_key.into().into())), ..self }
    }

    /// Orders certificates of a profile that the CA lists, such as one for six days.
    pub fn profile(self, name: impl Into<String>) -> Self {
        Self { profile: Some(name.into()), ..self }
    }

    /// Verifies the CA's own HTTPS server against `roots`, in place of the system's.
    pub fn directory_roots(self, roots: Roots) -> Self {
        Self { tls: self.tls.roots(roots), ..self }
    }

    /// Sets the challenge for all names but wildcards, which always use dns-01. The default is
    /// tls-alpn-01.
    pub fn challenge(self, challenge: Challenge) -> Self {
        Self { challenge, ..self }
    }

    /// Sets the provider that dns-01 needs.
    pub fn dns_provider(self, provider: impl DnsProvider) -> Self {
        Self { dns: Some(Box::new(provider)), ..self }
    }

    /// Also serves each name that a client asks for and `is_allowed` allows. The first handshake
    /// waits for the certificate.
    ///
    /// Any client can have the hook called, with any valid host name in lower case, so keep it
    /// cheap. The hook is asked when a name is not in the cache, and again before each renewal.
    pub fn on_demand<F>(self, is_allowed: impl Fn(String) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<bool, BoxError>> + Send + 'static,
    {
        Self { on_demand: Some(Box::new(move |name| Box::pin(is_allowed(name)))), ..self }
    }

    /// Allows `attempts` in any `period` for [`on_demand`](Self::on_demand) names that have no
    /// certificate yet, over all servers that share the store. The default is 20 in 15 minutes.
    pub fn on_demand_rate(self, attempts: usize, period: Duration) -> Self {
        Self { rate: Rate { attempts, period }, ..self }
    }

    /// Sets how many [`on_demand`](Self::on_demand) names are kept in memory and renewed. The least
    /// recently used name is dropped, and is read from the store when a client next asks for it.
    /// The default is 1,000.
    pub fn on_demand_capacity(self, names: usize) -> Self {
        Self { capacity: names, ..self }
    }

    /// Starts the background tasks, and waits for neither the store nor the CA. Without
    /// `directory_roots`, the call blocks while it reads the system's roots.
    ///
    /// # Errors
    /// If the options cannot work, the system's roots are needed and there are none, or this is called
    /// outside a Tokio runtime.
    pub fn start(self) -> io::Result<Acme> {
        let names = self.names()?;
        self.check(&names).map_err(invalid)?;
        let runtime = Handle::try_current().map_err(io::Error::other)?;
        let external_account = self.external_account.map(external_account).transpose()?;
        let registration = Registration { contacts: self.contacts, external_account };
        let settings = Settings {
            records: Arc::new(Records::new(self.store, &self.directory_url)),
            ca: Ca::new(self.directory_url, registration, self.tls.build()?),
            challenge: self.challenge,
            dns: self.dns,
            profile: self.profile,
            order_slots: Semaphore::new(MAX_CONCURRENT_ORDERS),
        };
        let policy = self.on_demand.map(|hook| Arc::new(Policy { hook, rate: self.rate }));
        let on_demand = policy.map(|policy| (policy, Cache::new(self.capacity)));
        Ok(Acme::start(settings, names, on_demand, runtime))
    }

    fn names(&self) -> io::Result<BTreeSet<Name>> {
        let parse = |text: &String| {
            Name::parse(text).ok_or_else(|| invalid(format!("{text:?} is not a valid host name")))
        };
        self.domains.iter().map(parse).collect()
    }

    fn check(&self, names: &BTreeSet<Name>) -> Result<(), &'static str> {
        if !self.has_agreed {
            return Err("the CA's terms of service need `agree_to_terms`");
        }
        // Section 6.1 requires HTTPS.
        if !self.directory_url.parse::<Uri>().is_ok_and(|url| url.scheme_str() == Some("https")) {
            return Err("the CA's directory must be a URL that starts with https://");
        }
        if names.is_empty() && self.on_demand.is_none() {
            return Err("there are no `domains`, and no `on_demand` hook");
        }
        let needs_dns = self.challenge == Challenge::Dns01 || names.iter().any(Name::is_wildcard);
        if needs_dns && self.dns.is_none() {
            return Err("dns-01, which every wildcard uses, needs a `dns_provider`");
        }
        if self.capacity == 0 || self.rate.period.is_zero() {
            return Err("`on_demand_capacity` and the period of `on_demand_rate` cannot be zero");
        }
        Ok(())
    }
}

fn external_account((key_id, key): (String, Zeroizing<String>)) -> io::Result<ExternalAccount> {
    match BASE64_URL_SAFE_NO_PAD.decode(key.trim().trim_end_matches('=')).map(Zeroizing::new) {
        Ok(key) if !key.is_empty() => {
            Ok(ExternalAccount { key_id, key: hmac::Key::new(hmac::HMAC_SHA256, &key) })
        }
        _ => Err(invalid("the external account's key is not base64url")),
    }
}

fn invalid(problem: impl Into<BoxError>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, problem)
}

impl fmt::Debug for AcmeBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AcmeBuilder")
            .field("directory_url", &self.directory_url)
            .field("domains", &self.domains)
            .field("challenge", &self.challenge)
            .finish_non_exhaustive()
    }
}
