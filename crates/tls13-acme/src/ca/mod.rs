//! The CA: its directory, our account with it, and its advice on renewal.

mod http;
mod register;

use std::ops::Range;
use std::time::SystemTime;

use instant_acme::{Account, CertificateIdentifier, RenewalInfo};
use serde::{Deserialize, Serialize};
use tokio_tls13::TlsConnector;

pub(crate) use self::http::Http;
pub(crate) use self::register::{ExternalAccount, Registration};
use crate::failure::{Failure, Result};
use crate::lock::Lock;
use crate::records::{Key, Records, StoredKey};
use crate::time::Time;

/// A CA that rejects half of all nonces passes this many in a row less than once in a million.
pub(crate) const MAX_BAD_NONCES: u32 = 20;

pub(crate) struct Ca {
    directory_url: String,
    registration: Registration,
    http: Http,
}

/// The entries of the directory (section 7.1.1) that instant-acme does not use for us.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Directory {
    new_nonce: String,
    new_account: String,
    renewal_info: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct AccountRecord {
    directory: String,
    key: StoredKey,
    /// The URL is `None` until the CA has answered.
    url: Option<String>,
}

/// What the CA says about one certificate (RFC 9773 section 4.2).
pub(crate) struct Advice {
    pub(crate) window: Range<Time>,
    pub(crate) ask_at: Option<Time>,
    pub(crate) explanation: Option<String>,
}

impl Ca {
    pub(crate) fn new(
        directory_url: String,
        registration: Registration,
        tls: TlsConnector,
    ) -> Self {
        Self { directory_url, registration, http: Http::new(tls) }
    }

    /// Gives the stored account, which is registered if need be, and the client that it uses.
    pub(crate) async fn account(&self, records: &Records) -> Result<(Account, Http)> {
        let (url, key) = match records.get(Key::Account).await? {
            Some(AccountRecord { url: Some(url), key, .. }) => (url, key),
            _ => Lock::take(records, Key::Account).await?.during(self.register(records)).await?,
        };
        let (http, key) = (self.http.fresh(), key.pkcs8());
        let builder = Account::builder_with_http(Box::new(http.clone()));
        match builder.from_parts(url, key.as_slice().into(), self.directory_url.clone()).await {
            Err(instant_acme::Error::KeyRejected) => Err(records.damaged(Key::Account, "its key")),
            outcome => Ok((outcome?, http)),
        }
    }

    /// The key is stored first. If we die before its URL is, the same request finds the same account
    /// again (section 7.3.1).
    async fn register(&self, records: &Records) -> Result<(String, StoredKey)> {
        let mut record = match records.get(Key::Account).await? {
            Some(AccountRecord { url: Some(url), key, .. }) => return Ok((url, key)),
            Some(record) => record,
            None => {
                let directory = self.directory_url.clone();
                let record = AccountRecord { directory, key: StoredKey::generate()?, url: None };
                records.put(Key::Account, &record).await?;
                record
            }
        };
        let key = register::key_pair(&record.key)
            .ok_or_else(|| records.damaged(Key::Account, "its key"))?;
        let http = self.http.fresh();
        let directory = http.get(&self.directory_url).await?;
        // Every name needs the account, so a limit on new accounts holds for them all.
        let outcome = self.registration.send(&http, &directory, &key).await;
        let url = outcome.inspect_err(|failure| http.hold_all(failure))?;
        record.url = Some(url.clone());
        records.put(Key::Account, &record).await?;
        tracing::info!(?url, "registered an ACME account");
        Ok((url, record.key))
    }

    /// Has the next attempt register again. The key stays, in case the CA was wrong.
    pub(crate) async fn forget_account(&self, records: &Records) -> Result<()> {
        match records.get::<AccountRecord>(Key::Account).await? {
            Some(record) => records.put(Key::Account, &AccountRecord { url: None, ..record }).await,
            None => Ok(()),
        }
    }

    /// Gives `None` if the CA has no renewal information. The request needs no account.
    pub(crate) async fn advice(&self, id: &CertificateIdentifier<'_>) -> Result<Option<Advice>> {
        let directory: Directory = self.http.fresh().get(&self.directory_url).await?;
        let Some(base) = directory.renewal_info else { return Ok(None) };
        let http = self.http.fresh();
        let info: RenewalInfo = http.get(&format!("{}/{id}", base.trim_end_matches('/'))).await?;
        let [start, end] = [info.suggested_window.start, info.suggested_window.end];
        if end <= start {
            return Err(Failure::refused("the CA's renewal window ends before it starts"));
        }
        Ok(Some(Advice {
            window: SystemTime::from(start).into()..SystemTime::from(end).into(),
            ask_at: http.take_retry_at(),
            explanation: info.explanation_url,
        }))
    }
}
