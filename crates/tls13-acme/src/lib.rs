#![doc = include_str!("../README.md")]
//!
//! ## Where to look
//!
//! | To | See |
//! | --- | --- |
//! | Set it up | [`AcmeBuilder`] |
//! | Serve its certificates | [`Acme::listener`] |
//! | Prove control in another way | [`Challenge`], [`Http01`], [`DnsProvider`] |
//! | Keep its records | [`DirectoryStore`], [`Store`] |
//! | See whether it is well | [`Acme::status`] |
//!
//! Section numbers in these docs are those of RFC 8555.
#![forbid(unsafe_code)]

mod acme;
mod builder;
mod ca;
mod challenge;
mod failure;
mod issued;
mod lock;
mod name;
mod on_demand;
mod order;
mod progress;
mod records;
mod renewal;
mod report;
mod schedule;
mod settings;
mod status;
mod store;
mod time;

pub use acme::Acme;
pub use builder::AcmeBuilder;
pub use challenge::{Challenge, DnsProvider, Http01};
pub use status::Status;
pub use store::{DirectoryStore, Store};

/// The future of a hook whose type is erased.
type Boxed<'a, T> =
    std::pin::Pin<Box<dyn Future<Output = Result<T, tokio_tls13::BoxError>> + Send + 'a>>;

/// SHA-256 in lower-case hex, which is safe in a store's key.
fn hex_digest(bytes: impl AsRef<[u8]>) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes.as_ref());
    base16ct::lower::encode_string(digest.as_ref())
}

fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("AWS-LC aborts rather than fail to give random bytes");
    bytes
}
