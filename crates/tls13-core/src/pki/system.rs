//! Finding the operating system's root certificates.

use std::env;
use std::path::Path;

use rustls_native_certs::{CertificateResult, load_native_certs};

use super::{LoadError, files};

pub(super) fn certificates() -> Result<CertificateResult, LoadError> {
    let Some(bundle) = env::var_os("SSL_CERT_FILE") else { return Ok(load_native_certs()) };
    #[cfg(unix)]
    if bundle.is_empty() && env::var_os("SSL_CERT_DIR").is_none_or(|dirs| dirs.is_empty()) {
        return Ok(in_usual_places());
    }
    let mut found = load_native_certs();
    // rustls-native-certs reads only tidy PEM, and passes over the rest without a word. A pipe could
    // not be read a second time.
    let bundle = Path::new(&bundle);
    if bundle.is_file()
        && let Ok(bytes) = files::read(bundle)
    {
        let contents = files::parse_roots(&bytes).map_err(|error| error.in_file(bundle))?;
        found.certs.extend(contents.certificates);
    }
    Ok(found)
}

/// rustls-native-certs takes an empty `SSL_CERT_FILE` for a file's name, and then looks nowhere
/// else. So the usual places are read here, except for the stores of macOS and Windows, into which
/// that crate offers no other way.
#[cfg(unix)]
fn in_usual_places() -> CertificateResult {
    use rustls_native_certs::load_certs_from_paths;

    let places = openssl_probe::probe();
    let mut found = load_certs_from_paths(places.cert_file.as_deref(), None);
    for directory in &places.cert_dir {
        found.certs.extend(load_certs_from_paths(None, Some(directory)).certs);
    }
    found
}
