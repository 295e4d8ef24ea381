//! A ClientHello as a value, and its encoding (section 4.1.2).

#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::auth::write_requirements;
use crate::config::{ClientConfig, PeerPolicy};
use crate::crypto::{HashAlgorithm, KeyShare};
use crate::error::Result;
use crate::keys::{FinishedKey, Sending, Transcript};
use crate::pki::CredentialKind;
use crate::record::RecordLimit;
use crate::wire::{Extension, ExtensionSet, HandshakeType, OCSP, TLS_1_2, TLS_1_3, Writer};

/// Everything that decides a hello's bytes. Encoding reads no clock and changes nothing, so it
/// gives the same bytes every time.
pub(super) struct Hello<'a> {
    pub(super) config: &'a ClientConfig,
    pub(super) trust: Option<&'a PeerPolicy>,
    pub(super) own_kinds: &'a [CredentialKind],
    pub(super) server_name: Option<&'a str>,
    pub(super) alpn: &'a [Arc<[u8]>],
    pub(super) random: [u8; 32],
    pub(super) session_id: &'a [u8],
    pub(super) shares: &'a [KeyShare],
    pub(super) cookie: Option<&'a [u8]>,
    pub(super) early_data: bool,
    /// The body of `encrypted_client_hello`.
    pub(super) ech: Option<&'a [u8]>,
    pub(super) min_len: usize,
    pub(super) psks: Vec<PskIdentity<'a>>,
}

/// One entry of `pre_shared_key`.
pub(super) struct PskIdentity<'a> {
    pub(super) identity: &'a [u8],
    pub(super) obfuscated_age: u32,
    pub(super) hash: HashAlgorithm,
    pub(super) binder: Binder<'a>,
}

pub(super) enum Binder<'a> {
    SignedWith(FinishedKey<Sending>),
    /// A ClientHelloOuter has random bytes instead (RFC 9849 section 6.1.2).
    Decoy(&'a [u8]),
}

#[derive(Clone)]
pub(super) struct EncodedHello {
    pub(super) bytes: Vec<u8>,
    /// The server may answer only these extensions (section 4.2).
    pub(super) extensions: ExtensionSet,
}

