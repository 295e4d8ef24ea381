//! The runner's command line. A flag that is not listed here is unimplemented.

use std::str::FromStr;

use base64ct::{Base64, Encoding};

use crate::{Result, supported};

const SWITCHES: &[&str] = &[
    "-async",
    "-check-close-notify",
    "-cnsa1-202603",
    "-cnsa2-202603",
    "-decline-alpn",
    "-decline-ocsp-callback",
    "-enable-early-data",
    "-enable-ech-grease",
    "-enable-ocsp-stapling",
    "-enable-signed-cert-timestamps",
    "-expect-accept-early-data",
    "-expect-ech-accept",
    "-expect-hrr",
    "-expect-no-ech-name-override",
    "-expect-no-ech-retry-configs",
    "-expect-no-hrr",
    "-expect-no-offer-early-data",
    "-expect-no-peer-cert",
    "-expect-no-session",
    "-expect-no-session-id",
    "-expect-reject-early-data",
    "-expect-session-miss",
    "-expect-ticket-supports-early-data",
    "-expect-verify-result",
    "-fail-cert-callback",
    "-fail-ocsp-callback",
    "-fips-202205",
    "-ipv6",
    "-key-update",
    "-key-update-before-read",
    "-must-match-issuer",
    "-new-psk-credential",
    "-new-rpk-credential",
    "-new-x509-credential",
    "-no-ticket",
    // These three versions are always off.
    "-no-tls1",
    "-no-tls11",
    "-no-tls12",
    "-peek-then-read",
    "-read-with-unfinished-write",
    "-reject-alpn",
    "-reject-unusable-ech-config",
    "-require-any-client-certificate",
    "-reverify-on-resume",
    "-server",
    // A server always goes by its own order.
    "-server-preference",
    "-set-ocsp-in-callback",
    "-shim-shuts-down",
    "-shim-writes-first",
    "-use-custom-verify-callback",
    "-use-early-callback",
    "-use-export-context",
    "-use-ocsp-callback",
    "-verify-fail",
    "-verify-peer",
    "-wpa-202304",
];

const WITH_VALUE: &[&str] = &[
    "-accepted-peer-cert-types",
    "-advertise-alpn",
    "-available-client-cert-types",
    "-curves",
    "-ech-config-list",
    "-ech-is-retry-config",
    "-ech-server-config",
    "-ech-server-key",
    "-expect-advertised-alpn",
    "-expect-alpn",
    "-expect-cipher",
    "-expect-curve-id",
    "-expect-early-data-reason",
    "-expect-ech-name-override",
    "-expect-ech-retry-configs",
    "-expect-ocsp-response",
    "-expect-peer-cert-file",
    "-expect-peer-certificate-type",
    "-expect-peer-rpk-sha256",
    "-expect-peer-signature-algorithm",
    "-expect-selected-credential",
    "-expect-server-name",
    "-expect-signed-cert-timestamps",
    "-export-context",
    "-export-keying-material",
    "-export-label",
    "-host-name",
    "-max-version",
    "-min-version",
    "-port",
    "-read-size",
    "-repeat-shim-initial-write",
    "-resume-count",
    "-resumption-delay",
    "-select-alpn",
    "-shim-id",
    "-shim-initial-write",
    "-trust-cert",
    "-verify-prefs",
];

/// These take a value, and describe the latest `-new-*-credential`, or else the default one.
const OF_CREDENTIAL: &[&str] = &[
    "-cert-file",
    "-key-file",
    "-ocsp-response",
    "-psk-importer-context",
    "-psk-importer-identity",
    "-psk-importer-key",
    "-signed-cert-timestamps",
    "-signing-prefs",
];

const SWITCHES_OF_CREDENTIAL: &[&str] = &["-psk-importer-sha256", "-psk-importer-sha384"];

/// What a flag's prefix confines it to.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Phase {
    #[default]
    Initial,
    Resume,
    /// The rest of a client's connection, once its early data has been rejected.
    Retry,
}

/// The flags in force for one phase, or those of one credential.
#[derive(Clone, Default)]
pub struct Flags {
    pub phase: Phase,
    given: Vec<(String, String)>,
    pub credentials: Vec<Flags>,
}

impl Flags {
    pub fn parse(args: &[String], phase: Phase) -> Result<Self> {
        let mut flags = Self { phase, ..Self::default() };
        let mut args = args.iter();
        while let Some(arg) = args.next() {
            let prefixes = [
                ("-on-initial", Phase::Initial),
                ("-on-resume", Phase::Resume),
                ("-on-retry", Phase::Retry),
            ];
            let (name, scope) = prefixes
                .into_iter()
                .find_map(|(prefix, scope)| Some((arg.strip_prefix(prefix)?, scope)))
                .unwrap_or((arg, phase));
            let value = if WITH_VALUE.contains(&name) || OF_CREDENTIAL.contains(&name) {
                args.next().expect("a value after the flag").clone()
            } else {
                supported(
                    SWITCHES.contains(&name) || SWITCHES_OF_CREDENTIAL.contains(&name),
                    name,
                )?;
                String::new()
            };
            if scope == phase {
                flags.add(name, value);
            }
        }
        Ok(flags)
    }

    fn add(&mut self, name: &str, value: String) {
        let starts_credential = name.starts_with("-new-");
        if starts_credential {
            self.credentials.push(Self::default());
        }
        let given = match self.credentials.last_mut() {
            Some(latest)
                if starts_credential
                    || OF_CREDENTIAL.contains(&name)
                    || SWITCHES_OF_CREDENTIAL.contains(&name) =>
            {
                &mut latest.given
            }
            _ => &mut self.given,
        };
        given.push((name.to_owned(), value));
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        // Otherwise a misspelt name would skip a check unseen.
        assert!(
            [SWITCHES, WITH_VALUE, OF_CREDENTIAL, SWITCHES_OF_CREDENTIAL]
                .iter()
                .any(|list| list.contains(&name))
        );
        let name = name.to_owned();
        self.given.iter().filter(move |(given, _)| *given == name).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.text(name).is_some()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.all(name).last()
    }

    /// The name that a client connects to. An address sends no name.
    pub fn host_name(&self) -> &str {
        self.text("-host-name").unwrap_or("127.0.0.1")
    }

    pub fn numbers<T: FromStr>(&self, name: &str) -> Vec<T> {
        self.all(name).map(|value| value.parse().ok().expect("a number")).collect()
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Option<T> {
        self.numbers(name).pop()
    }

    pub fn all_base64(&self, name: &str) -> Vec<Vec<u8>> {
        self.all(name).map(|value| Base64::decode_vec(value).expect("base64")).collect()
    }

    pub fn base64(&self, name: &str) -> Option<Vec<u8>> {
        self.all_base64(name).pop()
    }

    /// A list of ALPN protocols, each after its length.
    pub fn protocols(&self, name: &str) -> Option<Vec<&[u8]>> {
        let mut rest = self.text(name)?.as_bytes();
        let mut protocols = Vec::new();
        while let Some(&len) = rest.split_off_first() {
            protocols.push(rest.split_off(..usize::from(len)).expect("a whole protocol"));
        }
        Some(protocols)
    }
}
