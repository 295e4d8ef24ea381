//! Finding, and if need be building, the root package's examples.

use std::collections::BTreeSet;
use std::env::consts::EXE_SUFFIX;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::{env, fs};

/// The path of the root package's example `name`, in the running test's profile.
///
/// `cargo test --test X` builds no examples, so one that is missing or older than its sources is
/// built first. That blocks: call this before starting anything that has a deadline.
pub fn example(name: &str) -> PathBuf {
    example_with_features(name, &[])
}

/// Like [`example`], with these features of the root package.
pub fn example_with_features(name: &str, features: &[&str]) -> PathBuf {
    static READY: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

    let test = env::current_exe().expect("the path of the running test");
    let profile_dir = test.ancestors().nth(2).expect("a test in TARGET/PROFILE/deps");
    let built = profile_dir.join("examples").join(format!("{name}{EXE_SUFFIX}"));
    // Cargo replaces `built` at each change of features, so tests run a link of their own.
    let kept = built.with_file_name(format!("{name}+{}{EXE_SUFFIX}", features.join("+")));

    let mut ready = READY.lock().unwrap_or_else(PoisonError::into_inner);
    if !ready.contains(&kept) {
        if !features.is_empty() || is_fresh(&built) != Some(true) {
            build(name, features, profile_dir);
        }
        let staged = kept.with_added_extension(std::process::id().to_string());
        fs::hard_link(&built, &staged)
            .and_then(|()| fs::rename(&staged, &kept))
            .unwrap_or_else(|error| panic!("cannot link {}: {error}", built.display()));
        // Renaming one link of a file onto another leaves both.
        let _ = fs::remove_file(staged);
        ready.insert(kept.clone());
    }
    kept
}

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("crates/tls13-testkit")
}

/// Whether `binary` is newer than each source in Cargo's dependency file for it.
fn is_fresh(binary: &Path) -> Option<bool> {
    let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    let built = modified(binary)?;
    let rule = fs::read_to_string(binary.with_extension("d")).ok()?;
    let mut sources = rule.split_once(": ")?.1.split_whitespace().chain(["Cargo.lock"]);
    Some(sources.all(|source| {
        // A target directory copied from another checkout names that checkout's sources.
        let source = workspace().join(source);
        source.starts_with(workspace()) && modified(&source).is_some_and(|time| time <= built)
    }))
}

fn build(name: &str, features: &[&str], profile_dir: &Path) {
    let mut cargo = Command::new(env!("CARGO"));
    // With the whole workspace, dependencies get the features that the tests were built with.
    cargo.current_dir(workspace()).args(["build", "--workspace", "--example", name]);
    cargo.args(["--features", &features.join(",")]);
    cargo.arg("--target-dir").arg(profile_dir.parent().expect("a target directory"));
    if let Some(profile) = profile_dir.file_name().filter(|&profile| profile != "debug") {
        cargo.arg("--profile").arg(profile);
    }
    // Build scripts that watch these variables would run again.
    for (key, _) in env::vars_os() {
        let text = key.to_string_lossy();
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| text.starts_with(prefix)) {
            cargo.env_remove(&key);
        }
    }
    let output = cargo.output().expect("running cargo");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "cannot build the example `{name}`:\n{errors}");
}