impl Hello<'_> {
    /// `earlier` is the transcript up to the HelloRetryRequest, if this hello answers one.
    pub(super) fn encode(&self, earlier: Option<&Transcript>) -> Result<EncodedHello> {
        let (suites, mut bytes) = (&self.config.settings.suites, Vec::new());
        let extensions = Writer::append(&mut bytes, |w| {
            w.message(HandshakeType::CLIENT_HELLO, |w| {
                w.u16(TLS_1_2);
                w.bytes(&self.random);
                w.vec8(self.session_id);
                w.nest16(|w| w.codes(suites.iter().map(|suite| suite.code())));
                w.vec8(&[0]);
                w.nest16(|w| {
                    self.write_application_extensions(w);
                    self.write_certificate_extensions(w);
                    self.write_key_extensions(w);
                    if let Some(body) = self.ech {
                        w.extension(Extension::EncryptedClientHello, |w| w.bytes(body));
                    }
                    self.write_padding_and_psks(w);
                });
            });
            w.extensions_written()
        })?;
        if !self.psks.is_empty() {
            self.fill_binders(earlier, &mut bytes)?;
        }
        Ok(EncodedHello { bytes, extensions })
    }

    fn write_application_extensions(&self, w: &mut Writer<'_>) {
        let ClientConfig { settings, options, .. } = self.config;
        if let Some(name) = self.server_name {
            w.extension(Extension::ServerName, |w| {
                w.nest16(|w| {
                    w.u8(0);
                    w.vec16(name.as_bytes());
                });
            });
        }
        if !self.alpn.is_empty() {
            w.extension(Extension::Alpn, |w| {
                w.nest16(|w| self.alpn.iter().for_each(|protocol| w.vec8(protocol)))
            });
        }
        if let Some(counts) = options.ticket_request {
            w.extension(Extension::TicketRequest, |w| w.bytes(&counts));
        }
        if let Some(code) = options.max_fragment_length {
            w.extension(Extension::MaxFragmentLength, |w| w.u8(code));
        }
        // `record_size_limit` lets the server state its own limit, but would override
        // `max_fragment_length`.
        if options.max_fragment_length.is_none() || settings.record_limit != RecordLimit::FULL {
            w.extension(Extension::RecordSizeLimit, |w| w.u16(settings.record_limit.size_limit()));
        }
    }

    fn write_certificate_extensions(&self, w: &mut Writer<'_>) {
        let ClientConfig { settings, options, .. } = self.config;
        write_requirements(settings, self.trust, w);
        if settings.request_ocsp {
            // The request names no responders and has no extensions.
            w.extension(Extension::StatusRequest, |w| w.bytes(&[OCSP, 0, 0, 0, 0]));
        }
        for (extension, kinds) in [
            (Extension::ServerCertificateType, settings.accepted_kinds()),
            (Extension::ClientCertificateType, self.own_kinds),
        ] {
            if kinds != [CredentialKind::X509] {
                w.extension(extension, |w| {
                    w.nest8(|w| kinds.iter().for_each(|kind| w.u8(kind.code())))
                });
            }
        }
        w.flag(Extension::PostHandshakeAuth, options.post_handshake_auth);
    }

    /// Writes the extensions that `ech::outer::SHARED` lists, which have to be next to each other.
    fn write_key_extensions(&self, w: &mut Writer<'_>) {
        let settings = &self.config.settings;
        w.extension(Extension::SupportedVersions, |w| w.nest8(|w| w.u16(TLS_1_3)));
        w.extension(Extension::SupportedGroups, |w| {
            w.nest16(|w| w.codes(settings.groups.iter().map(|group| group.code())))
        });
        w.extension(Extension::KeyShare, |w| {
            w.nest16(|w| {
                for share in self.shares {
                    w.u16(share.group().code());
                    w.vec16(share.public());
                }
            });
        });
        if let Some(cookie) = self.cookie {
            w.extension(Extension::Cookie, |w| w.vec16(cookie));
        }
        // A client that keeps no tickets asks for them too. They acknowledge its Finished, and
        // Nagle's algorithm would otherwise hold its first request for a delayed ACK.
        w.extension(Extension::PskKeyExchangeModes, |w| {
            w.nest8(|w| settings.psk_modes.iter().for_each(|mode| w.u8(mode.code())))
        });
        w.flag(Extension::EarlyData, self.early_data);
    }

    /// `pre_shared_key` must come last (section 4.2.11). The binders are left blank here.
    fn write_padding_and_psks(&self, w: &mut Writer<'_>) {
        let identities_len: usize = self.psks.iter().map(|psk| 6 + psk.identity.len()).sum();
        let psks_len =
            if self.psks.is_empty() { 0 } else { 6 + identities_len + self.binders_len() };
        let shortfall = self.min_len.saturating_sub(w.len() + psks_len);
        if shortfall > 0 {
            w.extension(Extension::Padding, |w| w.zeros(shortfall.saturating_sub(4)));
        }
        if !self.psks.is_empty() {
            w.extension(Extension::PreSharedKey, |w| {
                w.nest16(|w| {
                    for psk in &self.psks {
                        w.vec16(psk.identity);
                        w.u32(psk.obfuscated_age);
                    }
                });
                w.zeros(self.binders_len());
            });
        }
    }

    fn binders_len(&self) -> usize {
        2 + self.psks.iter().map(|psk| 1 + psk.hash.len()).sum::<usize>()
    }

    /// Each binder signs the transcript up to the list of binders (section 4.2.11.2).
    fn fill_binders(&self, earlier: Option<&Transcript>, hello: &mut Vec<u8>) -> Result<()> {
        let signed_len = hello.len() - self.binders_len();
        hello.truncate(signed_len);
        Writer::append(hello, |w| w.u16((self.binders_len() - 2) as u16))?;
        for psk in &self.psks {
            match &psk.binder {
                Binder::SignedWith(key) => {
                    let mut transcript =
                        earlier.cloned().unwrap_or_else(|| Transcript::new(psk.hash));
                    transcript.add(&hello[..signed_len]);
                    let binder = key.sign(&transcript.hash())?;
                    Writer::append(hello, |w| w.vec8(binder.expose()))?;
                }
                Binder::Decoy(binder) => Writer::append(hello, |w| w.vec8(binder))?,
            }
        }
        Ok(())
    }
}
