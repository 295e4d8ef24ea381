//! The newAccount request (section 7.3).
//!
//! instant-acme sends contacts and an external account only with a key that it makes during the
//! call, and that a crash would lose. So this one request is signed here, with a stored key.

use aws_lc_rs::hmac;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{Request, Response};
use serde_json::{Value, json};

use super::http::{Http, request};
use super::{Directory, MAX_BAD_NONCES};
use crate::failure::{Failure, Result};
use crate::records::StoredKey;

/// What the CA is told of a new account. A `Registration` exists only once the user has agreed to
/// the terms.
pub(crate) struct Registration {
    pub(crate) contacts: Vec<String>,
    pub(crate) external_account: Option<ExternalAccount>,
}

pub(crate) struct ExternalAccount {
    pub(crate) key_id: String,
    pub(crate) key: hmac::Key,
}

impl Registration {
    /// Gives the account's URL.
    pub(super) async fn send(
        &self,
        http: &Http,
        directory: &Directory,
        key: &EcdsaKeyPair,
    ) -> Result<String> {
        let (url, jwk) = (&directory.new_account, jwk(key));
        let payload = self.payload(url, &jwk)?;
        let mut response = http.send(request(Request::head(&directory.new_nonce), vec![])?).await?;
        for _ in 0..MAX_BAD_NONCES {
            // Section 6.5: a retry uses the nonce that came with the refusal.
            let nonce = header(&response, "Replay-Nonce")?;
            let protected = json!({ "alg": "ES256", "jwk": jwk, "nonce": nonce, "url": url });
            let body =
                jws(&protected, &payload, |input| key.sign(&SystemRandom::new(), input).ok())?;
            let head = Request::post(url).header(CONTENT_TYPE, "application/jose+json");
            response = http.send(request(head, body.to_string().into())?).await?;
            if response.status().is_success() {
                return header(&response, "Location");
            }
        }
        Err(Failure::temporary("the CA rejects every nonce"))
    }

    fn payload(&self, url: &str, jwk: &Value) -> Result<Value> {
        let mut payload = json!({ "termsOfServiceAgreed": true });
        if !self.contacts.is_empty() {
            payload["contact"] = json!(self.contacts);
        }
        // Section 7.3.4: the external account's key signs ours, with no nonce.
        if let Some(ExternalAccount { key_id, key }) = &self.external_account {
            let protected = json!({ "alg": "HS256", "kid": key_id, "url": url });
            payload["externalAccountBinding"] =
                jws(&protected, jwk, |input| Some(hmac::sign(key, input)))?;
        }
        Ok(payload)
    }
}

pub(super) fn key_pair(key: &StoredKey) -> Option<EcdsaKeyPair> {
    EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &key.pkcs8()).ok()
}

/// The public key is an uncompressed point: one byte of form, and then both coordinates.
fn jwk(key: &EcdsaKeyPair) -> Value {
    let (x, y) = key.public_key().as_ref()[1..].split_at(32);
    json!({ "crv": "P-256", "kty": "EC", "x": encode(x), "y": encode(y) })
}

/// Section 6.2 asks for the flattened JSON form of a JWS.
fn jws<S: AsRef<[u8]>>(
    protected: &Value,
    payload: &Value,
    sign: impl FnOnce(&[u8]) -> Option<S>,
) -> Result<Value> {
    let (protected, payload) = (encode(protected.to_string()), encode(payload.to_string()));
    let signature = sign(format!("{protected}.{payload}").as_bytes())
        .ok_or_else(|| Failure::temporary("the account's key failed to sign"))?;
    Ok(json!({ "protected": protected, "payload": payload, "signature": encode(signature) }))
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn header(response: &Response<Bytes>, name: &str) -> Result<String> {
    let value = response.headers().get(name).and_then(|value| value.to_str().ok());
    let missing = || Failure::temporary(format_args!("the CA's answer has no {name}"));
    value.map(str::to_owned).ok_or_else(missing)
}
