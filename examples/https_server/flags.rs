//! The command line.

use std::path::PathBuf;

#[derive(clap::Parser)]
pub struct Flags {
    /// The address to listen on
    // Where `localhost` also means ::1, clients fall back to 127.0.0.1.
    #[arg(long, value_name = "ADDR|unix:PATH", default_value = "127.0.0.1:8443")]
    pub listen: String,
    /// The certificate chain, in place of a development certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    pub cert: Option<PathBuf>,
    /// The chain's private key, which may be in the same file
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<PathBuf>,
    /// The password of an encrypted key
    #[arg(long, value_name = "TEXT", requires = "key")]
    pub password: Option<String>,
    /// Requires a client certificate from one of these roots
    #[arg(long, value_name = "FILE")]
    pub client_ca: Option<PathBuf>,
    /// Validates clients' chains with tls13-x509
    #[arg(long)]
    pub full_x509: bool,
    /// Allows every cipher suite, group, signature scheme and certificate compression
    #[arg(long)]
    pub all_algorithms: bool,
    /// Expects a PROXY header from peers on this machine
    #[arg(long)]
    pub proxy_protocol: bool,
    /// The most connections that may be open at once
    #[arg(long, value_name = "N")]
    pub max_connections: Option<usize>,
    /// Takes early data for safe methods
    #[arg(long)]
    pub early_data: bool,
    /// Serves Prometheus metrics over plain HTTP
    #[arg(long, value_name = "ADDR")]
    pub metrics: Option<String>,
    /// A key for Encrypted Client Hello; may be repeated, with the current key first
    #[arg(long = "ech-key", value_name = "FILE")]
    pub ech_keys: Vec<PathBuf>,
}

impl Flags {
    pub fn unix_path(&self) -> Option<&str> {
        self.listen.strip_prefix("unix:")
    }

    pub fn check_features(&self) -> Result<(), &'static str> {
        if self.all_algorithms && !cfg!(feature = "all-algorithms") {
            Err("--all-algorithms needs a build with `--features all-algorithms`")
        } else if self.full_x509 && !cfg!(feature = "full-x509") {
            Err("--full-x509 needs a build with `--features full-x509`")
        } else {
            Ok(())
        }
    }
}
