//! A server's part in Encrypted Client Hello (RFC 9849 section 7). The other states see only the
//! hello that this module gives them.

use std::sync::Arc;

use crate::config::ServerConfig;
use crate::crypto::{HashAlgorithm, Provider};
use crate::ech::{Acceptance, Decryption, EchKey, decrypt};
use crate::error::{Result, UsageError};
use crate::hello::ClientHello;
use crate::info::EchStatus;
use crate::keys::{Confirming, Transcript};
use crate::wire::{Confirmation, Message, ParsedHello, ServerHelloFields, Writer};

impl ServerConfig {
    /// Gives the hello that `hello` hides, if one of the [`ech_keys`](crate::Builder::ech_keys)
    /// opens it, and otherwise `hello` itself. Route by the result, and then pass it to
    /// [`Handshake::set_client_hello`](crate::Handshake::set_client_hello).
    ///
    /// # Errors
    /// If there are keys, and the client breaks a rule of RFC 9849.
    pub fn decrypt_hello(&self, hello: ClientHello) -> Result<ClientHello> {
        let (Some(extension), None) = (hello.wire.ech(), acceptance(&hello)) else {
            return Ok(hello);
        };
        let keys = self.options.ech_keys.get();
        let Some(current) = keys.first() else { return Ok(hello) };
        Ok(match decrypt(&keys, &hello.wire, extension)? {
            Some((acceptance, inner)) => {
                ClientHello::new(inner, Some(Arc::new(Decryption::Accepted(acceptance))))
            }
            None => rejected(hello, current),
        })
    }
}

fn rejected(hello: ClientHello, current: &EchKey) -> ClientHello {
    let retry_configs = current.config_list().clone();
    ClientHello { ech: Some(Arc::new(Decryption::Rejected { retry_configs })), ..hello }
}

fn acceptance(hello: &ClientHello) -> Option<&Acceptance> {
    match hello.ech.as_deref()? {
        Decryption::Accepted(acceptance) => Some(acceptance),
        Decryption::Rejected { .. } => None,
    }
}

/// `routed` is what the application has already made of `message`. It is served as it stands, so
/// that no client is routed by one name and served under another.
pub(super) fn first_hello(
    config: &ServerConfig,
    message: &Message<'_>,
    routed: Option<ClientHello>,
) -> Result<ClientHello> {
    let Some(hello) = routed else { return config.decrypt_hello(ClientHello::parse(message)?) };
    let is_same = match acceptance(&hello) {
        Some(acceptance) => acceptance.is_of(message.bytes),
        None => hello.wire.bytes() == message.bytes,
    };
    if !is_same {
        return Err(UsageError::WrongStage.into());
    }
    if hello.wire.ech().is_some()
        && hello.ech.is_none()
        && let Some(current) = config.options.ech_keys.get().first()
    {
        tracing::warn!(
            "this acceptor's ECH keys went unused, as the ClientHello was read without them; give \
             them to the listener's own acceptor, or use `ReadHello::decrypt_with`"
        );
        // A rejection without these tells the client to stop hiding the name (RFC 9849 section 6.1.6).
        return Ok(rejected(hello, current));
    }
    Ok(hello)
}

/// What outlasts a HelloRetryRequest. No cookie could carry it, because a client may return the
/// cookie in the inner hello alone.
pub(super) struct EchRetry {
    decryption: Arc<Decryption>,
    pub(super) confirmation: Confirmation,
}

impl EchRetry {
    /// `request` encodes the HelloRetryRequest with a given confirmation.
    pub(super) fn new(
        hello: &ClientHello,
        hash: HashAlgorithm,
        provider: &dyn Provider,
        request: impl FnOnce(Option<Confirmation>) -> Result<Vec<u8>>,
    ) -> Result<Option<Self>> {
        let Some(decryption) = hello.ech.clone() else { return Ok(None) };
        let confirmation = match *decryption {
            Decryption::Accepted(_) => {
                let transcript = Transcript::after_retry(hash, &hash.digest(hello.wire.bytes()));
                let (random, blank) = (&hello.wire.random, request(Some(Confirmation::default()))?);
                Confirming::HelloRetryRequest.signal(hash, random, transcript, &blank)?
            }
            // Observers then cannot tell rejection from acceptance (RFC 9849 section 10.10.4).
            Decryption::Rejected { .. } => provider.random()?,
        };
        Ok(Some(Self { decryption, confirmation }))
    }
}

/// The first hello's outcome stands, even if the keys have changed since (RFC 9849 section 7.1.1).
pub(super) fn second_hello(message: &Message<'_>, first: Option<&EchRetry>) -> Result<ClientHello> {
    let outer = ParsedHello::parse(message)?;
    let decryption = first.map(|first| Arc::clone(&first.decryption));
    let hello = match decryption.as_deref() {
        Some(Decryption::Accepted(acceptance)) => acceptance.decrypt_second(&outer)?,
        Some(Decryption::Rejected { .. }) | None => outer,
    };
    Ok(ClientHello::new(hello, decryption))
}

/// Puts the signal at the end of ServerHello's `random`, if we accepted. `transcript` runs to `hello`.
pub(super) fn confirm(
    hello: &ClientHello,
    hash: HashAlgorithm,
    transcript: &Transcript,
    fields: &mut ServerHelloFields<'_>,
) -> Result<()> {
    if acceptance(hello).is_none() {
        return Ok(());
    }
    let (start, mut blank) = (fields.random.len() - size_of::<Confirmation>(), Vec::new());
    fields.random[start..].fill(0);
    Writer::append(&mut blank, |w| fields.write(w))?;
    let signal =
        Confirming::ServerHello.signal(hash, &hello.wire.random, transcript.clone(), &blank)?;
    fields.random[start..].copy_from_slice(&signal);
    Ok(())
}

pub(super) fn retry_configs(hello: &ClientHello) -> Option<&[u8]> {
    match hello.ech.as_deref()? {
        Decryption::Rejected { retry_configs } if hello.wire.ech().is_some() => {
            Some(retry_configs.as_bytes())
        }
        _ => None,
    }
}

pub(super) fn status(hello: &ClientHello) -> EchStatus {
    match (acceptance(hello), hello.wire.ech()) {
        (Some(_), _) => EchStatus::Accepted,
        (None, Some(_)) => EchStatus::Rejected,
        (None, None) => EchStatus::NotOffered,
    }
}
