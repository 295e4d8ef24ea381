//! `tls13-acme`, and its store on Redis.

use std::convert::Infallible;
use std::fmt::Debug;
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use hyper::{Request, Response};
use tls13_acme::{
    Acme, AcmeBuilder, Challenge, DirectoryStore, DnsProvider, Http01, Status, Store,
};
use tls13_redis::RedisStore;
use tokio_tls13::{
    AcceptorBuilder, BoxError, Certificate, ClientHello, IdentityResolver, ListenerBuilder, Roots,
    Route,
};

use crate::pins::{Async, Plain, Shared};

struct Own;

impl Store for Own {
    async fn get(&self, _key: &str) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(None)
    }

    async fn put(&self, _key: &str, _value: &[u8]) -> Result<(), BoxError> {
        Ok(())
    }

    async fn delete(&self, _key: &str) -> Result<(), BoxError> {
        Ok(())
    }

    async fn lock(&self, _key: &str, _owner: &str, _lifetime: Duration) -> Result<bool, BoxError> {
        Ok(true)
    }

    async fn unlock(&self, _key: &str, _owner: &str) -> Result<(), BoxError> {
        Ok(())
    }
}

impl DnsProvider for Own {
    async fn add_txt(&self, _name: &str, _value: &str) -> Result<(), BoxError> {
        Ok(())
    }

    async fn remove_txt(&self, _name: &str, _value: &str) -> Result<(), BoxError> {
        Ok(())
    }
}

fn on_demand<F: Async<Result<bool, BoxError>> + 'static>(
    builder: AcmeBuilder,
    is_allowed: impl Fn(String) -> F + Send + Sync + 'static,
) -> AcmeBuilder {
    builder.on_demand(is_allowed)
}

methods! {
    Acme => {
        fn builder(directory_url: impl Into<String>, store: impl Store) -> AcmeBuilder;
        fn listener(&self, acceptor: AcceptorBuilder) -> io::Result<ListenerBuilder>;
        fn route(&self, hello: &ClientHello) -> impl Async<Result<Route, BoxError>>;
        fn http_01(&self) -> Http01;
        fn status(&self) -> Vec<Status>;
    }
    AcmeBuilder => {
        fn domains(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self;
        fn agree_to_terms(self) -> Self;
        fn contact(self, url: impl Into<String>) -> Self;
        fn external_account(self, key_id: impl Into<String>, hmac_key: impl Into<String>) -> Self;
        fn profile(self, name: impl Into<String>) -> Self;
        fn directory_roots(self, roots: Roots) -> Self;
        fn challenge(self, challenge: Challenge) -> Self;
        fn dns_provider(self, provider: impl DnsProvider) -> Self;
        fn on_demand_rate(self, attempts: usize, period: Duration) -> Self;
        fn on_demand_capacity(self, names: usize) -> Self;
        fn start(self) -> io::Result<Acme>;
    }
    Status => {
        fn name(&self) -> &str;
        fn certificate(&self) -> Option<&Certificate>;
        fn next_attempt(&self) -> Option<SystemTime>;
        fn error(&self) -> Option<&str>;
    }
    DirectoryStore => {
        fn open(path: impl AsRef<Path>) -> io::Result<Self>;
    }
}

variants! {
    Challenge => { TlsAlpn01, Http01, Dns01 }
}

implements! {
    Acme => impl Shared + Clone + IdentityResolver;
    AcmeBuilder => impl Send + Sync + Debug;
    Challenge => impl Plain + Default;
    Status => impl Shared + Clone;
    DirectoryStore, RedisStore => impl Shared + Clone + Store;
    Http01 => impl Shared + Clone + tower::Service<
        Request<()>, Response = Response<String>, Error = Infallible, Future: Send,
    >;
    Http01 => impl hyper::service::Service<
        Request<()>, Response = Response<String>, Error = Infallible, Future: Send,
    >;
}
