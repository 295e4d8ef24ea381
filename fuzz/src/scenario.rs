//! The configurations that an input chooses. If nothing is edited, the two ends agree on all but a
//! stale key for ECH.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tls13_core::fuzzing::{dangerous_clear_tickets, intercept_sealer};
use tls13_core::{
    BoxError, Builder, CertificateCompression, CipherSuite, ClientAuth, ClientConfig, ClientHello,
    Group, Identity, IdentityResolver, KeyLog, Psk, PskLookup, PskMode, RawPublicKeys,
    RecordPadding, ReplayCheck, ReplayStore, RetryCookie, ServerConfig, SessionStore,
    SignatureScheme, Verifier, VerifyRequest,
};

use crate::fixtures::{ECDSA, ECH_KEY, RAW_KEY, ROOTS, RSA, STALE_ECH_KEY, start_time};
use crate::input::Input;

/// The bytes of input that a scenario takes.
pub const LEN: usize = 10;

/// The bits of the first byte.
pub const RESUMES: u8 = 1;
pub const EARLY_DATA: u8 = 2;
pub const RETRIES: u8 = 4;
pub const COOKIE: u8 = 8;
pub const KEEPS_SECRETS: u8 = 128;

const EARLY_LIMIT: u32 = 200;

type Secrets = Arc<Mutex<Vec<Vec<u8>>>>;

