//! The store's keys, and the envelope of its values. docs/reference/formats.md describes both.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::KeyPair;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::failure::{Failure, Result};
use crate::name::Name;
use crate::store::AnyStore;
use crate::{Boxed, hex_digest};

const VERSION: u32 = 1;
const STORE_TIMEOUT: Duration = Duration::from_secs(10);

/// A record's place under its CA.
#[derive(Clone, Copy)]
pub(crate) enum Key<'a> {
    Account,
    Certificate(&'a Name),
    Progress(&'a Name),
    RenewalInfo(&'a Name),
    TlsAlpn01(&'a Name),
    Http01 { token: &'a str },
    OnDemand,
}

/// The records of one CA.
pub(crate) struct Records {
    store: Box<dyn AnyStore>,
    /// The prefix keeps a staging CA's certificates apart from those of a real one.
    prefix: String,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    record: T,
}

impl Records {
    pub(crate) fn new(store: Box<dyn AnyStore>, directory_url: &str) -> Self {
        Self { store, prefix: hex_digest(directory_url)[..16].to_owned() }
    }

    /// A record that cannot be read is an error, so that it is never overwritten.
    pub(crate) async fn get<T: DeserializeOwned>(&self, key: Key<'_>) -> Result<Option<T>> {
        let path = self.path(key);
        let Some(bytes) = in_time(self.store.get(&path)).await?.map(Zeroizing::new) else {
            return Ok(None);
        };
        // serde's messages quote the input, which may be a key.
        let damaged = |_| self.damaged(key, "it does not parse");
        let peeked: Versioned<serde::de::IgnoredAny> =
            serde_json::from_slice(&bytes).map_err(damaged)?;
        if peeked.version != VERSION {
            return Err(Failure::temporary(format_args!(
                "the record {path} has version {}, and this release reads only {VERSION}",
                peeked.version
            )));
        }
        Ok(Some(serde_json::from_slice::<Versioned<T>>(&bytes).map_err(damaged)?.record))
    }

    pub(crate) async fn put(&self, key: Key<'_>, record: &(impl Serialize + Sync)) -> Result<()> {
        // A buffer that grew would leave copies of a key behind.
        let mut bytes = Zeroizing::new(Vec::with_capacity(32 * 1024));
        serde_json::to_writer_pretty(&mut *bytes, &Versioned { version: VERSION, record })
            .map_err(Failure::temporary)?;
        in_time(self.store.put(&self.path(key), &bytes)).await
    }

    pub(crate) async fn delete(&self, key: Key<'_>) -> Result<()> {
        in_time(self.store.delete(&self.path(key))).await
    }

    pub(crate) async fn lock(&self, key: Key<'_>, owner: &str, lifetime: Duration) -> Result<bool> {
        in_time(self.store.lock(&format!("locks/{}", self.path(key)), owner, lifetime)).await
    }

    pub(crate) async fn unlock(&self, key: Key<'_>, owner: &str) -> Result<()> {
        in_time(self.store.unlock(&format!("locks/{}", self.path(key)), owner)).await
    }

    pub(crate) fn damaged(&self, key: Key<'_>, how: impl std::fmt::Display) -> Failure {
        let path = self.path(key);
        Failure::temporary(format_args!(
            "the record {path} is damaged ({how}); restore or delete it"
        ))
    }

    fn path(&self, key: Key<'_>) -> String {
        let prefix = &self.prefix;
        match key {
            Key::Account => format!("{prefix}/account"),
            Key::Certificate(name) => format!("{prefix}/certificates/{}", name.in_key()),
            Key::Progress(name) => format!("{prefix}/orders/{}", name.in_key()),
            Key::RenewalInfo(name) => format!("{prefix}/renewal-info/{}", name.in_key()),
            Key::TlsAlpn01(name) => format!("{prefix}/tls-alpn-01/{}", name.in_key()),
            Key::Http01 { token } => format!("{prefix}/http-01/{}", hex_digest(token)),
            Key::OnDemand => format!("{prefix}/on-demand"),
        }
    }
}

async fn in_time<T>(call: Boxed<'_, T>) -> Result<T> {
    match tokio::time::timeout(STORE_TIMEOUT, call).await {
        Ok(outcome) => outcome.map_err(|error| Failure::caused("the store failed", &*error)),
        Err(_) => Err(Failure::temporary("the store did not answer in time")),
    }
}

/// A P-256 private key, as base64 of PKCS#8.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredKey(Zeroizing<String>);

impl StoredKey {
    pub(crate) fn generate() -> Result<Self> {
        let pair = Zeroizing::new(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?);
        Ok(Self(BASE64_STANDARD.encode(pair.serialized_der()).into()))
    }

    /// A key that is not base64 gives no bytes, which each user of the key then refuses.
    pub(crate) fn pkcs8(&self) -> Zeroizing<Vec<u8>> {
        BASE64_STANDARD.decode(&*self.0).unwrap_or_default().into()
    }
}
