//! START and RECVD_CH: from a ClientHello to a retry, or to the choices for our flight.

use std::sync::Arc;

use super::choose::{self, Exchange};
use super::ech;
use super::flight::Flight;
use super::psk::Found;
use super::request::Request;
use super::retry::{CookieBinding, Retry};
use crate::config::ServerConfig;
use crate::crypto::{CipherSuite, Group};
use crate::error::{Negotiable, Result, Violation};
use crate::handshake::{Channel, EarlyDataPolicy, State, Step};
use crate::hello::Decryption;
use crate::keys::Transcript;
use crate::limits::MIN_SKIPPED_EARLY_DATA;
use crate::record::ReadLevel;
use crate::session::PskMode;
use crate::wire::{Extension, Message};

pub(super) struct WaitClientHello {
    config: ServerConfig,
    policy: EarlyDataPolicy,
    /// Whether the first hello offered early data, if this waits for the second.
    offered_early_data: bool,
    retry: Retried,
    /// What decrypts the second hello. A cookie cannot carry it, because a client may return the
    /// cookie in the inner hello alone (RFC 9849 section 6.1.5).
    ech: Option<Arc<Decryption>>,
}

enum Retried {
    No,
    Kept(Retry),
    InCookie(CookieBinding),
}

impl WaitClientHello {
    pub(super) fn first(config: ServerConfig, policy: EarlyDataPolicy) -> Self {
        Self { config, policy, offered_early_data: false, retry: Retried::No, ech: None }
    }
}

impl State for WaitClientHello {
    fn handle(self: Box<Self>, message: &Message<'_>, channel: &mut Channel) -> Result<Step> {
        let Self { config, policy, offered_early_data, retry, ech } = *self;
        let ServerConfig { settings, options } = &config;
        let hello = match retry {
            Retried::No => ech::first_hello(&config, message, channel.routed_hello.take())?,
            Retried::Kept(_) | Retried::InCookie(_) => ech::second_hello(message, ech)?,
        };
        choose::check_version(&hello)?;
        let has_early_data = hello.wire.extensions.contains(Extension::EarlyData);
        let skip = has_early_data.then(|| options.early_data_limit.max(MIN_SKIPPED_EARLY_DATA));
        channel.read_at(ReadLevel::AfterClientHello { skip })?;
        hello.wire.check_tls13()?;
        tracing::debug!(server_name = hello.server_name(), "received ClientHello");
        if options.require_server_name && hello.name.is_none() {
            return Err(Negotiable::MissingServerName
                .failed("the client sent no DNS name, and we require one"));
        }

        let (suites, earlier) = match retry {
            Retried::No => (choose::suites(settings, &hello)?, None),
            Retried::Kept(retry) => (vec![retry.suite], Some(retry.resume(&hello, None)?)),
            Retried::InCookie(binding) => {
                let cookie = hello.wire.cookie().ok_or(Violation::MissingCookie)?;
                let retry = Retry::open(&config, &hello, cookie, &binding)?;
                (vec![retry.suite], Some(retry.resume(&hello, Some(cookie))?))
            }
        };
        let (best_suite, exchange) = (suites[0], choose::exchange(settings, &hello)?);
        let trust = settings.trust();
        let request = Request {
            alpn: choose::alpn(settings, &hello)?,
            binding: config.binding(hello.name.as_ref(), trust.as_ref()),
            psk_mode: choose::psk_mode(settings, &hello, exchange),
            retried: earlier.is_some(),
            offered_early_data: offered_early_data || has_early_data,
            config,
            hello,
            trust,
            exchange,
            policy,
        };
        Step::after(request.find_psk(suites), channel, move |found, channel| {
            let found = found?;
            let suite = found.as_ref().map_or(best_suite, |found| found.suite);
            let earlier = earlier.unwrap_or_else(|| Transcript::new(suite.hash()));
            negotiate(request, suite, found, earlier, channel)
        })
    }
}

/// Settles the key exchange and our proof. `transcript` holds what came before the hello.
fn negotiate(
    request: Request,
    suite: CipherSuite,
    found: Option<Found>,
    mut transcript: Transcript,
    channel: &mut Channel,
) -> Result<Step> {
    let group = match request.exchange {
        _ if found.is_some() && request.psk_mode == Some(PskMode::DangerousWithoutKeyExchange) => {
            None
        }
        Exchange::WithShare(group) => Some(group),
        Exchange::NeedsRetry(group) => return send_retry(request, suite, group, channel),
        Exchange::Impossible => {
            return Err(choose::no_common_group(&request.config.settings, &request.hello));
        }
    };
    let proof = match found {
        Some(found) => request.prove_by_psk(found, &transcript)?,
        None => request.prove_by_certificate()?,
    };
    transcript.add(request.hello.wire.bytes());
    Step::after(proof, channel, move |proof, channel| {
        Flight::new(request, suite, group, proof?, transcript)?.send(channel)
    })
}

fn send_retry(
    request: Request,
    suite: CipherSuite,
    group: Group,
    channel: &mut Channel,
) -> Result<Step> {
    let Request { config, hello, offered_early_data, .. } = request;
    let retry = Retry::new(suite, group, &hello, &*config.settings.provider)?;
    let (cookie, binding) = retry.seal(&config, &hello)?.unzip();
    channel.send_now(&retry.request(&hello, cookie.as_deref())?)?;
    if !hello.wire.session_id().is_empty() {
        channel.owe_change_cipher_spec();
        channel.send_owed_change_cipher_spec();
    }
    tracing::debug!(%group, "sent HelloRetryRequest");
    let retry = binding.map_or(Retried::Kept(retry), Retried::InCookie);
    Step::wait(WaitClientHello {
        config,
        policy: EarlyDataPolicy::Refuse,
        offered_early_data,
        retry,
        ech: hello.ech,
    })
}