pub struct Scenario {
    pub client: ClientConfig,
    pub server: ServerConfig,
    pub connections: usize,
    pub early_data: bool,
    pub rejects_ech: bool,
    /// Whether edits reach only the ciphertext of records and tickets.
    pub keeps_secrets: bool,
    /// The traffic secrets that the client and the server send under, from their key logs.
    pub secrets: [Secrets; 2],
    pub suite: CipherSuite,
    /// Seconds since the start.
    pub clock: Arc<AtomicU64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Ech {
    Off,
    Accepted,
    Greased,
    Rejected,
}

/// What both ends are set to.
struct Common {
    suite: CipherSuite,
    alpn: bool,
    staples: bool,
    psk_alone: bool,
    small_records: bool,
    padded: bool,
    frequent_updates: bool,
    compression: Option<CertificateCompression>,
    clock: Arc<AtomicU64>,
}

impl Scenario {
    pub fn read(input: &mut Input<'_>) -> Self {
        let [resumes, early_data, retries, cookie, external, hooks, stored, keeps_secrets] =
            input.flags();
        let [alpn, staples, raw_keys, psk_alone, small_records, padded, frequent_updates, rsa] =
            input.flags();
        let [anonymous, plain, fragments, padded_hello, hold, filters, authorities, refuses_early] =
            input.flags();
        let suite = input.pick(CipherSuite::ALL);
        use {CertificateCompression::*, ClientAuth::*};
        let client_auth = input.pick(&[None, Some(Required), Some(Optional), Some(OnRequest)]);
        let compression = input.pick(&[None, Some(Zlib), Some(Brotli), None, None, None]);
        // The other groups are slow, so few inputs choose them.
        let group = Group::ALL.get(usize::from(input.byte().wrapping_sub(1))).copied();
        let group = group.filter(|group| is_quick(*group)).unwrap_or(Group::X25519);
        let tickets = input.pick(&[1, 2, 0]);
        let ech = input.pick(&[Ech::Off, Ech::Accepted, Ech::Greased, Ech::Rejected]);
        let [asks_for_tickets, verifies_again, ..] = input.flags();

        let clock = Arc::<AtomicU64>::default();
        let common = Common {
            suite,
            alpn,
            staples,
            psk_alone,
            small_records,
            padded,
            frequent_updates,
            compression,
            clock: Arc::clone(&clock),
        };
        let identity = if raw_keys {
            &*RAW_KEY
        } else if rsa {
            &*RSA
        } else {
            &*ECDSA
        };
        let unwanted = if group == Group::X25519 { Group::Secp256r1 } else { Group::X25519 };

        let mut client = common
            .apply(ClientConfig::builder())
            .groups(retries.then_some(unwanted).into_iter().chain([group]))
            .roots(ROOTS.clone())
            .raw_public_keys(if raw_keys {
                RawPublicKeys::Accepted
            } else {
                RawPublicKeys::Refused
            })
            .send_certificate_authorities(authorities)
            .middlebox_compatibility(!plain)
            .ech_grease(ech == Ech::Greased)
            .verify_on_resumption(verifies_again)
            .pad_client_hello(if padded_hello { 512 } else { 0 })
            .post_handshake_auth(client_auth.is_some());
        let mut server = common
            .apply(ServerConfig::builder())
            .groups([group])
            .identity(identity.clone())
            .tickets(tickets)
            .hold_tickets(hold)
            .verify_on_resumption(verifies_again)
            .retry_cookie(if cookie { RetryCookie::Always } else { RetryCookie::Never })
            .early_data(EARLY_LIMIT)
            .replay_capacity(usize::from(!refuses_early) * 8);
        if !anonymous || client_auth == Some(Required) {
            client = client.identity(identity.clone());
        }
        if ech != Ech::Off {
            server = server.ech_keys(vec![ECH_KEY.clone()]);
        }
        if asks_for_tickets {
            client = client.request_tickets(2, 1);
        }
        if fragments {
            client = client.max_fragment_length(512);
        }
        if let Some(when) = client_auth {
            server = server.client_auth(when).roots(ROOTS.clone());
            server = server.raw_public_keys(if raw_keys {
                RawPublicKeys::Accepted
            } else {
                RawPublicKeys::Refused
            });
            if filters && when != Required {
                server = server.oid_filter(*b"\x06\x03\x55\x1d\x0f", *b"\x03\x02\x07\x80");
            }
            if hooks {
                server = server.verifier(Hooks(None));
            }
        }
        let psk = external.then(|| external_key(suite, alpn));
        if let Some(psk) = &psk {
            client = client.psk(psk.clone());
            server = server.replay_store(Verdict(!refuses_early));
        }
        if hooks {
            client = client.verifier(Hooks(None));
            server = server.identity_resolver(Hooks(None)).psk_lookup(Hooks(psk));
        } else if let Some(psk) = psk {
            server = server.psk(psk);
        }
        if stored {
            server = server.session_store(Store::default());
        }
        let secrets = <[Secrets; 2]>::default();
        let mut server = server.dangerous_key_log(key_log("SERVER_", &secrets[1])).build().unwrap();
        if keeps_secrets {
            intercept_sealer(&mut server);
        } else {
            dangerous_clear_tickets(&mut server);
        }
        let mut client = client.dangerous_key_log(key_log("CLIENT_", &secrets[0])).build().unwrap();
        match ech {
            Ech::Accepted => client = client.with_ech(ECH_KEY.config_list().clone()),
            Ech::Rejected => client = client.with_ech(STALE_ECH_KEY.config_list().clone()),
            Ech::Off | Ech::Greased => {}
        }
        Self {
            client,
            server,
            secrets,
            connections: 1 + usize::from(resumes),
            early_data,
            rejects_ech: ech == Ech::Rejected,
            keeps_secrets,
            suite,
            clock,
        }
    }
}

impl Common {
    fn apply<Role, Output>(&self, builder: Builder<Role, Output>) -> Builder<Role, Output> {
        let clock = Arc::clone(&self.clock);
        let alone = self.psk_alone.then_some(PskMode::DangerousWithoutKeyExchange);
        let schemes = if self.staples { SignatureScheme::DEFAULT } else { &[] };
        builder
            .cipher_suites([self.suite])
            .alpn(self.alpn.then_some(["first", "h2"]).into_iter().flatten())
            .request_ocsp(self.staples)
            .request_signed_certificate_timestamps(self.staples)
            .certificate_signature_schemes(schemes.iter().copied())
            .psk_modes(alone.into_iter().chain([PskMode::WithKeyExchange]))
            .record_size_limit(if self.small_records { 100 } else { 16_385 })
            .record_padding(RecordPadding::Multiple(if self.padded { 48 } else { 1 }))
            .key_update_after_bytes(if self.frequent_updates { 64 } else { u64::MAX })
            .certificate_compression(self.compression)
            .dangerous_clock(move || {
                start_time() + Duration::from_secs(clock.load(Ordering::Relaxed))
            })
    }
}

/// Keeps the secrets whose labels start with `sender`.
fn key_log(sender: &'static str, secrets: &Secrets) -> KeyLog {
    let secrets = Arc::clone(secrets);
    KeyLog::new(move |line| {
        if line.starts_with(sender) {
            let hex = line.split_whitespace().last().unwrap();
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            secrets.lock().unwrap().push((0..hex.len()).step_by(2).map(byte).collect());
        }
    })
}

/// The finite-field groups differ only in size, so the smallest stands for all.
fn is_quick(group: Group) -> bool {
    !matches!(group, Group::Ffdhe3072 | Group::Ffdhe4096 | Group::Ffdhe6144 | Group::Ffdhe8192)
}

fn external_key(suite: CipherSuite, alpn: bool) -> Psk {
    let alpn = alpn.then_some(&b"first"[..]);
    Psk::new("device", [7; 32], suite.hash())
        .and_then(|psk| psk.with_early_data(EARLY_LIMIT, suite, alpn, start_time()))
        .unwrap()
}

/// They change no outcome, but make the handshake pause.
struct Hooks(Option<Psk>);

impl Verifier for Hooks {
    async fn verify(&self, request: &VerifyRequest) -> Result<(), BoxError> {
        std::hint::black_box(format!("{request:?}"));
        Ok(())
    }
}

impl IdentityResolver for Hooks {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        Ok(Vec::new())
    }
}

impl PskLookup for Hooks {
    async fn find(&self, identity: &[u8], _: &ClientHello) -> Result<Option<Psk>, BoxError> {
        Ok(self.0.clone().filter(|psk| psk.identity() == identity))
    }
}

/// A replay store that always gives this answer. The built-in one refuses external keys.
struct Verdict(bool);

impl ReplayStore for Verdict {
    async fn first_use(&self, _: &ReplayCheck) -> Result<bool, BoxError> {
        Ok(self.0)
    }
}

#[derive(Default)]
struct Store(Mutex<HashMap<Vec<u8>, Vec<u8>>>);

impl SessionStore for Store {
    async fn put(&self, key: &[u8], value: &[u8], _: Duration) -> Result<(), BoxError> {
        self.0.lock().unwrap().insert(key.into(), value.into());
        Ok(())
    }

    async fn take(&self, key: &[u8]) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(self.0.lock().unwrap().remove(key))
    }
}
