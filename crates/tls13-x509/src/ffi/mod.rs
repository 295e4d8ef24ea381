//! Safe wrappers around AWS-LC's X.509 calls. No other module has `unsafe`.

mod crl;
mod objects;
mod owned;
mod validation;

pub(crate) use crl::X509Crl;
pub(crate) use objects::{Policy, X509};
pub(crate) use validation::{Failure, Validation};
