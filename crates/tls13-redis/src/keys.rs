//! The names of our keys in Redis, version 1.

pub(crate) struct Keys {
    prefix: String,
}

impl Keys {
    pub(crate) fn new(namespace: &str) -> Self {
        Self { prefix: format!("{namespace}:v1:") }
    }

    /// This key holds `ID MILLISECONDS`: the Redis that has lost no record since that time.
    pub(crate) fn recording_since(&self) -> String {
        format!("{}since", self.prefix)
    }

    /// This key exists once the ClientHello's early data has been accepted.
    pub(crate) fn replay(&self, hello: &[u8]) -> String {
        self.with_hex("replay:", hello)
    }

    /// This key holds a sealed session.
    pub(crate) fn session(&self, key: &[u8]) -> String {
        self.with_hex("session:", key)
    }

    fn with_hex(&self, kind: &str, bytes: &[u8]) -> String {
        let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
        let mut name = [&self.prefix, kind].concat();
        name.extend(digits.filter_map(|digit| char::from_digit(digit.into(), 16)));
        name
    }
}
