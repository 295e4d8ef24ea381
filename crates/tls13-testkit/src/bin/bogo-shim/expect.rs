//! The `-expect-*` flags, and what the runner expects when one is absent.

use std::fmt::Debug;

use aws_lc_rs::digest::{SHA256, digest};
use tls13_testkit::transport::pipe;
use tokio_tls13::{
    Certificate, ClientAuth, EarlyData, EchStatus, Info, PeerCertificates, SessionCache,
    TlsConnector,
};

use crate::config::{self, RAW_PUBLIC_KEY, X509};
use crate::credentials::{self, DEFAULT_INDEX};
use crate::flags::{Flags, Phase};
use crate::hooks::Observed;
use crate::{Result, Stop, supported};

pub fn equal<T: PartialEq + Debug>(what: &str, actual: T, expected: T) -> Result {
    match actual == expected {
        true => Ok(()),
        false => Err(Stop::Unmet(format!("{what}: got {actual:?}, expected {expected:?}"))),
    }
}

/// If `flag` is given, its value as `read` gives it must be `actual`.
pub fn value<'a, T: PartialEq + Debug>(
    flags: &'a Flags,
    flag: &str,
    read: fn(&'a Flags, &str) -> Option<T>,
    actual: Option<T>,
) -> Result {
    read(flags, flag).map_or(Ok(()), |expected| equal(flag, actual, Some(expected)))
}

/// If `flag` is given, `holds` must be true.
pub fn switch(flags: &Flags, flag: &str, holds: bool) -> Result {
    equal(flag, holds || !flags.has(flag), true)
}

/// What holds of a session, and so also of the one under which a client sends early data.
pub fn session(flags: &Flags, info: &Info) -> Result {
    let alpn = flags.text(if flags.has("-server") { "-select-alpn" } else { "-expect-alpn" });
    equal("ALPN", info.alpn().unwrap_or_default(), alpn.unwrap_or_default().as_bytes())?;
    value(flags, "-expect-cipher", Flags::number, Some(info.cipher_suite().code()))?;
    value(flags, "-expect-curve-id", Flags::number, info.group().map(|group| group.code()))?;
    value(flags, "-expect-server-name", Flags::text, info.server_name())?;
    let scheme = info.peer_signature_scheme().map(|scheme| scheme.code());
    value(flags, "-expect-peer-signature-algorithm", Flags::number, scheme)?;
    equal("ECH is accepted", info.ech() == EchStatus::Accepted, flags.has("-expect-ech-accept"))?;
    if info.psk_identity().is_some() {
        return equal("a certificate beside the key", info.peer_certificates().is_some(), false);
    }
    peer(flags, info.peer_certificates())
}

fn peer(flags: &Flags, peer: Option<&PeerCertificates>) -> Result {
    let chain = peer.map(PeerCertificates::chain).unwrap_or_default();
    switch(flags, "-expect-no-peer-cert", chain.is_empty())?;
    if !flags.has("-server") || config::client_auth(flags) == Some(ClientAuth::Required) {
        equal("the peer is authenticated", peer.is_some(), true)?;
    }
    if let Some(file) = flags.text("-expect-peer-cert-file") {
        equal("-expect-peer-cert-file", chain, &Certificate::all_from_file(file)?)?;
    }
    let raw_key = peer.and_then(PeerCertificates::raw_public_key);
    let kind = peer.map(|_| if raw_key.is_some() { RAW_PUBLIC_KEY } else { X509 });
    value(flags, "-expect-peer-certificate-type", Flags::number, kind)?;
    let key_hash = raw_key.map(|key| digest(&SHA256, key).as_ref().to_vec());
    value(flags, "-expect-peer-rpk-sha256", Flags::base64, key_hash)?;
    let ocsp = peer.and_then(PeerCertificates::ocsp_response).map(Vec::from);
    value(flags, "-expect-ocsp-response", Flags::base64, ocsp)?;
    let timestamps = peer.and_then(PeerCertificates::signed_certificate_timestamps).map(Vec::from);
    value(flags, "-expect-signed-cert-timestamps", Flags::base64, timestamps)
}

