//! HelloRetryRequest, and the cookie that can carry its state (sections 4.1.4 and 4.2.2).

use super::ech;
use crate::config::{RetryCookie, ServerConfig};
use crate::crypto::{CipherSuite, Group, HashAlgorithm, Hasher, Provider};
use crate::error::{Result, Violation};
use crate::hello::ClientHello;
use crate::keys::Transcript;
use crate::limits::COOKIE_LIFETIME;
use crate::session::{Purpose, Sealer};
use crate::time::Timestamp;
use crate::wire::{
    Confirmation, Extension, Parsed, RETRY_RANDOM, Reader, ServerHelloFields, Writer,
};

/// All that is needed to continue from the second hello, once that has been decrypted.
pub(super) struct Retry {
    pub(super) suite: CipherSuite,
    pub(super) group: Group,
    first_hello_hash: Vec<u8>,
    constants: Vec<u8>,
    /// Random bytes that a server which rejects ECH sends in place of the confirmation, so that an
    /// observer cannot tell (RFC 9849 section 10.10.4). A server that accepts ECH keeps them too,
    /// so that its cookie is as long.
    ech_decoy: Option<Confirmation>,
}

/// A digest of the fields that a second hello must repeat, and that we act on.
fn constants(hello: &ClientHello) -> Vec<u8> {
    let mut hasher = Hasher::new(HashAlgorithm::Sha256);
    // The inner hello's `random` must not change, because `Retry::resume` rebuilds the
    // HelloRetryRequest from the second hello, and ECH's confirmation in it depends on `random`.
    // That value is also secret, so whoever opens a cookie cannot test guesses at the name.
    if hello.was_encrypted() {
        hasher.update(&hello.wire.random);
    }
    for field in [hello.wire.session_id(), hello.wire.host_name().unwrap_or_default()]
        .into_iter()
        .chain(hello.alpn())
    {
        hasher.update(&(field.len() as u16).to_be_bytes());
        hasher.update(field);
    }
    hasher.finish().to_vec()
}

/// Random bytes that tie a cookie to its connection.
///
/// With another connection's cookie, a client could change its name after it was routed. An observer
/// could also return one with a guess at a hidden name, and see whether we go on.
pub(super) type CookieBinding = [u8; 16];

/// What seals the cookie for `hello`, if there is to be one.
fn cookie_sealer<'a>(config: &'a ServerConfig, hello: &'a ClientHello) -> Option<&'a dyn Sealer> {
    match &hello.ech {
        Some(decryption) => decryption.cookie_sealer.as_deref(),
        None if config.options.retry_cookie == RetryCookie::Never => None,
        None => Some(&*config.options.sealer),
    }
}

impl Retry {
    pub(super) fn new(
        suite: CipherSuite,
        group: Group,
        hello: &ClientHello,
        provider: &dyn Provider,
    ) -> Result<Self> {
        let first_hello_hash = suite.hash().digest(hello.wire.bytes()).to_vec();
        let ech_decoy = if hello.ech.is_some() { Some(provider.random()?) } else { None };
        Ok(Self { suite, group, first_hello_hash, constants: constants(hello), ech_decoy })
    }

    /// Encodes the HelloRetryRequest. The first and the second ClientHello give the same bytes.
    pub(super) fn request(&self, hello: &ClientHello, cookie: Option<&[u8]>) -> Result<Vec<u8>> {
        let mut fields = ServerHelloFields {
            random: RETRY_RANDOM,
            session_id: hello.wire.session_id(),
            suite: self.suite.code(),
            key_share: Some((self.group.code(), &[])),
            selected_psk: None,
            cookie,
            ech_confirmation: self.ech_decoy,
        };
        ech::confirm_retry(hello, self.suite.hash(), self.transcript(), &mut fields)?;
        let mut message = Vec::new();
        Writer::append(&mut message, |w| fields.write(w))?;
        Ok(message)
    }

    /// Checks the second hello (section 4.1.2), and gives the transcript that comes before it.
    pub(super) fn resume(&self, hello: &ClientHello, cookie: Option<&[u8]>) -> Result<Transcript> {
        let wire = &hello.wire;
        if wire.extensions.contains(Extension::EarlyData) {
            return Err(Violation::EarlyDataAfterRetry.into());
        }
        Violation::RetryChanged.unless(
            constants(hello) == self.constants && wire.suites().contains(self.suite.code()),
        )?;
        Violation::RetryIgnored
            .unless(wire.key_shares().map(|(group, _)| group).eq([self.group.code()]))?;
        let mut transcript = self.transcript();
        transcript.add(&self.request(hello, cookie)?);
        Ok(transcript)
    }

    /// The transcript before the HelloRetryRequest.
    fn transcript(&self) -> Transcript {
        Transcript::after_retry(self.suite.hash(), &self.first_hello_hash)
    }

    /// Gives the cookie, if the retry is to be stateless.
    pub(super) fn seal(
        &self,
        config: &ServerConfig,
        hello: &ClientHello,
    ) -> Result<Option<(Vec<u8>, CookieBinding)>> {
        let Some(sealer) = cookie_sealer(config, hello) else { return Ok(None) };
        let provider = &*config.settings.provider;
        let binding: CookieBinding = provider.random()?;
        let (now, mut state) = (config.settings.clock.now(), Vec::new());
        Writer::append(&mut state, |w| {
            w.u64(now.0);
            w.codes([self.suite.code(), self.group.code()]);
            w.vec8(&self.first_hello_hash);
            w.vec8(&self.constants);
            w.vec8(self.ech_decoy.as_slice().as_flattened());
        })?;
        Ok(Some((sealer.seal(Purpose::Cookie, &binding, &state, now, provider)?, binding)))
    }

    pub(super) fn open(
        config: &ServerConfig,
        hello: &ClientHello,
        cookie: &[u8],
        binding: &CookieBinding,
    ) -> Parsed<Self> {
        let sealer = cookie_sealer(config, hello).ok_or(Violation::BadCookie)?;
        let now = config.settings.clock.now();
        let state =
            sealer.open(Purpose::Cookie, binding, cookie, now).ok_or(Violation::BadCookie)?;
        Reader::whole(&state, |r| {
            Violation::BadCookie.unless(now.distance(Timestamp(r.u64()?)) <= COOKIE_LIFETIME)?;
            // Not even a stolen ticket key gets a client a suite or a group that we do not allow.
            let suite = CipherSuite::from_code(r.u16()?)
                .filter(|suite| config.settings.suites.contains(suite));
            let group =
                Group::from_code(r.u16()?).filter(|group| config.settings.groups.contains(group));
            let (suite, group) = suite.zip(group).ok_or(Violation::BadCookie)?;
            Ok(Self {
                suite,
                group,
                first_hello_hash: r.vec8()?.into(),
                constants: r.vec8()?.into(),
                ech_decoy: r.vec8()?.try_into().ok(),
            })
        })
    }
}
