//! A CertificateRequest as a client's application sees it.

use std::sync::Arc;

use crate::crypto::SignatureScheme;
use crate::error::Result;
use crate::pki::ServerName;
use crate::wire::{self, HandshakeType, Message};

/// What an authenticated server asks of a client's certificate. It is cheap to clone.
#[derive(Clone)]
pub struct CertificateRequest {
    body: Arc<[u8]>,
    server_name: ServerName,
}

impl CertificateRequest {
    pub(crate) fn parse(message: &Message<'_>, server_name: &ServerName) -> Result<Self> {
        let body = message.expect(HandshakeType::CERTIFICATE_REQUEST)?;
        wire::CertificateRequest::parse(body)?;
        Ok(Self { body: body.into(), server_name: server_name.clone() })
    }

    pub(crate) fn wire(&self) -> wire::CertificateRequest<'_> {
        wire::CertificateRequest::parse(&self.body).expect("it was parsed when it was made")
    }

    /// The host name, in lower case, or the IP address that the client connected to.
    pub fn server_name(&self) -> &str {
        self.server_name.as_str()
    }

    /// The DER distinguished names of the authorities that the server lists. An empty list means
    /// that any issuer will do.
    pub fn authorities(&self) -> impl Iterator<Item = &[u8]> {
        self.wire().authorities.into_iter()
    }

    /// The accepted signature schemes that this build knows.
    pub fn signature_schemes(&self) -> impl Iterator<Item = SignatureScheme> {
        self.wire().schemes.iter().filter_map(SignatureScheme::from_code)
    }
}

debug_fields!(CertificateRequest, |it| server_name: it.server_name());
