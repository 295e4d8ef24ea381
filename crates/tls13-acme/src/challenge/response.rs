//! Our response to a challenge, put where the CA will look: in DNS, or in the store, from which any
//! server answers.

use instant_acme::ChallengeHandle;
use serde::{Deserialize, Serialize};

use super::Challenge;
use super::dns_01::AnyDnsProvider;
use crate::failure::{Failure, Result};
use crate::name::Name;
use crate::records::{Key, Records};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type")]
pub(crate) enum Response {
    #[serde(rename = "tls-alpn-01")]
    TlsAlpn01 { key_authorization: String },
    #[serde(rename = "http-01")]
    Http01 { token: String, key_authorization: String },
    #[serde(rename = "dns-01")]
    Dns01 { value: String },
}

impl Response {
    pub(crate) fn to(challenge: &ChallengeHandle<'_>, kind: Challenge) -> Result<Self> {
        // Section 8.1 limits a token to base64url, and we will serve it.
        let token = challenge.token.clone();
        let is_base64url = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if token.is_empty() || !token.bytes().all(is_base64url) {
            return Err(Failure::refused("the CA's token is not base64url"));
        }
        let authorization = challenge.key_authorization();
        let key_authorization = authorization.as_str().to_owned();
        Ok(match kind {
            Challenge::TlsAlpn01 => Self::TlsAlpn01 { key_authorization },
            Challenge::Http01 => Self::Http01 { token, key_authorization },
            Challenge::Dns01 => Self::Dns01 { value: authorization.dns_value() },
        })
    }

    pub(crate) async fn publish(
        &self,
        name: &Name,
        records: &Records,
        dns: Option<&dyn AnyDnsProvider>,
    ) -> Result<()> {
        match self {
            Self::TlsAlpn01 { .. } => records.put(Key::TlsAlpn01(name), self).await,
            Self::Http01 { token, .. } => records.put(Key::Http01 { token }, self).await,
            Self::Dns01 { value } => {
                provider(dns)?.add_txt(&txt_name(name), value).await.map_err(dns_failure)
            }
        }
    }

    pub(crate) async fn withdraw(
        &self,
        name: &Name,
        records: &Records,
        dns: Option<&dyn AnyDnsProvider>,
    ) -> Result<()> {
        match self {
            Self::TlsAlpn01 { .. } => records.delete(Key::TlsAlpn01(name)).await,
            Self::Http01 { token, .. } => records.delete(Key::Http01 { token }).await,
            Self::Dns01 { value } => {
                provider(dns)?.remove_txt(&txt_name(name), value).await.map_err(dns_failure)
            }
        }
    }
}

fn txt_name(name: &Name) -> String {
    format!("_acme-challenge.{}", name.base())
}

fn provider(dns: Option<&dyn AnyDnsProvider>) -> Result<&dyn AnyDnsProvider> {
    dns.ok_or_else(|| Failure::temporary("there is no DNS provider"))
}

fn dns_failure(error: tokio_tls13::BoxError) -> Failure {
    Failure::caused("the DNS provider failed", &*error)
}
