//! What only `tls13-core` exports, and that the rest of its items are those of `tokio-tls13`.

use std::ops::{Deref, Range};
use std::task::{Context, Poll};
use std::time::Duration;

use tls13_core::*;

use crate::pins::{Async, Shared};

type Result<T> = std::result::Result<T, Error>;

const _: usize = MAX_RECORD_LEN;

methods! {
    ClientConfig => {
        fn builder() -> Builder<ClientOptions, Self>;
        fn connect(&self, name: &str, out: &mut Vec<u8>) -> Result<Handshake>;
        fn connect_early(&self, name: &str, out: &mut Vec<u8>) -> Result<Handshake>;
        fn session_cache(&self) -> Option<&SessionCache>;
    }
    ServerConfig => {
        fn builder() -> Builder<ServerOptions, Self>;
        fn accept(&self) -> Handshake;
        fn accept_early(&self) -> Handshake;
    }
    Builder<ClientOptions, ClientConfig> => { fn build(self) -> Result<ClientConfig>; }
    Builder<ServerOptions, ServerConfig> => { fn build(self) -> Result<ServerConfig>; }
    HelloReader => {
        fn read(&mut self, input: &[u8]) -> Result<Option<ClientHello>>;
    }
    Handshake => {
        fn advance(&mut self, input: &mut [u8], out: &mut Vec<u8>) -> Result<(usize, Status)>;
        fn poll_hook(&mut self, cx: &mut Context<'_>, out: &mut Vec<u8>) -> Poll<Result<()>>;
        fn early_allowance(&self) -> usize;
        fn send_early(&mut self, data: &[u8], out: &mut Vec<u8>) -> Result<usize>;
        fn early_info(&self) -> Option<&Info>;
        fn finish(self) -> Result<(Sender, Receiver)>;
    }
    Sender => {
        fn control(&self) -> &Control;
        fn send(&mut self, data: &[impl Deref<Target = [u8]>], max: usize, out: &mut Vec<u8>)
            -> Result<usize>;
        fn send_owed(&mut self, out: &mut Vec<u8>);
        fn close(&mut self, out: &mut Vec<u8>);
        fn next_chore(&mut self) -> Option<Chore>;
    }
    Receiver => {
        fn record_len(&self, input: &[u8]) -> Result<Option<usize>>;
        fn opened_len(&self, record_len: usize) -> usize;
        fn open_in_place(&mut self, record: &mut [u8]) -> Result<Received>;
        fn open_into(&mut self, record: &[u8], text: &mut [u8]) -> Result<Received>;
        fn end_of_input(&mut self, mid_record: bool) -> Result<()>;
        fn report_backlog(&self);
        fn may_get_tickets(&self) -> bool;
    }
    Control => {
        fn info(&self) -> &Info;
        fn counters(&self) -> Counters;
        fn export_keying_material(&self, label: &[u8], context: &[u8], output: &mut [u8])
            -> Result<()>;
        fn request_key_update(&self, which: KeyUpdate);
        fn request_client_certificate(&self) -> Result<()>;
        fn poll_client_certificate(&self, cx: &mut Context<'_>)
            -> Poll<Result<Option<PeerCertificates>>>;
        fn owes_records(&self) -> bool;
        fn is_authenticating(&self) -> bool;
        fn poll_hooks(&self, cx: &mut Context<'_>);
        fn cancel_verifier(&self);
        fn check(&self) -> Result<()>;
    }
    Handshake, Control => {
        fn export_early_keying_material(&self, label: &[u8], context: &[u8], output: &mut [u8])
            -> Result<()>;
    }
    ClientConfig, ServerConfig, Control => {
        fn handshake_timeout(&self) -> Option<Duration>;
    }
}

variants! {
    Status => { NeedsInput, NeedsHook, EarlyData(Range<usize>), Complete }
    Received => { Data(Range<usize>), Handled, Closed }
}

implements! {
    ClientConfig, ServerConfig, Control => impl Shared + Clone;
    Handshake, Sender, Receiver => impl Shared;
    HelloReader => impl Shared + Default;
    Status, Received => impl Shared + Clone + Eq;
    Chore => impl Async<()> + Shared;
}

macro_rules! same_in_both_crates {
    (types $($type:ty),*; traits $($trait:ident),*) => {
        $(const _: fn($type) = {
            use tokio_tls13::*;
            |_: $type| {}
        };)*
        $(const _: () = {
            fn pinned(hook: impl tls13_core::$trait) -> impl tokio_tls13::$trait { hook }
        };)*
    };
}

same_in_both_crates! {
    types Alert, BoxError, Certificate, CertificateCompression, CertificateError, CipherSuite,
        ClientAuth, ClientHello, ConfigError, Counters, EarlyData, Error, Group, HashAlgorithm,
        HookError, Identity, Info, KeyLog, KeyUpdate, LoadError, LoadErrorKind, Negotiable,
        NegotiationError, PeerCertificates, PeerPin, ProtocolError, Psk, PskMode, RecordPadding,
        Reloadable<Roots>, ReplayCheck, SessionCache, SignatureScheme, TicketKeys, UsageError,
        VerifyRequest, Zeroizing<u8>, pki_types::CertificateDer<'static>;
    traits IdentityResolver, PskLookup, ReplayStore, SessionStore, Signer, Verifier
}
