//! A server's part in Encrypted Client Hello (RFC 9849 section 7). The other states see only the
//! hello that this module gives them.

use std::sync::Arc;

use crate::config::{RetryCookie, ServerConfig};
use crate::crypto::{HashAlgorithm, sha256};
use crate::ech::{Acceptance, EchKey, decrypt};
use crate::error::{Result, UsageError};
use crate::hello::{ClientHello, Decryption, Outcome};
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
            Some((acceptance, inner)) => ClientHello::new(
                inner,
                Some(self.decryption(&hello, Outcome::Accepted(acceptance))),
            ),
            None => self.rejected(hello, current),
        })
    }

    fn rejected(&self, hello: ClientHello, current: &EchKey) -> ClientHello {
        let outcome = Outcome::Rejected { retry_configs: current.config_list().clone() };
        ClientHello { ech: Some(self.decryption(&hello, outcome)), ..hello }
    }

    fn decryption(&self, outer: &ClientHello, outcome: Outcome) -> Arc<Decryption> {
        Arc::new(Decryption {
            outcome,
            outer_digest: sha256([outer.wire.bytes()]),
            cookie_sealer: (self.options.retry_cookie == RetryCookie::Always)
                .then(|| Arc::clone(&self.options.sealer)),
        })
    }
}

fn acceptance(hello: &ClientHello) -> Option<&Acceptance> {
    match &hello.ech.as_ref()?.outcome {
        Outcome::Accepted(acceptance) => Some(acceptance),
        Outcome::Rejected { .. } => None,
    }
}

/// `routed` is what the application has already made of `message`. That hello is served as it
/// stands, so that no client is routed by one name and served under another.
pub(super) fn first_hello(
    config: &ServerConfig,
    message: &Message<'_>,
    routed: Option<ClientHello>,
) -> Result<ClientHello> {
    let Some(hello) = routed else { return config.decrypt_hello(ClientHello::parse(message)?) };
    let is_same = match &hello.ech {
        Some(decryption) => decryption.outer_digest == sha256([message.bytes]),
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
             them to the listener's own acceptor, or to the one on which `read_hello` is called"
        );
        // A rejection without retry configurations tells the client to stop hiding the name (RFC
        // 9849 section 6.1.6).
        return Ok(config.rejected(hello, current));
    }
    Ok(hello)
}

/// The first hello's outcome stands, even if the keys have changed since (RFC 9849 section 7.1.1).
pub(super) fn second_hello(
    message: &Message<'_>,
    first: Option<Arc<Decryption>>,
) -> Result<ClientHello> {
    let outer = ParsedHello::parse(message)?;
    let hello = match first.as_ref().map(|first| &first.outcome) {
        Some(Outcome::Accepted(acceptance)) => acceptance.decrypt_second(&outer)?,
        Some(Outcome::Rejected { .. }) | None => outer,
    };
    Ok(ClientHello::new(hello, first))
}

/// Confirms ECH in a HelloRetryRequest, if we accepted it. `transcript` ends with the first hello.
pub(super) fn confirm_retry(
    hello: &ClientHello,
    hash: HashAlgorithm,
    transcript: Transcript,
    fields: &mut ServerHelloFields<'_>,
) -> Result<()> {
    if acceptance(hello).is_none() {
        return Ok(());
    }
    let mut blank = Vec::new();
    fields.ech_confirmation = Some(Confirmation::default());
    Writer::append(&mut blank, |w| fields.write(w))?;
    let signal = Confirming::HelloRetryRequest.signal(hash, &hello.wire.random, transcript, &blank);
    fields.ech_confirmation = Some(signal?);
    Ok(())
}

/// Confirms ECH at the end of ServerHello's `random`, if we accepted it. `transcript` ends with
/// `hello`.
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
    match &hello.ech.as_ref()?.outcome {
        Outcome::Rejected { retry_configs } if hello.wire.ech().is_some() => {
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
