//! The name by which a client knows a server.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

/// RFC 1035 section 2.3.4.
const MAX_NAME_LEN: usize = 253;
const MAX_LABEL_LEN: usize = 63;

/// A host name or an IP address, in one canonical spelling.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ServerName {
    text: Arc<str>,
    is_address: bool,
}

impl ServerName {
    pub(crate) fn parse(name: &str) -> Option<Self> {
        let address = match name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(inner) => Some(ipv6_address(inner)?),
            None if name.contains(':') => Some(ipv6_address(name)?),
            None => name.parse().ok(),
        };
        if let Some(address) = address {
            return Some(Self { text: address.to_string().into(), is_address: true });
        }
        // RFC 6066 section 3: the name is sent without a trailing dot.
        let name = name.strip_suffix('.').unwrap_or(name);
        if !is_host_name(name) {
            return None;
        }
        let mut text = Arc::<str>::from(name);
        Arc::get_mut(&mut text)?.make_ascii_lowercase();
        Some(Self { text, is_address: false })
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }

    /// What `server_name` carries. An address is never sent (RFC 6066 section 3).
    pub(crate) fn sni(&self) -> Option<&str> {
        (!self.is_address).then_some(&self.text)
    }

    /// Whether `pattern`, a name from a certificate, spells this name or has a wildcard for its
    /// first label. Whether an authority may issue such a pattern is for the caller to judge.
    pub(super) fn fits(&self, pattern: &str) -> bool {
        match pattern.strip_prefix("*.") {
            Some(parent) => {
                let ours = self.sni().and_then(|name| name.split_once('.'));
                ours.is_some_and(|(_, ours)| ours.eq_ignore_ascii_case(parent))
            }
            None => Self::parse(pattern).as_ref() == Some(self),
        }
    }
}

/// A zone (RFC 4007 section 11) means something only on this machine, so it is dropped.
fn ipv6_address(text: &str) -> Option<IpAddr> {
    let address = match text.split_once('%') {
        Some((_, "")) => return None,
        Some((address, _zone)) => address,
        None => text,
    };
    address.parse::<Ipv6Addr>().ok().map(IpAddr::V6)
}

/// Takes what resolvers and container runtimes do: a label may be all digits, or start or end with
/// a hyphen. No such name is empty, `.` or `..`, or has a slash, so it is safe in a path.
fn is_host_name(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..=MAX_LABEL_LEN).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let is_mistyped_address =
        name.contains('.') && name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    name.len() <= MAX_NAME_LEN && name.split('.').all(is_label) && !is_mistyped_address
}

impl fmt::Debug for ServerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dns_names_are_lowered_and_lose_their_trailing_dot() {
        for (given, sent) in [
            ("Example.COM.", "example.com"),
            ("a_b.test", "a_b.test"),
            ("123456789012", "123456789012"),
            ("web.1", "web.1"),
            ("-a.B-.test", "-a.b-.test"),
        ] {
            assert_eq!(ServerName::parse(given).unwrap().sni(), Some(sent));
        }
    }

    #[test]
    fn addresses_are_canonical_and_never_sent() {
        for (given, canonical) in [
            ("127.0.0.1", "127.0.0.1"),
            ("[0:0::A]", "::a"),
            ("::1", "::1"),
            ("fe80::1%eth0", "fe80::1"),
            ("[fe80::1%252]", "fe80::1"),
        ] {
            let name = ServerName::parse(given).unwrap();
            assert_eq!((name.as_str(), name.sni()), (canonical, None));
        }
    }

    #[test]
    fn anything_else_is_refused() {
        let long = "a.".repeat(130) + "a";
        let names = ["", ".", "a..", "a..b", "a b", "*.a", "a:443", "[1.2.3.4]", "[a]", "1.2.3.4."];
        for name in names.into_iter().chain([
            "bücher.test",
            "..",
            "../a",
            "a/b",
            "1.2.3.999",
            "::1%",
            "1.2.3.4%eth0",
            "a\0b",
            &long,
        ]) {
            assert_eq!(ServerName::parse(name), None, "{name:?}");
        }
    }
}
