//! Authentication by certificate (sections 4.3.2 and 4.4), for both roles, in the handshake and
//! after it.

mod client_identity;
mod finished;
mod own;
mod peer;
mod request;

pub(crate) use client_identity::{ClientReply, IdentityChooser};
pub(crate) use finished::{ExpectedFinished, FinishedVerified, check_finished, write_finished};
pub(crate) use own::{Presentation, Signature};
pub(crate) use peer::{Authenticated, Expectation, Presented, Proven, verify_resumed};
pub(crate) use request::{request_certificate, write_requirements};

use crate::crypto::Digest;
use crate::pki::CredentialKind;
use crate::role::Role;

/// What a CertificateVerify signs (section 4.4.3).
fn signed_content(signer: Role, transcript: &Digest) -> Vec<u8> {
    let context = match signer {
        Role::Client => b"TLS 1.3, client CertificateVerify\0",
        Role::Server => b"TLS 1.3, server CertificateVerify\0",
    };
    [&[b' '; 64][..], context, transcript].concat()
}

impl CredentialKind {
    /// The `CertificateType` of section 4.4.2.
    pub(crate) fn code(self) -> u8 {
        match self {
            Self::X509 => 0,
            Self::RawPublicKey => 2,
        }
    }

    /// The kinds in a peer's list, which is X.509 alone if it sent none (RFC 7250 section 4.1).
    pub(crate) fn listed(codes: Option<&[u8]>) -> &'static [Self] {
        let Some(codes) = codes else { return &[Self::X509] };
        let position = |kind: Self| codes.iter().position(|&code| code == kind.code());
        match (position(Self::X509), position(Self::RawPublicKey)) {
            (None, None) => &[],
            (Some(_), None) => &[Self::X509],
            (None, Some(_)) => &[Self::RawPublicKey],
            (Some(x509), Some(raw)) if x509 < raw => &[Self::X509, Self::RawPublicKey],
            (Some(_), Some(_)) => &[Self::RawPublicKey, Self::X509],
        }
    }
}
