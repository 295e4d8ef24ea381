//! Bundles of roots for other verifiers, and the names in an expired CRL's error.

use tokio_tls13::{Certificate, CertificateError, LoadError};

fn load(path: &str, bytes: Vec<u8>) -> [Result<Vec<Certificate>, LoadError>; 2] {
    [Certificate::roots_from_file(path), Certificate::roots_from_bytes(bytes)]
}

fn names(error: CertificateError) -> Option<[String; 2]> {
    match error {
        CertificateError::ExpiredCrl { subject, issuer, .. } => Some([subject, issuer]),
        _ => None,
    }
}
