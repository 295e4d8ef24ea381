//! From flags to a connector or an acceptor.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio_tls13::{
    Builder, ClientAuth, Identity, Info, RawPublicKeys, SessionCache, TicketKeys, TlsAcceptor,
    TlsConnector,
};

use crate::flags::Flags;
use crate::hooks::{Observed, Resolver, SeenHellos, ShimVerifier};
use crate::{Result, algorithms, credentials, ech, supported};

const TLS_1_3: u16 = 0x0304;
pub const X509: u8 = 0;
pub const RAW_PUBLIC_KEY: u8 = 2;

/// The runner assumes both of these.
const EARLY_DATA_LIMIT: u32 = 14_336;
const EARLY_DATA_WINDOW: Duration = Duration::from_secs(60);

/// What one case's connections share.
pub struct Lasting {
    /// It moves only by `-resumption-delay`, as the runner checks ticket ages exactly.
    pub now: SystemTime,
    pub previous: Option<Info>,
    pub sessions: SessionCache,
    seen_hellos: SeenHellos,
}

impl Lasting {
    pub fn new() -> Self {
        let (sessions, seen_hellos) = Default::default();
        Self { now: tls13_testkit::Clock::new().now(), previous: None, sessions, seen_hellos }
    }
}

pub fn connector(flags: &Flags, lasting: &Lasting) -> Result<(TlsConnector, Arc<Observed>)> {
    supported(!flags.has("-fail-cert-callback"), "a client's certificate callback")?;
    let checks = flags.has("-verify-peer") || flags.has("-require-any-client-certificate");
    supported(checks || !flags.has("-verify-fail"), "going on after a failed verification")?;
    let observed = Arc::default();
    let mut identities = credentials::load(flags, &observed)?;
    let available: Vec<u8> = flags.numbers("-available-client-cert-types");
    if !available.is_empty() {
        // A client offers its identities' types, in their order.
        let rank =
            |ours: &Identity| available.iter().position(|&kind| kind == credentials::kind(ours));
        identities.retain(|identity| rank(identity).is_some());
        identities.sort_by_key(rank);
        let mut offered: Vec<_> = identities.iter().map(credentials::kind).collect();
        offered.dedup();
        supported(offered == available, "a certificate type without an identity")?;
    }
    let reverifies_early = flags.has("-reverify-on-resume") && flags.has("-enable-early-data");
    supported(!reverifies_early, "early data from a client that verifies again")?;
    let mut builder = shared(TlsConnector::builder(), flags, lasting)?;
    // A client with a pre-shared key takes a certificate instead only if it is told to.
    if checks || credentials::psks(flags)?.is_empty() {
        builder = builder.dangerous_verifier_only(ShimVerifier::new(flags, &observed));
    }
    let builder = builder
        .identities(identities)
        .always_send_certificate(!flags.has("-must-match-issuer"))
        .ech_grease(flags.has("-enable-ech-grease"))
        .alpn(flags.protocols("-advertise-alpn").unwrap_or_default())
        .request_ocsp(flags.has("-enable-ocsp-stapling"))
        .request_signed_certificate_timestamps(flags.has("-enable-signed-cert-timestamps"))
        .resumption(!flags.has("-no-ticket"))
        .session_cache(lasting.sessions.clone());
    Ok((ech::apply(builder.build().expect("a valid connector"), flags)?, observed))
}

pub fn acceptor(flags: &Flags, lasting: &Lasting) -> Result<(TlsAcceptor, Arc<Observed>)> {
    // A server only prefers the issuers that its peer names.
    supported(!flags.has("-must-match-issuer"), "a server that insists on an issuer")?;
    let observed = Arc::default();
    let identities = credentials::load(flags, &observed)?;
    let protocol = match flags.text("-select-alpn") {
        _ if flags.has("-decline-alpn") => None,
        _ if flags.has("-reject-alpn") => Some("a protocol that no client offers"),
        selected => selected.filter(|protocol| !protocol.is_empty()),
    };
    let mut builder = shared(TlsAcceptor::builder(), flags, lasting)?
        .alpn(protocol)
        .ech_keys(ech::keys(flags)?)
        .ticket_keys(TicketKeys::from_text("b0".repeat(32))?)
        .replay_store(lasting.seen_hellos.clone())
        .early_data(if flags.has("-enable-early-data") { EARLY_DATA_LIMIT } else { 0 })
        // The runner expects no ticket ahead of an early answer, as `HalfRTTTickets` is 0.
        .hold_tickets(!flags.has("-enable-early-data"))
        .early_data_window(EARLY_DATA_WINDOW);
    if flags.has("-no-ticket") {
        builder = builder.tickets(0);
    }
    let hooked = ["-async", "-fail-cert-callback", "-use-ocsp-callback"];
    let is_hooked = hooked.into_iter().any(|flag| flags.has(flag));
    // A resumed handshake takes its certificate type from the builder's identities alone.
    if !is_hooked || !flags.credentials.is_empty() {
        builder = builder.identities(identities.clone());
    }
    if is_hooked {
        builder = builder.identity_resolver(Resolver {
            flags: flags.clone(),
            identities,
            observed: Arc::clone(&observed),
        });
    }
    if let Some(when) = client_auth(flags) {
        let verifier = ShimVerifier::new(flags, &observed);
        builder = builder.client_auth(when).dangerous_verifier_only(verifier);
    }
    Ok((builder.build().expect("a valid acceptor"), observed))
}

pub fn client_auth(flags: &Flags) -> Option<ClientAuth> {
    let required = flags.has("-require-any-client-certificate").then_some(ClientAuth::Required);
    flags.has("-verify-peer").then_some(ClientAuth::Optional).or(required)
}

fn shared<Role, Output>(
    builder: Builder<Role, Output>,
    flags: &Flags,
    lasting: &Lasting,
) -> Result<Builder<Role, Output>> {
    let (min, max) = (flags.number("-min-version"), flags.number("-max-version"));
    let versions = min.unwrap_or(TLS_1_3)..=max.unwrap_or(TLS_1_3);
    supported(versions.contains(&TLS_1_3), "versions other than TLS 1.3")?;
    let kinds: Vec<u8> = flags.numbers("-accepted-peer-cert-types");
    let is_possible = matches!(kinds[..], [] | [X509] | [RAW_PUBLIC_KEY] | [RAW_PUBLIC_KEY, X509]);
    supported(is_possible, "this list of certificate types")?;
    let now = lasting.now;
    let builder =
        credentials::psks(flags)?.into_iter().map(|(_, psk)| psk).fold(builder, Builder::psk);
    Ok(builder
        .verify_on_resumption(flags.has("-reverify-on-resume"))
        .cipher_suites(algorithms::suites(flags)?)
        .groups(algorithms::groups(flags)?)
        .signature_schemes(algorithms::schemes(flags)?)
        .raw_public_keys(match kinds[..] {
            [RAW_PUBLIC_KEY] => RawPublicKeys::Required,
            _ if kinds.contains(&RAW_PUBLIC_KEY) => RawPublicKeys::Accepted,
            _ => RawPublicKeys::Refused,
        })
        .dangerous_eof_without_close_notify(!flags.has("-check-close-notify"))
        .dangerous_clock(move || now)
        .handshake_timeout(None))
}
