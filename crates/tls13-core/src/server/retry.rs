//! HelloRetryRequest, and the cookie that can carry its state (sections 4.1.4 and 4.2.2).

use crate::config::ServerConfig;
use crate::crypto::{CipherSuite, Group, HashAlgorithm, Hasher};
use crate::error::{Result, Violation};
use crate::hello::ClientHello;
use crate::keys::Transcript;
use crate::limits::COOKIE_LIFETIME;
use crate::session::Purpose;
use crate::time::Timestamp;
use crate::wire::{
    Confirmation, Extension, Parsed, RETRY_RANDOM, Reader, ServerHelloFields, Writer,
};

/// All that is needed to continue from the second hello.
pub(super) struct Retry {
    pub(super) suite: CipherSuite,
    pub(super) group: Group,
    first_hello_hash: Vec<u8>,
    constants: Vec<u8>,
}

/// A digest of the fields that a second hello must repeat, and that we act on.
fn constants(hello: &ClientHello) -> Vec<u8> {
    let mut hasher = Hasher::new(HashAlgorithm::Sha256);
    for field in [hello.wire.session_id(), hello.wire.host_name().unwrap_or_default()]
        .into_iter()
        .chain(hello.alpn())
    {
        hasher.update(&(field.len() as u16).to_be_bytes());
        hasher.update(field);
    }
    hasher.finish().to_vec()
}

impl Retry {
    pub(super) fn new(suite: CipherSuite, group: Group, hello: &ClientHello) -> Self {
        let first_hello_hash = suite.hash().digest(hello.wire.bytes()).to_vec();
        Self { suite, group, first_hello_hash, constants: constants(hello) }
    }

    pub(super) fn request(
        &self,
        hello: &ClientHello,
        cookie: Option<&[u8]>,
        ech_confirmation: Option<Confirmation>,
    ) -> Result<Vec<u8>> {
        let fields = ServerHelloFields {
            random: RETRY_RANDOM,
            session_id: hello.wire.session_id(),
            suite: self.suite.code(),
            key_share: Some((self.group.code(), &[])),
            selected_psk: None,
            cookie,
            ech_confirmation,
        };
        let mut message = Vec::new();
        Writer::append(&mut message, |w| fields.write(w))?;
        Ok(message)
    }

    /// Checks the second hello (section 4.1.2), and gives the transcript that comes before it.
    pub(super) fn resume(
        &self,
        hello: &ClientHello,
        cookie: Option<&[u8]>,
        ech_confirmation: Option<Confirmation>,
    ) -> Result<Transcript> {
        let wire = &hello.wire;
        if wire.extensions.contains(Extension::EarlyData) {
            return Err(Violation::EarlyDataAfterRetry.into());
        }
        Violation::RetryChanged.unless(
            constants(hello) == self.constants && wire.suites().contains(self.suite.code()),
        )?;
        Violation::RetryIgnored
            .unless(wire.key_shares().map(|(group, _)| group).eq([self.group.code()]))?;
        let mut transcript = Transcript::after_retry(self.suite.hash(), &self.first_hello_hash);
        transcript.add(&self.request(hello, cookie, ech_confirmation)?);
        Ok(transcript)
    }

    pub(super) fn seal(&self, config: &ServerConfig) -> Result<Vec<u8>> {
        let (now, mut state) = (config.settings.clock.now(), Vec::new());
        Writer::append(&mut state, |w| {
            w.u64(now.0);
            w.codes([self.suite.code(), self.group.code()]);
            w.vec8(&self.first_hello_hash);
            w.vec8(&self.constants);
        })?;
        Ok(config.options.sealer.seal(
            Purpose::Cookie,
            &[],
            &state,
            now,
            &*config.settings.provider,
        )?)
    }

    pub(super) fn open(config: &ServerConfig, cookie: &[u8], now: Timestamp) -> Parsed<Self> {
        let state = config
            .options
            .sealer
            .open(Purpose::Cookie, &[], cookie, now)
            .ok_or(Violation::BadCookie)?;
        Reader::whole(&state, |r| {
            Violation::BadCookie.unless(now.distance(Timestamp(r.u64()?)) <= COOKIE_LIFETIME)?;
            // Another server that shares the keys may allow what we do not.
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
            })
        })
    }
}
