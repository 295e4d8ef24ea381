//! The system's roots. The environment names the store, so each test runs again in a child.

use std::process::Command;
use std::{env, thread};

use super::*;
use crate::pki::Roots;

const IN_CHILD: &str = "TLS13_TEST_IN_CHILD";

/// Runs `check` in a process whose only setting for the store is `variable`.
fn with_store(variable: &str, fixture: &str, check: impl FnOnce(Result<Roots, LoadError>)) {
    if env::var_os(IN_CHILD).is_some() {
        return check(Roots::system());
    }
    run_again_with(&[(variable, fixture_path(fixture))]);
}

/// Runs the current test in a child with these settings for the store, and gives what it printed.
fn run_again_with(variables: &[(&str, PathBuf)]) -> String {
    let output = Command::new(env::current_exe().unwrap())
        .args(["--nocapture", "--exact", thread::current().name().unwrap()])
        .env_remove("SSL_CERT_FILE")
        .env_remove("SSL_CERT_DIR")
        .envs(variables.iter().cloned())
        .env(IN_CHILD, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
    report.into()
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
fn a_named_bundle_in_two_encodings_is_not_half_read() {
    if env::var_os(IN_CHILD).is_some() {
        let error = Roots::system().unwrap_err();
        return assert!(error.to_string().contains("two encodings joined"), "{error}");
    }
    let wide = fixture("ec-cert.pem").into_iter().flat_map(|byte| [byte, 0]);
    let bundle = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&bundle, [fixture("ca.pem"), vec![0xff, 0xfe], wide.collect()].concat())
        .unwrap();
    run_again_with(&[("SSL_CERT_FILE", bundle.path().into())]);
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

#[test]
fn an_empty_variable_counts_as_unset() {
    if env::var_os(IN_CHILD).is_some() {
        return println!("<{:?}>", Roots::system().map(|roots| *roots.digest()).ok());
    }
    let loaded = |variables: &[(&str, PathBuf)]| {
        run_again_with(variables).split(['<', '>']).nth(1).unwrap().to_owned()
    };
    let (file, dir) = (("SSL_CERT_FILE", PathBuf::new()), ("SSL_CERT_DIR", PathBuf::new()));
    let unset = loaded(&[]);
    for empty in [&[file.clone()][..], std::slice::from_ref(&dir), &[file.clone(), dir.clone()]] {
        assert_eq!(loaded(empty), unset);
    }
    let (named_file, named_dir) = ((file.0, fixture_path("ca.pem")), (dir.0, fixture_path("")));
    for (named, empty) in [(named_file, dir), (named_dir, file)] {
        let alone = loaded(std::slice::from_ref(&named));
        assert_ne!(alone, unset);
        assert_eq!(loaded(&[named, empty]), alone);
    }
}
