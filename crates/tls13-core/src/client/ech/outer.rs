//! The ClientHelloOuter, which is all that an observer sees (RFC 9849 sections 6.1 to 6.1.3).

use crate::client::hello::{Binder, EncodedHello, Hello, PskIdentity};
use crate::client::offer::Offer;
use crate::crypto::hpke::{Sealer, TAG_LEN};
use crate::crypto::{HashAlgorithm, MAX_HASH_LEN, Provider};
use crate::ech::{EchConfigList, MAX_NAME_LEN};
use crate::error::Result;
use crate::pki::{CredentialKind, ServerName};
use crate::record::ech_padded_len;
use crate::wire::{Extension, ExtensionSet, MESSAGE_HEADER_LEN, OuterEch, Writer, compress_inner};

/// These extensions are the same in both hellos and next to each other, so the inner one refers to
/// them.
pub(super) const SHARED: &[Extension] = &[
    Extension::SupportedVersions,
    Extension::SupportedGroups,
    Extension::KeyShare,
    Extension::Cookie,
    Extension::PskKeyExchangeModes,
    Extension::EarlyData,
];

/// A hello has no room for the longest ticket twice.
const MAX_DECOYS_LEN: usize = 4096;

pub(in crate::client) struct Outer {
    list: EchConfigList,
    sealer: Sealer,
    /// HPKE's encapsulated key, which only the first hello carries.
    enc: Vec<u8>,
    pub(super) random: [u8; 32],
    decoys: Vec<Decoy>,
    /// The latest hello, and the body of its ECH extension.
    pub(super) sent: EncodedHello,
    extension: Vec<u8>,
}

/// Random bytes in the shape of a key that the inner hello offers (RFC 9849 section 6.1.2). The
/// decoys share the padded length of the true identities, whose own lengths would show otherwise.
struct Decoy {
    identity: Vec<u8>,
    age: u32,
    hash: HashAlgorithm,
    binder: [u8; MAX_HASH_LEN],
}

impl Outer {
    pub(super) fn new(
        list: &EchConfigList,
        offer: &Offer,
        provider: &dyn Provider,
    ) -> Result<Self> {
        let choice = list.choice();
        let (enc, sealer) =
            Sealer::new(choice.kem, choice.aead, &choice.public_key, &choice.info, provider)?;
        let identities_len = offer.psks.iter().map(|psk| psk.source.identity().len()).sum();
        let (mut decoys, decoys_len) =
            (Vec::new(), ech_padded_len(identities_len).min(MAX_DECOYS_LEN));
        for psk in &offer.psks {
            let mut identity = vec![0; decoys_len / offer.psks.len()];
            provider.fill_random(&mut identity)?;
            let (age, hash) = (u32::from_ne_bytes(provider.random()?), psk.source.hash());
            decoys.push(Decoy { identity, age, hash, binder: [0; MAX_HASH_LEN] });
        }
        Ok(Self {
            list: list.clone(),
            sealer,
            enc,
            random: provider.random()?,
            decoys,
            sent: EncodedHello { bytes: Vec::new(), extensions: ExtensionSet::EMPTY },
            extension: Vec::new(),
        })
    }

    pub(super) fn public_name(&self) -> &ServerName {
        &self.list.choice().public_name
    }

    pub(super) fn retain_decoys(&mut self, hash: HashAlgorithm) {
        self.decoys.retain(|decoy| decoy.hash == hash);
    }

    /// Makes the next hello to send, around `message`, which is `inner` encoded.
    pub(super) fn seal(&mut self, inner: &Hello<'_>, message: &[u8]) -> Result<()> {
        self.renew_binders(inner)?;
        let (choice, enc) = (self.list.choice(), std::mem::take(&mut self.enc));
        let mut encoded = compress_inner(message, SHARED)?;
        encoded.resize(padded_len(encoded.len(), inner, choice.max_name_len), 0);

        let payload = &vec![0; encoded.len() + TAG_LEN];
        let blank =
            OuterEch { suite: choice.aead.suite(), config_id: choice.id, enc: &enc, payload };
        let aad = self.encode(inner, &extension_body(blank)?)?.bytes;
        let payload = &self.sealer.seal(&aad[MESSAGE_HEADER_LEN..], &encoded)?;
        self.extension = extension_body(OuterEch { payload, ..blank })?;
        self.sent = self.encode(inner, &self.extension)?;
        Ok(())
    }

    /// A server that rejected ECH expects the extension unchanged (RFC 8446 section 4.1.2).
    pub(super) fn repeat(&mut self, inner: &Hello<'_>) -> Result<EncodedHello> {
        self.renew_binders(inner)?;
        self.encode(inner, &self.extension)
    }

    /// Gives the decoys new binders, because true binders differ in a second hello.
    fn renew_binders(&mut self, inner: &Hello<'_>) -> Result<()> {
        for decoy in &mut self.decoys {
            decoy.binder = inner.config.settings.provider.random()?;
        }
        Ok(())
    }

    /// Encodes the outer hello. Every field is named, so that a new field is not sent in the clear
    /// without a decision.
    fn encode(&self, inner: &Hello<'_>, extension: &[u8]) -> Result<EncodedHello> {
        let psks = self.decoys.iter().map(|decoy| PskIdentity {
            identity: &decoy.identity,
            obfuscated_age: decoy.age,
            hash: decoy.hash,
            binder: Binder::Decoy(&decoy.binder[..decoy.hash.len()]),
        });
        let outer = Hello {
            config: inner.config,
            trust: None,
            own_kinds: &[CredentialKind::X509],
            server_name: self.public_name().sni(),
            alpn: &[],
            random: self.random,
            session_id: inner.session_id,
            shares: inner.shares,
            cookie: inner.cookie,
            early_data: inner.early_data,
            ech: Some(extension),
            min_len: inner.config.options.min_hello_len,
            psks: psks.collect(),
        };
        outer.encode(None)
    }
}

pub(super) fn extension_body(extension: OuterEch<'_>) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    Writer::append(&mut body, |w| extension.write(w))?;
    Ok(body)
}

/// The length to which `hello` is padded, if it is `len` bytes when encoded (RFC 9849 section 6.1.3).
///
/// Each hidden field is rounded up by itself, so that none shows when the total is near a step.
pub(super) fn padded_len(len: usize, hello: &Hello<'_>, max_name_len: u8) -> usize {
    // OpenSSL and others publish a `maximum_name_length` of zero.
    let max_name_len = usize::from(max_name_len.max(MAX_NAME_LEN));
    let for_name = match hello.server_name {
        Some(name) => max_name_len.saturating_sub(name.len()),
        None => max_name_len + 9,
    };
    let alpn_len = match hello.alpn {
        [] => 0,
        protocols => 6 + protocols.iter().map(|protocol| 1 + protocol.len()).sum::<usize>(),
    };
    let for_alpn = alpn_len.max(1).next_multiple_of(64) - alpn_len;
    // Other servers' tickets vary with the name and with the client's certificate.
    let identities_len = hello.psks.iter().map(|psk| psk.identity.len()).sum();
    let for_identities = ech_padded_len(identities_len) - identities_len;
    (len + for_name + for_alpn + for_identities).next_multiple_of(32)
}
