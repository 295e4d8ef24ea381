//! Builders, and the settings that they produce.

mod builder;
mod client;
mod compression_cache;
mod hooks;
mod server;
mod settings;
mod trust;

pub use builder::Builder;
pub use client::{ClientConfig, ClientOptions};
pub use hooks::{ClientIdentityResolver, EchLookup, IdentityResolver, PskLookup};
pub use server::{ClientAuth, RetryCookie, ServerConfig, ServerOptions};
pub use settings::RawPublicKeys;
pub(crate) use settings::Settings;
pub(crate) use trust::PeerPolicy;
