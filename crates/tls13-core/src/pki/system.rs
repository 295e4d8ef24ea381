//! Finding the operating system's root certificates.

use std::env;
use std::path::Path;

use rustls_native_certs::{CertificateResult, load_native_certs};

use super::files;

pub(super) fn certificates() -> CertificateResult {
    let Some(bundle) = env::var_os("SSL_CERT_FILE") else { return load_native_certs() };
    #[cfg(unix)]
    if bundle.is_empty() && env::var_os("SSL_CERT_DIR").is_none_or(|dirs| dirs.is_empty()) {
        return in_usual_places();
    }
    let mut found = load_native_certs();
    // That crate reads only tidy PEM. A pipe could not be read a second time.
    let bundle = Path::new(&bundle);
    if bundle.is_file()
        && let Ok(certificates) = files::read(bundle).and_then(|bytes| files::parse_roots(&bytes))
    {
        found.certs.extend(certificates);
    }
    found
}

/// rustls-native-certs takes an empty `SSL_CERT_FILE` for a file's name, and then looks nowhere
/// else. This looks where it would have, except on macOS and Windows: that crate offers no other
/// way into their stores.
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
