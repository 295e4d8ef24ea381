//! The server's choices among a client's offers (section 4.1.1).

use std::sync::Arc;

use crate::config::{ServerOptions, Settings};
use crate::crypto::{CipherSuite, Group};
use crate::error::{Error, Negotiable, Result, Violation, list, quoted};
use crate::hello::ClientHello;
use crate::info::HandshakeMode;
use crate::limits::MAX_REQUESTED_TICKETS;
use crate::pki::CredentialKind;
use crate::record::RecordLimit;
use crate::session::PskMode;
use crate::wire::{Extension, TLS_1_0, TLS_1_2, TLS_1_3, version_name};

/// The client must list TLS 1.3 in `supported_versions` (section 4.2.1).
pub(super) fn check_version(hello: &ClientHello) -> Result<()> {
    if !hello.offers_tls13() {
        let known = hello.versions().filter(|version| (TLS_1_0 - 1..TLS_1_3).contains(version));
        return Err(Negotiable::Version.failed(format!(
            "the client offers only {}, but this library speaks only TLS 1.3",
            list(known.map(version_name))
        )));
    }
    match hello.wire.legacy_version {
        TLS_1_2 => Ok(()),
        other => Err(Negotiable::Version.failed(format!(
            "the client's legacy_version is {other:#06x}, but TLS 1.3 requires 0x0303"
        ))),
    }
}

/// The suites that both ends allow, in our order. The list is never empty.
pub(super) fn suites(settings: &Settings, hello: &ClientHello) -> Result<Vec<CipherSuite>> {
    let offered = hello.wire.suites();
    let common: Vec<_> =
        settings.suites.iter().copied().filter(|suite| offered.contains(suite.code())).collect();
    if common.is_empty() {
        let (theirs, ours) = (list(hello.cipher_suites()), list(&settings.suites));
        return Err(Negotiable::CipherSuite
            .failed(format!("the client offers the cipher suites {theirs}, and we allow {ours}")));
    }
    Ok(common)
}

/// Our order decides, and two lists with nothing in common are an error (RFC 7301 section 3.2).
pub(super) fn alpn(settings: &Settings, hello: &ClientHello) -> Result<Option<Arc<[u8]>>> {
    if settings.alpn.is_empty() || hello.alpn().next().is_none() {
        return Ok(None);
    }
    let common = settings.alpn.iter().find(|ours| hello.alpn().any(|theirs| *theirs == ***ours));
    common.cloned().map(Some).ok_or_else(|| {
        let (theirs, ours) =
            (list(hello.alpn().map(quoted)), list(settings.alpn.iter().map(|ours| quoted(ours))));
        Negotiable::Alpn
            .failed(format!("the client offers the ALPN protocols {theirs}, and we serve {ours}"))
    })
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Exchange {
    WithShare(Group),
    NeedsRetry(Group),
    Impossible,
}

/// A group for which the client sent a share saves a round trip, so it wins (section 4.2.8).
pub(super) fn exchange(settings: &Settings, hello: &ClientHello) -> Result<Exchange, Violation> {
    let is_listed = |group: &Group| hello.wire.groups().contains(group.code());
    if let Some(group) = settings.groups.iter().find(|group| share(hello, **group).is_some()) {
        Violation::KeyShareWithoutGroup.unless(is_listed(group))?;
        return Ok(Exchange::WithShare(*group));
    }
    Ok(settings
        .groups
        .iter()
        .copied()
        .find(is_listed)
        .map_or(Exchange::Impossible, Exchange::NeedsRetry))
}

pub(super) fn share(hello: &ClientHello, group: Group) -> Option<&[u8]> {
    hello.wire.key_shares().find(|&(code, _)| code == group.code()).map(|(_, share)| share)
}

pub(super) fn no_common_group(settings: &Settings, hello: &ClientHello) -> Error {
    if !hello.wire.extensions.contains(Extension::SupportedGroups) {
        return Violation::MissingSupportedGroups.into();
    }
    let (theirs, ours) = (list(hello.groups()), list(&settings.groups));
    Negotiable::Group.failed(format!("the client offers the groups {theirs}, and we allow {ours}"))
}

/// Without a common mode, no key is accepted and no ticket is issued (section 4.2.9).
pub(super) fn psk_mode(
    settings: &Settings,
    hello: &ClientHello,
    exchange: Exchange,
) -> Option<PskMode> {
    let is_possible = |mode| mode != PskMode::WithKeyExchange || exchange != Exchange::Impossible;
    settings
        .psk_modes
        .iter()
        .copied()
        .find(|&mode| hello.wire.psk_modes().contains(&mode.code()) && is_possible(mode))
}

/// How many tickets are to follow, within our limit if the client asks (RFC 9149 section 3).
pub(super) fn tickets(options: &ServerOptions, hello: &ClientHello, mode: &HandshakeMode) -> u8 {
    let requested = match (mode, hello.wire.ticket_request) {
        // A ticket would outlive the external key that earned it, and hide which key that was.
        (HandshakeMode::ExternalPsk(_), _) => return 0,
        _ if options.tickets == 0 => return 0,
        (_, None) => return options.tickets,
        (HandshakeMode::Certificate, Some([after_full, _])) => after_full,
        (HandshakeMode::Ticket, Some([_, after_resumed])) => after_resumed,
    };
    match options.store {
        Some(_) => requested.min(options.tickets),
        None => requested.min(options.tickets.max(MAX_REQUESTED_TICKETS)),
    }
}

/// The limits on records that we write and that we read. `record_size_limit` wins over
/// `max_fragment_length` (RFC 8449 section 5).
pub(super) fn record_limits(
    settings: &Settings,
    hello: &ClientHello,
) -> Result<(RecordLimit, RecordLimit), Violation> {
    match (hello.wire.record_size_limit, hello.wire.max_fragment_length) {
        (Some(limit), _) => Ok((RecordLimit::from_size_limit(limit)?, settings.record_limit)),
        (None, Some(code)) => RecordLimit::from_fragment_code(code).map(|limit| (limit, limit)),
        (None, None) => Ok((RecordLimit::FULL, RecordLimit::FULL)),
    }
}

/// Chooses the type of the client's certificate, in the client's order (RFC 7250 section 4.2).
pub(super) fn client_kind(settings: &Settings, hello: &ClientHello) -> Result<CredentialKind> {
    let (theirs, ours) =
        (CredentialKind::listed(hello.wire.client_certificate_types()), settings.accepted_kinds());
    theirs.iter().copied().find(|kind| ours.contains(kind)).ok_or_else(|| {
        Negotiable::CertificateType
            .failed(format!("the client can present {theirs:?}, and we accept {ours:?}"))
    })
}

/// Our certificate type in a resumed handshake. Extensions are negotiated anew (section 4.2), and a
/// client may take silence for X.509. No certificate follows, so a resolver is not asked.
pub(super) fn resumed_kind(settings: &Settings, hello: &ClientHello) -> Option<CredentialKind> {
    let theirs = CredentialKind::listed(Some(hello.wire.server_certificate_types()?));
    let identities = settings.identities.get();
    let is_ours = |kind: &&CredentialKind| identities.iter().any(|ours| ours.kind() == **kind);
    theirs.iter().find(is_ours).or(theirs.first()).copied()
}
