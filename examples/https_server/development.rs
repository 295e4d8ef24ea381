//! A CA and a certificate that last for one run. Their keys never leave memory.

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use tempfile::NamedTempFile;
use tokio_tls13::{BoxError, EchKey, Identity};

use crate::flags::Flags;

/// The certificate also covers each key's public name, so that a client with a stale key can retry.
pub fn identity(ech_keys: &[EchKey]) -> Result<(Identity, CaFile), BoxError> {
    let mut ca = CertificateParams::default();
    ca.distinguished_name.push(DnType::CommonName, "tokio-tls13 development CA");
    ca.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    ca.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?)?;

    let public_names = ech_keys.iter().map(|key| key.config_list().public_name());
    let names = ["localhost", "127.0.0.1", "::1"].into_iter().chain(public_names);
    let mut leaf = CertificateParams::new(names.map(String::from).collect::<Vec<_>>())?;
    leaf.distinguished_name.push(DnType::CommonName, "localhost");
    leaf.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    leaf.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    leaf.use_authority_key_identifier_extension = true;
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let identity = Identity::from_pem(leaf.signed_by(&key, &ca)?.pem(), key.serialize_pem())?;
    Ok((identity, CaFile::write(&ca.pem())?))
}

/// The CA's certificate on disk, until this is dropped.
pub struct CaFile(NamedTempFile);

impl CaFile {
    fn write(pem: &str) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        // The certificate is public, and curl may run as another user.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
        let mut file = builder.prefix("tokio-tls13-ca-").suffix(".pem").tempfile()?;
        file.write_all(pem.as_bytes())?;
        Ok(Self(file))
    }

    pub fn curl_command(&self, flags: &Flags, server: SocketAddr) -> String {
        let (ca, port) = (quoted(&self.0.path().to_string_lossy()), server.port());
        let proxy = if flags.proxy_protocol { " --haproxy-protocol" } else { "" };
        if let Some(path) = flags.unix_path().map(quoted) {
            return format!("curl --cacert {ca}{proxy} --unix-socket {path} https://localhost/");
        }
        let reroute = match server.ip() {
            IpAddr::V4(Ipv4Addr::LOCALHOST | Ipv4Addr::UNSPECIFIED) => None,
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Some(format!("::[::1]:{port}")),
            _ => Some(format!("::{server}")),
        };
        let reroute = reroute.map_or(String::new(), |to| format!(" --connect-to {}", quoted(&to)));
        format!("curl --cacert {ca}{proxy}{reroute} https://localhost:{port}/")
    }
}

/// `word` as a shell must be given it.
fn quoted(word: &str) -> String {
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c)) {
        word.to_owned()
    } else if cfg!(windows) {
        format!("\"{word}\"")
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}
