//! The name on a certificate.

use std::borrow::Borrow;
use std::fmt;

/// RFC 1035 section 2.3.4 sets both limits.
const MAX_LEN: usize = 253;
const MAX_LABEL_LEN: usize = 63;

/// A host name or a wildcard that a CA could certify, in lower case and with no trailing dot.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name(String);

impl Name {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let name = Self(text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase());
        let is_label = |label: &str| {
            (1..=MAX_LABEL_LEN).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
                && label.trim_matches('-') == label
        };
        let is_address = name.base().rsplit('.').next()?.bytes().all(|byte| byte.is_ascii_digit());
        let is_valid = name.0.len() <= MAX_LEN && name.base().split('.').all(is_label);
        (is_valid && !is_address).then_some(name)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Gives the name without its wildcard label, which is the name that the CA validates.
    pub(crate) fn base(&self) -> &str {
        self.0.strip_prefix("*.").unwrap_or(&self.0)
    }

    pub(crate) fn is_wildcard(&self) -> bool {
        self.0.starts_with('*')
    }

    /// Gives the name as a part of a store's key, with `_` for `*`. No valid name has an
    /// underscore.
    pub(crate) fn in_key(&self) -> String {
        self.0.replace('*', "_")
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
