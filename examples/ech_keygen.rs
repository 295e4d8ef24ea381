//! Prints a new key for Encrypted Client Hello, as the PEM file of RFC 9934.
//!
//! The base64 in its ECHCONFIG block is the `ech` value for the DNS HTTPS record.

use std::io::{self, Write};
use std::process::ExitCode;

use tokio_tls13::{BoxError, EchKey};

const USAGE: &str = "usage: ech_keygen PUBLIC_NAME";

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("ech_keygen: {error}");
    ExitCode::FAILURE
}

fn run() -> Result<(), BoxError> {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    let mut stdout = io::stdout();
    match &args[..] {
        [flag] if flag == "--help" || flag == "-h" => writeln!(stdout, "{USAGE}")?,
        [name] => {
            stdout.write_all(EchKey::generate(name.to_string_lossy())?.to_pem().as_bytes())?
        }
        _ => return Err(format!("expected one name\n{USAGE}").into()),
    }
    Ok(stdout.flush()?)
}
