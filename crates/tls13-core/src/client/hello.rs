//! Writing ClientHello (section 4.1.2).

use super::Client;
use super::offer::Offer;
use crate::auth::write_requirements;
use crate::crypto::HashAlgorithm;
use crate::error::Result;
use crate::keys::{Sending, Transcript};
use crate::pki::{CredentialKind, Identity};
use crate::record::RecordLimit;
use crate::wire::{Extension, HandshakeType, OCSP, TLS_1_2, TLS_1_3, Writer};

/// Also adds the hello to `transcript`, whose hash must be the first pre-shared key's.
pub(super) fn encode(
    client: &Client,
    offer: &mut Offer,
    transcript: &mut Transcript,
) -> Result<Vec<u8>> {
    let mut hello = Vec::new();
    offer.extensions = Writer::append(&mut hello, |w| {
        w.message(HandshakeType::CLIENT_HELLO, |w| {
            w.u16(TLS_1_2);
            w.bytes(&offer.random);
            w.vec8(offer.session_id());
            w.nest16(|w| w.codes(client.config.settings.suites.iter().map(|suite| suite.code())));
            w.vec8(&[0]);
            w.nest16(|w| {
                write_application_extensions(client, w);
                write_certificate_extensions(client, w);
                write_key_extensions(client, offer, w);
            });
        });
        w.extensions_written()
    })?;
    match offer.psks.first() {
        Some(first) => fill_binders(offer, first.source.hash(), transcript, &mut hello)?,
        None => transcript.add(&hello),
    }
    Ok(hello)
}

fn write_application_extensions(client: &Client, w: &mut Writer<'_>) {
    let (settings, options) = (&client.config.settings, &client.config.options);
    if let Some(name) = client.name.sni() {
        w.extension(Extension::ServerName, |w| {
            w.nest16(|w| {
                w.u8(0);
                w.vec16(name.as_bytes());
            });
        });
    }
    if !settings.alpn.is_empty() {
        w.extension(Extension::Alpn, |w| {
            w.nest16(|w| settings.alpn.iter().for_each(|protocol| w.vec8(protocol)))
        });
    }
    if let Some(code) = options.max_fragment_length {
        w.extension(Extension::MaxFragmentLength, |w| w.u8(code));
    }
    // It lets the server state its own limit, but would override `max_fragment_length`.
    if options.max_fragment_length.is_none() || settings.record_limit != RecordLimit::FULL {
        w.extension(Extension::RecordSizeLimit, |w| w.u16(settings.record_limit.size_limit()));
    }
}

fn write_certificate_extensions(client: &Client, w: &mut Writer<'_>) {
    let settings = &client.config.settings;
    write_requirements(settings, client.trust.as_ref(), w);
    if settings.request_ocsp {
        // No responders, and no extensions.
        w.extension(Extension::StatusRequest, |w| w.bytes(&[OCSP, 0, 0, 0, 0]));
    }
    for (extension, kinds) in [
        (Extension::ServerCertificateType, settings.accepted_kinds()),
        (Extension::ClientCertificateType, client.own_kinds()),
    ] {
        if kinds != [CredentialKind::X509] {
            w.extension(extension, |w| {
                w.nest8(|w| kinds.iter().for_each(|kind| w.u8(kind.code())))
            });
        }
    }
    w.flag(Extension::PostHandshakeAuth, client.config.options.post_handshake_auth);
}

/// These come last, because `pre_shared_key` must.
fn write_key_extensions(client: &Client, offer: &Offer, w: &mut Writer<'_>) {
    let settings = &client.config.settings;
    w.extension(Extension::SupportedVersions, |w| w.nest8(|w| w.u16(TLS_1_3)));
    w.extension(Extension::SupportedGroups, |w| {
        w.nest16(|w| w.codes(settings.groups.iter().map(|group| group.code())))
    });
    w.extension(Extension::KeyShare, |w| {
        w.nest16(|w| {
            for share in &offer.shares {
                w.u16(share.group().code());
                w.vec16(share.public());
            }
        });
    });
    if let Some(cookie) = &offer.cookie {
        w.extension(Extension::Cookie, |w| w.vec16(cookie));
    }
    if client.config.session_cache().is_some() || !settings.psks.is_empty() {
        w.extension(Extension::PskKeyExchangeModes, |w| {
            w.nest8(|w| settings.psk_modes.iter().for_each(|mode| w.u8(mode.code())))
        });
    }
    w.flag(Extension::EarlyData, offer.early.is_some());

    let identities_len: usize = offer.psks.iter().map(|psk| 6 + psk.source.identity().len()).sum();
    let psks_len = if offer.psks.is_empty() { 0 } else { 6 + identities_len + binders_len(offer) };
    let shortfall = client.config.options.min_hello_len.saturating_sub(w.len() + psks_len);
    if shortfall > 0 {
        w.extension(Extension::Padding, |w| w.zeros(shortfall.saturating_sub(4)));
    }
    if !offer.psks.is_empty() {
        let now = settings.clock.now();
        w.extension(Extension::PreSharedKey, |w| {
            w.nest16(|w| {
                for psk in &offer.psks {
                    w.vec16(psk.source.identity());
                    w.u32(psk.source.obfuscated_age(now));
                }
            });
            w.zeros(binders_len(offer));
        });
    }
}

fn binders_len(offer: &Offer) -> usize {
    2 + offer.psks.iter().map(|psk| 1 + psk.source.hash().len()).sum::<usize>()
}

/// Section 4.2.11.2: each binder signs the hello up to the list of binders.
fn fill_binders(
    offer: &Offer,
    transcript_hash: HashAlgorithm,
    transcript: &mut Transcript,
    hello: &mut Vec<u8>,
) -> Result<()> {
    let signed_len = hello.len() - binders_len(offer);
    hello.truncate(signed_len);
    transcript.add(hello);
    Writer::append(hello, |w| w.u16((binders_len(offer) - 2) as u16))?;
    for psk in &offer.psks {
        // Only a first hello has keys of both hashes, and nothing comes before it.
        let hash = match psk.source.hash() {
            hash if hash == transcript_hash => transcript.hash(),
            other => other.digest(&hello[..signed_len]),
        };
        let binder = psk.secret.binder_key::<Sending>(psk.source.kind())?.sign(&hash)?;
        Writer::append(hello, |w| w.vec8(binder.expose()))?;
    }
    transcript.add(&hello[signed_len..]);
    Ok(())
}

impl Client {
    /// What we can present, in our identities' order. With none, that is an empty X.509 list.
    pub(super) fn own_kinds(&self) -> &'static [CredentialKind] {
        use CredentialKind::{RawPublicKey, X509};
        let mut kinds = self.identities.iter().map(Identity::kind);
        let first = kinds.next().unwrap_or(X509);
        match (first, kinds.all(|kind| kind == first)) {
            (X509, true) => &[X509],
            (X509, false) => &[X509, RawPublicKey],
            (RawPublicKey, true) => &[RawPublicKey],
            (RawPublicKey, false) => &[RawPublicKey, X509],
        }
    }
}