/// `previous` is the connection before this one.
pub fn handshake(
    flags: &Flags,
    info: &Info,
    observed: &Observed,
    previous: Option<&Info>,
) -> Result {
    session(flags, info)?;
    let resumes = flags.phase != Phase::Initial && !flags.has("-expect-session-miss");
    equal("resumed", info.resumed(), resumes)?;
    switch(flags, "-expect-hrr", info.retried())?;
    switch(flags, "-expect-no-hrr", !info.retried())?;
    switch(flags, "-use-ocsp-callback", info.resumed() || observed.ocsp_callback.get().is_some())?;
    switch(flags, "-reverify-on-resume", observed.verified.get().is_some())?;
    let psk = credentials::psks(flags)?
        .into_iter()
        .find(|(_, psk)| Some(psk.identity()) == info.psk_identity());
    let selected = psk.map(|(index, _)| index).or(observed.signed_with.get().copied());
    value(flags, "-expect-selected-credential", Flags::number, selected.or(Some(DEFAULT_INDEX)))?;

    let vouched = match previous.filter(|_| resumes) {
        Some(previous) => previous.peer_certificates(),
        None => observed.verified.get(),
    };
    let chains = [info.peer_certificates(), vouched].map(|peer| peer.map(PeerCertificates::chain));
    equal("-expect-verify-result, which always holds", chains[0], chains[1])?;
    // Each connection has an acceptor of its own, so only a ticket can carry a session over.
    switch(flags, "-expect-no-session-id", flags.phase == Phase::Initial || info.resumed())?;
    early_data(flags, info, previous)
}

/// The library gives an outcome and no reason, so a reason is checked by what must go with it.
fn early_data(flags: &Flags, info: &Info, previous: Option<&Info>) -> Result {
    let outcome = info.early_data();
    let (accepted, rejected) = (outcome == EarlyData::Accepted, outcome == EarlyData::Rejected);
    switch(flags, "-expect-accept-early-data", accepted)?;
    switch(flags, "-expect-reject-early-data", !accepted)?;
    switch(flags, "-expect-no-offer-early-data", outcome == EarlyData::NotOffered)?;
    let Some(reason) = flags.text("-expect-early-data-reason") else { return Ok(()) };
    let holds = match reason {
        "accept" => accepted,
        "disabled" => !accepted && !flags.has("-enable-early-data"),
        "no_session_offered" => !accepted && !info.resumed(),
        "session_not_resumed" => rejected && !info.resumed(),
        "hello_retry_request" => rejected && info.retried(),
        "peer_declined" | "unsupported_for_session" => !accepted && info.resumed(),
        "alpn_mismatch" => !accepted && previous.is_some_and(|before| before.alpn() != info.alpn()),
        other => return supported(false, other),
    };
    equal(reason, holds, true)
}

/// The tickets that a client holds at the end of a connection to `name`.
pub fn tickets(
    flags: &Flags,
    info: &Info,
    connector: &TlsConnector,
    name: &str,
    cache: &SessionCache,
) -> Result {
    if flags.has("-shim-shuts-down") {
        return Ok(());
    }
    // The library keeps no ticket that an external key earned.
    let keeps = !flags.has("-expect-no-session") && info.psk_identity().is_none();
    equal("a new session", !cache.is_empty(), keeps)?;
    if cache.is_empty() || !flags.has("-enable-early-data") {
        return Ok(());
    }
    // Only using a ticket shows what it allows, so the cache is put back afterwards.
    let saved = cache.save();
    cache.restore(&saved)?;
    let allowance = connector.connect_early(name, pipe().0)?.remaining();
    cache.save();
    cache.restore(&saved)?;
    equal(
        "early data in the ticket",
        allowance > 0,
        flags.has("-expect-ticket-supports-early-data"),
    )
}
