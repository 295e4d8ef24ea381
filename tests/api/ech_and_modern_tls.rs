//! Encrypted Client Hello, imported keys, ticket requests, verifying again, and ML-KEM-1024.

use std::fmt::Display;
use std::panic::{RefUnwindSafe, UnwindSafe};

use hyper_tls13::HttpsConnector;
use tls13_core::Handshake;
use tokio_tls13::*;

use crate::pins::{Io, Plain, Shared};

struct Dns;

impl EchLookup for Dns {
    async fn find(&self, _: &str) -> Result<Option<EchConfigList>, BoxError> {
        Ok(None)
    }
}

methods! {
    EchConfigList => {
        fn from_bytes(bytes: &[u8]) -> Result<Self, LoadError>;
        fn from_base64(text: &str) -> Result<Self, LoadError>;
        fn as_bytes(&self) -> &[u8];
        fn public_name(&self) -> &str;
    }
    EchKey => {
        fn generate(public_name: &str) -> Result<Self, LoadError>;
        fn from_file(path: &str) -> Result<Self, LoadError>;
        fn from_pem(text: &[u8]) -> Result<Self, LoadError>;
        fn to_pem(&self) -> Zeroizing<String>;
        fn config_list(&self) -> &EchConfigList;
    }
    ClientConfig, TlsConnector => { fn with_ech(&self, list: EchConfigList) -> Self; }
    ConnectorBuilder => {
        fn ech_lookup(self, lookup: Dns) -> Self;
        fn ech_grease(self, grease: bool) -> Self;
        fn request_tickets(self, after_full: u8, after_resumed: u8) -> Self;
    }
    AcceptorBuilder => {
        fn ech_keys(self, keys: Vec<EchKey>) -> Self;
        fn ech_keys(self, keys: Reloadable<Vec<EchKey>>) -> Self;
        fn max_requested_tickets(self, count: u8) -> Self;
    }
    AcceptorBuilder, ConnectorBuilder => { fn verify_on_resumption(self, verify: bool) -> Self; }
    ServerConfig => { fn decrypt_hello(&self, hello: ClientHello) -> Result<ClientHello, Error>; }
    Handshake => { fn set_client_hello(&mut self, hello: ClientHello); }
    ReadHello<Io> => { fn decrypt_with(self, acceptor: &TlsAcceptor) -> Self; }
    Info => { fn ech(&self) -> EchStatus; }
    Psk => { fn import(&self, context: &[u8], target: HashAlgorithm) -> Result<Self, Error>; }
    HttpsConnector => { fn retry_ech(self) -> Self; }
}

implements! {
    EchConfigList => impl Shared + Clone + Eq + Display;
    EchKey => impl Shared + Clone;
    EchStatus => impl Plain;
    // What ECH adds to these types takes no auto trait away.
    ClientHello, EchConfigList => impl UnwindSafe + RefUnwindSafe;
}

variants! {
    EchStatus => { NotOffered, Greased, Accepted, Rejected }
    Error => { EchRejected { retry_configs: Option<EchConfigList> } }
    Alert => { ECH_REQUIRED }
    Group => { MlKem1024 }
}
