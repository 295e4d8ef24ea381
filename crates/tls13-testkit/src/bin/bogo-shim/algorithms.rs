//! From flags to cipher suites, groups and signature schemes.

use tokio_tls13::{CipherSuite, Group, SignatureScheme};

use crate::flags::Flags;
use crate::{Result, Stop, credentials};

/// Code points, which is how the runner names them.
struct Policy {
    flag: &'static str,
    suites: &'static [u16],
    groups: &'static [u16],
    schemes: &'static [u16],
}

/// The TLS 1.3 parts of NIST SP 800-52, of WPA3's 192-bit mode, and of CNSA 1.0 and 2.0 as the runner has them.
const POLICIES: [Policy; 4] = [
    Policy {
        flag: "-fips-202205",
        suites: &[0x1301, 0x1302],
        groups: &[23, 24],
        schemes: &[0x0403, 0x0503, 0x0804, 0x0805, 0x0806, 0x0401, 0x0501, 0x0601],
    },
    Policy {
        flag: "-wpa-202304",
        suites: &[0x1302],
        groups: &[24],
        schemes: &[0x0503, 0x0805, 0x0806, 0x0501, 0x0601],
    },
    Policy {
        flag: "-cnsa1-202603",
        suites: &[0x1302],
        groups: &[0x0202, 24],
        schemes: &[0x0503, 0x0805, 0x0501],
    },
    Policy {
        flag: "-cnsa2-202603",
        suites: &[0x1302],
        groups: &[0x0202],
        schemes: &[0x0503, 0x0805, 0x0501],
    },
];

fn policy(flags: &Flags) -> Option<&'static Policy> {
    POLICIES.iter().find(|policy| flags.has(policy.flag))
}

fn known<T>(codes: &[u16], from_code: fn(u16) -> Option<T>) -> Result<Vec<T>> {
    let known =
        |&code| from_code(code).ok_or(Stop::Unimplemented(format!("algorithm {code:#06x}")));
    codes.iter().map(known).collect()
}

pub fn suites(flags: &Flags) -> Result<Vec<CipherSuite>> {
    match policy(flags) {
        Some(policy) => known(policy.suites, CipherSuite::from_code),
        None => Ok(CipherSuite::DEFAULT.into()),
    }
}

pub fn groups(flags: &Flags) -> Result<Vec<Group>> {
    match policy(flags) {
        Some(policy) => known(policy.groups, Group::from_code),
        None if flags.has("-curves") => known(&flags.numbers("-curves"), Group::from_code),
        None => Ok(Group::DEFAULT.into()),
    }
}

/// BoringSSL has one list for signing and one for verifying, where the library has one for both.
pub fn schemes(flags: &Flags) -> Result<Vec<SignatureScheme>> {
    if let Some(policy) = policy(flags) {
        return known(policy.schemes, SignatureScheme::from_code);
    }
    if flags.has("-verify-prefs") {
        let codes = flags.numbers("-verify-prefs");
        let mut schemes = known(&codes, SignatureScheme::from_code)?;
        // A server needs this for its own RSA key, and no list may be without a usable scheme.
        if flags.has("-server") || !codes.iter().any(signs_handshakes) {
            schemes.push(SignatureScheme::RsaPssRsaeSha256);
        }
        return Ok(schemes);
    }
    let preferred = flags.numbers("-signing-prefs").into_iter();
    let mut schemes: Vec<_> = preferred.filter_map(SignatureScheme::from_code).collect();
    // Otherwise a signer narrows the list for its own key.
    if schemes.is_empty() || !credentials::only_signs(flags) {
        schemes.extend(SignatureScheme::DEFAULT);
    }
    Ok(schemes)
}

/// ECDSA, RSA-PSS, Ed25519 or ML-DSA, with nothing weaker than SHA-256 (section 4.4.3).
pub fn signs_handshakes(code: &u16) -> bool {
    matches!(code.to_be_bytes(), [4..=6, 3] | [8, 4..=7] | [9, 4..=6])
}
