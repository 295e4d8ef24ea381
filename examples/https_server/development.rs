//! A CA and a certificate that last for one run. Their keys never leave memory.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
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
pub struct CaFile(PathBuf);

impl CaFile {
    fn write(pem: &str) -> Result<Self, String> {
        // Another user can neither guess the name nor have it followed as a link.
        let name = format!("tokio-tls13-ca-{:016x}.pem", RandomState::new().hash_one(()));
        let path = std::env::temp_dir().join(name);
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o644);
        let file = options.write(true).create_new(true).open(&path);
        match file.and_then(|mut file| file.write_all(pem.as_bytes())) {
            Ok(()) => Ok(Self(path)),
            Err(error) => Err(format!("cannot write {}: {error}", path.display())),
        }
    }

    pub fn curl_command(&self, flags: &Flags, server: SocketAddr) -> String {
        let (ca, port) = (quoted(&self.0.to_string_lossy()), server.port());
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

impl Drop for CaFile {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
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
