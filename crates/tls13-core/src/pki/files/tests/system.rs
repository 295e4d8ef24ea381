//! The system's roots. The environment names the store, so each test runs again in a child.

use std::process::Command;
use std::{env, thread};

use super::*;
use crate::pki::Roots;

/// Runs `check` in a process whose only setting for the store is `variable`.
fn with_store(variable: &str, fixture: &str, check: impl FnOnce(Result<Roots, LoadError>)) {
    const IN_CHILD: &str = "TLS13_TEST_IN_CHILD";
    if env::var_os(IN_CHILD).is_some() {
        return check(Roots::system());
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .env_remove("SSL_CERT_FILE")
        .env_remove("SSL_CERT_DIR")
        .env(variable, fixture_path(fixture))
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

fn assert_only_our_root(loaded: Result<Roots, LoadError>) {
    let expected = Roots::from_der([fixture("ca.der").into()]).unwrap();
    assert_eq!(loaded.unwrap().digest(), expected.digest());
}

#[test]
fn a_named_bundle_replaces_the_store() {
    with_store("SSL_CERT_FILE", "ca.pem", assert_only_our_root);
}

#[test]
fn a_named_bundle_may_be_in_any_format_of_the_loader() {
    with_store("SSL_CERT_FILE", "ca.der", assert_only_our_root);
}

#[test]
fn a_named_directory_gives_its_certificates_and_its_other_files_are_skipped() {
    with_store("SSL_CERT_DIR", "", |loaded| {
        let ours = Roots::from_der([fixture("ca.der").into()]).unwrap();
        let name = ours.authorities().next().unwrap();
        assert!(loaded.unwrap().authorities().any(|other| other == name));
    });
}

#[test]
fn an_empty_store_is_an_error_that_names_the_cause() {
    with_store("SSL_CERT_FILE", "absent.pem", |loaded| {
        let error = loaded.unwrap_err();
        assert_eq!(error.kind(), NoCertificate);
        assert!(error.to_string().contains("absent.pem"), "{error}");
    });
}
