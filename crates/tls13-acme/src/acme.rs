//! The handle through which a server gets its certificates.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, io};

use tokio::runtime::Handle;
use tokio::sync::watch::Receiver;
use tokio_tls13::{
    AcceptorBuilder, Alert, BoxError, ClientHello, Identity, IdentityResolver, ListenerBuilder,
    Route, TlsListener,
};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::challenge::{Http01, tls_alpn_01};
use crate::name::Name;
use crate::on_demand::{Cache, Policy};
use crate::renewal::Renewal;
use crate::settings::Settings;
use crate::status::Status;

/// Certificates that are obtained and renewed in the background, until the last clone is dropped.
///
/// `Acme` is an [`IdentityResolver`]. A handshake for a name that has no certificate yet waits for
/// it, within the handshake's deadline, or fails at once with the reason why there is none. For any
/// other name, or none, the acceptor's own identities are used.
#[derive(Clone)]
pub struct Acme(Arc<Inner>);

struct Inner {
    tasks: Tasks,
    configured: BTreeMap<Name, Receiver<Status>>,
    on_demand: Option<(Arc<Policy>, Cache)>,
    _stop_on_drop: DropGuard,
}

struct Tasks {
    settings: Arc<Settings>,
    runtime: Handle,
    stop: CancellationToken,
}

impl Tasks {
    fn start(&self, name: Name, on_demand: Option<Arc<Policy>>) -> Receiver<Status> {
        let (renewal, status) = Renewal::new(Arc::clone(&self.settings), on_demand, name);
        self.runtime.spawn(self.stop.clone().run_until_cancelled_owned(renewal.run()));
        status
    }
}

impl Acme {
    pub(crate) fn start(
        settings: Settings,
        names: impl IntoIterator<Item = Name>,
        on_demand: Option<(Arc<Policy>, Cache)>,
        runtime: Handle,
    ) -> Self {
        let tasks = Tasks { settings: Arc::new(settings), runtime, stop: CancellationToken::new() };
        let configured =
            names.into_iter().map(|name| (name.clone(), tasks.start(name, None))).collect();
        let _stop_on_drop = tasks.stop.clone().drop_guard();
        Self(Arc::new(Inner { tasks, configured, on_demand, _stop_on_drop }))
    }

    /// Starts to build a listener that serves these certificates with `acceptor`'s other options,
    /// and that answers tls-alpn-01. Bind it straight away, since the CA will soon call.
    ///
    /// # Errors
    /// If the acceptor cannot be built.
    pub fn listener(&self, acceptor: AcceptorBuilder) -> io::Result<ListenerBuilder> {
        let (acceptor, acme) = (acceptor.identity_resolver(self.clone()).build()?, self.clone());
        Ok(TlsListener::builder(acceptor).route(move |hello, _peer| {
            let acme = acme.clone();
            async move { acme.route(&hello).await }
        }))
    }

    /// Tells what to do with a client, for an accept loop of your own. [`listener`](Self::listener)
    /// does this for you.
    ///
    /// A client that offers `acme-tls/1` gets [`Route::AcceptAndClose`] if a challenge is open for
    /// its name, and otherwise [`Route::Refuse`]. Any other gets [`Route::Default`].
    ///
    /// # Errors
    /// If the store fails.
    pub async fn route(&self, hello: &ClientHello) -> Result<Route, BoxError> {
        if !tls_alpn_01::is_offered(hello) {
            return Ok(Route::Default);
        }
        let acceptor = match hello.server_name().and_then(Name::parse) {
            Some(name) if tls_alpn_01::is_all_that_is_offered(hello) => {
                tls_alpn_01::acceptor(&name, &self.0.tasks.settings.records).await?
            }
            _ => None,
        };
        Ok(acceptor.map_or(Route::Refuse(Alert::NO_APPLICATION_PROTOCOL), Route::AcceptAndClose))
    }

    /// Gives the service that answers [`Challenge::Http01`](crate::Challenge::Http01).
    pub fn http_01(&self) -> Http01 {
        Http01(Arc::clone(&self.0.tasks.settings.records))
    }

    /// Gives the state of each configured name, and of each that is cached for
    /// [`on_demand`](crate::AcmeBuilder::on_demand), in the order of their names. The call does not
    /// wait.
    pub fn status(&self) -> Vec<Status> {
        let mut all: Vec<_> =
            self.0.configured.values().map(|status| status.borrow().clone()).collect();
        all.extend(self.0.on_demand.iter().flat_map(|(_, cache)| cache.statuses()));
        all.sort_by(|one, other| one.name.cmp(&other.name));
        all
    }

    async fn find(&self, host: &str) -> Result<Option<Receiver<Status>>, BoxError> {
        let Inner { tasks, configured, on_demand, .. } = &*self.0;
        let wildcard = || configured.get(format!("*.{}", host.split_once('.')?.1).as_str());
        if let Some(status) = configured.get(host).or_else(wildcard) {
            return Ok(Some(status.clone()));
        }
        let (Some((policy, cache)), Some(name)) = (on_demand, Name::parse(host)) else {
            return Ok(None);
        };
        if let Some(status) = cache.get(&name) {
            return Ok(Some(status));
        }
        if name.is_wildcard() || !policy.allows(&name).await? {
            return Ok(None);
        }
        Ok(Some(cache.get_or_start(&name, || tasks.start(name.clone(), Some(Arc::clone(policy))))))
    }
}

impl IdentityResolver for Acme {
    async fn resolve(&self, hello: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        if tls_alpn_01::is_offered(hello) {
            return Err("a client offers acme-tls/1, and `Acme::route` was not asked".into());
        }
        let Some(host) = hello.server_name() else { return Ok(Vec::new()) };
        let Some(mut status) = self.find(host).await? else { return Ok(Vec::new()) };
        // If the renewal task has ended, its last status is used.
        _ = status.wait_for(Status::is_settled).await;
        let status = status.borrow();
        match &status.identity {
            Some(identity) => Ok(vec![identity.clone()]),
            None => {
                let reason = status.error().unwrap_or("its task has ended");
                Err(format!("there is no certificate for {}: {reason}", status.name).into())
            }
        }
    }
}

impl fmt::Debug for Acme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let domains: Vec<_> = self.0.configured.keys().map(Name::as_str).collect();
        f.debug_struct("Acme").field("domains", &domains).finish_non_exhaustive()
    }
}
