//! The flags of Encrypted Client Hello.

use std::io;

use base64ct::{Base64, Encoding};
use tokio_tls13::{EchConfigList, EchKey, Error, LoadErrorKind, TlsConnector};

use crate::flags::Flags;
use crate::{Result, expect, supported};

/// What comes before an X25519 key in PKCS#8.
const PKCS8_HEADER: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x6e\x04\x22\x04\x20";

/// The library sends the first key's list for retries, so that list holds every retry configuration.
pub fn keys(flags: &Flags) -> Result<Vec<EchKey>> {
    let (configs, keys) =
        (flags.all_base64("-ech-server-config"), flags.all_base64("-ech-server-key"));
    let for_retry: Vec<u8> = flags.numbers("-ech-is-retry-config");
    let retry: Vec<_> = (0..configs.len()).filter(|&index| for_retry[index] == 1).collect();
    let mut loaded = Vec::new();
    if let Some(&first) = retry.first() {
        let published: Vec<_> = retry.iter().flat_map(|&index| configs[index].clone()).collect();
        loaded.push(key(&keys[first], &published)?);
    }
    for (private, config) in keys.iter().zip(&configs) {
        loaded.push(key(private, config)?);
    }
    Ok(loaded)
}

fn key(private: &[u8], configs: &[u8]) -> Result<EchKey> {
    let block = |label: &str, parts: [&[u8]; 2]| {
        let text = Base64::encode_string(&parts.concat());
        format!("-----BEGIN {label}-----\n{text}\n-----END {label}-----\n")
    };
    let list = block("ECHCONFIG", [&(configs.len() as u16).to_be_bytes(), configs]);
    Ok(EchKey::from_pem(block("PRIVATE KEY", [PKCS8_HEADER, private]) + &list)?)
}

/// The library refuses an unusable list. Going on in the clear is the application's own choice, which
/// the runner expects unless it says otherwise.
pub fn apply(connector: TlsConnector, flags: &Flags) -> Result<TlsConnector> {
    let insists = flags.has("-reject-unusable-ech-config");
    let Some(list) = flags.base64("-ech-config-list") else {
        supported(!insists, "insisting on ECH without a list")?;
        return Ok(connector);
    };
    match EchConfigList::from_bytes(list) {
        Ok(list) => Ok(connector.with_ech(list)),
        Err(error) if error.kind() == LoadErrorKind::Unsupported && !insists => Ok(connector),
        Err(error) => Err(error.into()),
    }
}

/// Checks the retry configurations in the `error` of a client's handshake.
pub fn expect_retry_configs(flags: &Flags, error: &io::Error) -> Result {
    let received = match Error::find(error) {
        Some(Error::EchRejected { retry_configs: Some(list), .. }) => {
            Some(list.as_bytes().to_vec())
        }
        _ => None,
    };
    expect::switch(flags, "-expect-no-ech-retry-configs", received.is_none())?;
    expect::value(flags, "-expect-ech-retry-configs", Flags::base64, received)
}
