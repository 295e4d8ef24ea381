//! AWS-LC's verdict on a CRL, in the terms of `Roots`.

use std::time::SystemTime;

use aws_lc_sys as sys;
use tls13_core::{Certificate, RevocationList};

use crate::ffi::{X509, X509Crl};
use crate::validator::unix_time;

impl RevocationList for X509Crl {
    fn lists(&self, serial: &[u8]) -> bool {
        self.has_serial(serial)
    }

    fn check(&self, path: &[&Certificate], time: SystemTime) -> Result<bool, String> {
        // Each link costs a signature, and no issuer above those of one name can have signed.
        let mut piece = Vec::new();
        for certificate in path {
            let x509 = X509::parse(certificate.der()).ok_or("a certificate is malformed")?;
            let is_last = !piece.is_empty() && x509.subject() != x509.issuer();
            piece.push(x509);
            if is_last {
                break;
            }
        }
        let Err(failure) = self.apply(&piece.iter().collect::<Vec<_>>(), unix_time(time)) else {
            return Ok(true);
        };
        Err(match failure.code {
            sys::X509_V_ERR_DIFFERENT_CRL_SCOPE => return Ok(false),
            sys::X509_V_ERR_UNABLE_TO_GET_CRL => {
                "it is signed by its issuer's key, but its name or Authority Key Identifier is not \
                 that issuer's, or its distribution point is invalid; have it reissued"
            }
            sys::X509_V_ERR_CRL_NOT_YET_VALID => "it is not valid yet; check the clocks",
            sys::X509_V_ERR_KEYUSAGE_NO_CRL_SIGN => "its issuer's Key Usage lacks cRLSign",
            _ => failure.description(),
        }
        .into())
    }
}
