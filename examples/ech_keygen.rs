//! Prints a new key for Encrypted Client Hello, as the PEM file of RFC 9934.
//!
//! The base64 in its ECHCONFIG block is the `ech` value for the DNS HTTPS record.

mod command_line;

use std::io::{self, Write};
use std::process::ExitCode;

use tokio_tls13::{BoxError, EchKey};

#[derive(clap::Parser)]
struct Flags {
    /// The name that clients show in place of the one that they hide
    public_name: String,
}

fn main() -> ExitCode {
    let Err(error) = run(command_line::parse()) else { return ExitCode::SUCCESS };
    eprintln!("ech_keygen: {error}");
    ExitCode::FAILURE
}

fn run(flags: Flags) -> Result<(), BoxError> {
    let mut stdout = io::stdout();
    stdout.write_all(EchKey::generate(flags.public_name)?.to_pem().as_bytes())?;
    Ok(stdout.flush()?)
}
