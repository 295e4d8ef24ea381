//! Answering tls-alpn-01 (RFC 8737 section 3).

use aws_lc_rs::digest::{SHA256, digest};
use rcgen::{CertificateParams, CustomExtension, KeyPair, PKCS_ECDSA_P256_SHA256};
use tokio_tls13::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use tokio_tls13::{BoxError, ClientHello, Identity, IdentityResolver, TlsAcceptor};

use super::response::Response;
use crate::name::Name;
use crate::records::{Key, Records};

const ALPN: &[u8] = b"acme-tls/1";

pub(crate) fn is_offered(hello: &ClientHello) -> bool {
    hello.alpn().any(|protocol| protocol == ALPN)
}

/// A CA offers no other protocol, so a client that does is not one.
pub(crate) fn is_all_that_is_offered(hello: &ClientHello) -> bool {
    hello.alpn().eq([ALPN])
}

/// Gives an acceptor for this one connection, if a challenge for `name` is open on any server. The
/// certificate exists nowhere else, so no other client can be shown it.
pub(crate) async fn acceptor(
    name: &Name,
    records: &Records,
) -> Result<Option<TlsAcceptor>, BoxError> {
    let stored = records.get(Key::TlsAlpn01(name)).await?;
    let Some(Response::TlsAlpn01 { key_authorization }) = stored else { return Ok(None) };

    let mut params = CertificateParams::new([name.to_string()])?;
    let hash = digest(&SHA256, key_authorization.as_bytes());
    params.custom_extensions.push(CustomExtension::new_acme_identifier(hash.as_ref()));
    let key = zeroize::Zeroizing::new(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?);
    let certificate = params.self_signed(&*key)?.der().clone();
    let key = PrivateKeyDer::from(PrivatePkcs8KeyDer::from(key.serialize_der()));
    let proof = Proof(Identity::from_der(vec![certificate], key)?);
    Ok(Some(TlsAcceptor::builder().identity_resolver(proof).alpn([ALPN]).tickets(0).build()?))
}

/// The challenge certificate comes from a resolver, because an acceptor's own identity would appear
/// in the metric of when served certificates expire.
struct Proof(Identity);

impl IdentityResolver for Proof {
    async fn resolve(&self, _: &ClientHello) -> Result<Vec<Identity>, BoxError> {
        Ok(vec![self.0.clone()])
    }
}
