//! A client's part in Encrypted Client Hello (RFC 9849 section 6).

mod outer;

use self::outer::{Outer, SHARED, padded_len};
use super::Client;
use super::hello::{EncodedHello, Hello};
use super::offer::Offer;
use crate::crypto::hpke::{Aead, Kem, KemKey, TAG_LEN};
use crate::crypto::{HashAlgorithm, constant_time_eq};
use crate::ech::MAX_NAME_LEN;
use crate::error::{Result, Violation};
use crate::info::EchStatus;
use crate::keys::{Confirming, Transcript};
use crate::pki::ServerName;
use crate::wire::{INNER_MARK, Message, OuterEch, ServerHello, compress_inner, with_zeros};

pub(super) enum Ech {
    NotOffered,
    /// The body of the GREASE extension, which a second hello repeats (RFC 9849 section 6.2.1).
    Greased(Vec<u8>),
    Offered(Box<Outer>),
    Accepted(Box<Outer>),
    Rejected(Box<Outer>),
}

/// What the handshake goes on with once the server has answered the outer hello.
pub(super) struct Rejection {
    pub(super) hello: EncodedHello,
    pub(super) random: [u8; 32],
    pub(super) public_name: ServerName,
}

impl Ech {
    pub(super) fn new(client: &Client, offer: &Offer) -> Result<Self> {
        let config = &client.config;
        Ok(match &config.ech {
            Some(list) => {
                Self::Offered(Box::new(Outer::new(list, offer, &*config.settings.provider)?))
            }
            None if config.options.ech_grease => Self::Greased(grease(offer.hello(client)?)?),
            None => Self::NotOffered,
        })
    }

    /// Gives the hello that the transcript takes. [`on_wire`](Self::on_wire) gives what to send.
    pub(super) fn encode(
        &mut self,
        hello: Hello<'_>,
        earlier: Option<&Transcript>,
    ) -> Result<EncodedHello> {
        match self {
            Self::NotOffered => hello.encode(earlier),
            Self::Greased(extension) => Hello { ech: Some(extension), ..hello }.encode(earlier),
            Self::Offered(outer) | Self::Accepted(outer) => {
                let hello = as_inner(hello);
                let inner = hello.encode(earlier)?;
                outer.seal(&hello, &inner.bytes)?;
                Ok(inner)
            }
            Self::Rejected(outer) => outer.repeat(&hello),
        }
    }

    pub(super) fn on_wire<'a>(&'a self, hello: &'a EncodedHello) -> &'a [u8] {
        match self {
            Self::Offered(outer) | Self::Accepted(outer) => &outer.sent.bytes,
            Self::NotOffered | Self::Greased(_) | Self::Rejected(_) => &hello.bytes,
        }
    }

    /// Whether the server's next hello says which of ours it answers.
    pub(super) fn awaits_signal(&self) -> bool {
        matches!(self, Self::Offered(_) | Self::Accepted(_))
    }

    /// Records whether the server confirmed ECH, and gives the outer hello if it has just rejected
    /// it. A ServerHello may not take back the acceptance in a HelloRetryRequest (RFC 9849 section
    /// 6.1.5).
    pub(super) fn settle(&mut self, is_confirmed: bool) -> Result<Option<Rejection>, Violation> {
        let mut rejection = None;
        *self = match std::mem::replace(self, Self::NotOffered) {
            Self::Offered(outer) if is_confirmed => Self::Accepted(outer),
            Self::Offered(outer) => {
                rejection = Some(Rejection {
                    hello: outer.sent.clone(),
                    random: outer.random,
                    public_name: outer.public_name().clone(),
                });
                Self::Rejected(outer)
            }
            Self::Accepted(_) if !is_confirmed => return Err(Violation::EchRetracted),
            settled => settled,
        };
        Ok(rejection)
    }

    /// A second hello offers only the keys that fit the server's suite, and the decoys follow.
    pub(super) fn retain_decoys(&mut self, hash: HashAlgorithm) {
        if let Self::Offered(outer) | Self::Accepted(outer) | Self::Rejected(outer) = self {
            outer.retain_decoys(hash);
        }
    }

    pub(super) fn status(&self) -> EchStatus {
        match self {
            Self::NotOffered => EchStatus::NotOffered,
            Self::Greased(_) => EchStatus::Greased,
            Self::Accepted(_) => EchStatus::Accepted,
            Self::Offered(_) | Self::Rejected(_) => EchStatus::Rejected,
        }
    }
}

/// Whether `message`, which parses as `hello`, answers the inner hello (RFC 9849 section 6.1.4).
/// `transcript` is what would come before it if so.
pub(super) fn is_confirmed(
    hello: &ServerHello<'_>,
    message: &Message<'_>,
    hash: HashAlgorithm,
    inner_random: &[u8; 32],
    transcript: Transcript,
) -> Result<bool> {
    let Some(signal) = hello.ech_confirmation()? else { return Ok(false) };
    let carrier =
        if hello.is_retry() { Confirming::HelloRetryRequest } else { Confirming::ServerHello };
    let blank = with_zeros(message.bytes, signal);
    Ok(constant_time_eq(&carrier.signal(hash, inner_random, transcript, &blank)?, signal))
}

/// The inner hello is padded by its own rule, so `pad_client_hello` is left to the outer one.
fn as_inner(hello: Hello<'_>) -> Hello<'_> {
    Hello { ech: Some(INNER_MARK), min_len: 0, ..hello }
}

/// Makes an extension that looks as if it hid `hello` (RFC 9849 section 6.2.1).
fn grease(hello: Hello<'_>) -> Result<Vec<u8>> {
    let (provider, hello) = (&*hello.config.settings.provider, as_inner(hello));
    let encoded = compress_inner(&hello.encode(None)?.bytes, SHARED)?;
    let mut payload = vec![0; padded_len(encoded.len(), &hello, MAX_NAME_LEN) + TAG_LEN];
    provider.fill_random(&mut payload)?;
    let [config_id, pick] = provider.random()?;
    outer::extension_body(OuterEch {
        suite: Aead::ALL[usize::from(pick) % Aead::ALL.len()].suite(),
        config_id,
        enc: KemKey::ephemeral(Kem::X25519, provider)?.public(),
        payload: &payload,
    })
}
