//! Which identity to present (RFC 8446 sections 4.4.2.2 and 4.4.2.3).

use super::profile::NameMatch;
use super::{CredentialKind, Identity};
use crate::crypto::{SchemeSet, SignatureScheme};
use crate::role::Role;

/// What the peer asked of our identity.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// The name from SNI, in lower case.
    pub server_name: Option<&'a str>,
    /// The acceptable kinds, preferred first.
    pub kinds: &'a [CredentialKind],
    /// The schemes that we allow, preferred first.
    pub our_schemes: &'a [SignatureScheme],
    pub schemes: SchemeSet,
    pub certificate_schemes: SchemeSet,
    /// DER names with their SEQUENCE headers. Empty means any.
    pub authorities: &'a [&'a [u8]],
    /// Extension identifiers, with or without their DER headers, and values (section 4.2.5).
    pub oid_filters: &'a [(&'a [u8], &'a [u8])],
}

/// The best identity for our `role`, and the scheme to sign with. Of equals, the first wins.
pub(crate) fn select_identity<'i>(
    identities: &'i [Identity],
    wanted: &Wanted<'_>,
    role: Role,
) -> Option<(&'i Identity, SignatureScheme)> {
    let ranked = identities.iter().filter_map(|identity| {
        let profile = identity.profile();
        let kind = wanted.kinds.iter().position(|&kind| kind == identity.kind())?;
        let is_usable = |scheme: &SignatureScheme| {
            wanted.schemes.contains(*scheme) && profile.schemes.contains(scheme)
        };
        let scheme = wanted.our_schemes.iter().copied().find(is_usable)?;
        let is_raw = identity.kind() == CredentialKind::RawPublicKey;
        let known_issuer = is_raw || profile.is_issued_by_any(wanted.authorities);
        let name = match role {
            Role::Server => profile.match_name(wanted.server_name),
            Role::Client if is_raw || known_issuer && profile.passes(wanted.oid_filters) => {
                NameMatch::None
            }
            Role::Client => return None,
        };
        let known_signatures = profile.is_signed_within(wanted.certificate_schemes);
        Some(((kind, name, !known_signatures, !known_issuer), (identity, scheme)))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, choice)| choice)
}
