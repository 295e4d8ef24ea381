//! Serves HTTP/1.1 and HTTP/2 over TLS 1.3. With no flags it makes a development certificate, and
//! prints a curl command that trusts it.

#[path = "../command_line/mod.rs"]
mod command_line;
mod development;
mod flags;
mod listen;
mod metrics;
mod pages;

use std::process::ExitCode;
use std::time::Duration;

use hyper::service::service_fn;
use tls13_x509::X509Validator;
use tokio_tls13::{
    BoxError, CertificateCompression, CipherSuite, ClientAuth, EchKey, Group, Identity, KeyLog,
    Roots, SignatureScheme, TlsAcceptor,
};

use crate::flags::Flags;

#[tokio::main]
async fn main() -> ExitCode {
    let Err(error) = run(command_line::parse()).await else { return ExitCode::SUCCESS };
    eprintln!("https_server: {error}");
    ExitCode::FAILURE
}

async fn run(flags: Flags) -> Result<(), BoxError> {
    flags.check_features()?;
    if let Some(address) = &flags.metrics {
        let failed = |error| format!("cannot serve metrics on {address:?}: {error}");
        let bound = metrics::serve(address).await.map_err(failed)?;
        println!("metrics at http://{bound}/metrics");
    }
    let ech_keys = flags.ech_keys.iter().map(EchKey::from_file).collect::<Result<Vec<_>, _>>()?;
    let (identity, ca_file) = match (flags.cert.as_ref().zip(flags.key.as_ref()), &flags.password) {
        (Some((cert, key)), None) => (Identity::from_files(cert, key)?, None),
        (Some((cert, key)), Some(password)) => {
            (Identity::from_files_with_password(cert, key, password)?, None)
        }
        (None, _) => {
            development::identity(&ech_keys).map(|(identity, file)| (identity, Some(file)))?
        }
    };
    let listener = listen::listen(acceptor(identity, &ech_keys, &flags)?, &flags)
        .await
        .map_err(|error| format!("cannot listen on {:?}: {error}", flags.listen))?;

    match flags.unix_path() {
        Some(path) => println!("listening on unix:{path}"),
        None => println!("listening on https://{}", listener.local_addr()),
    }
    if let Some(current) = ech_keys.first() {
        println!("publish in the DNS HTTPS record: ech={}", current.config_list());
    }
    if let Some(ca_file) = &ca_file {
        if flags.client_ca.is_some() {
            println!("clients need a certificate: add its --cert and --key to this command");
        }
        println!("{}", ca_file.curl_command(&flags, listener.local_addr()));
    }
    let server = hyper_tls13::Server::new().shutdown_timeout(Duration::from_secs(5));
    server.serve(listener, service_fn(pages::respond)).await;
    Ok(())
}

fn acceptor(
    identity: Identity,
    ech_keys: &[EchKey],
    flags: &Flags,
) -> Result<TlsAcceptor, BoxError> {
    let key_log =
        KeyLog::from_env().map_err(|error| format!("cannot open SSLKEYLOGFILE: {error}"))?;
    let mut tls = TlsAcceptor::builder()
        .identity(identity)
        .ech_keys(ech_keys.to_vec())
        .alpn(hyper_tls13::ALPN)
        .dangerous_key_log(key_log);
    if let Some(client_ca) = &flags.client_ca {
        tls = tls.client_auth(ClientAuth::Required);
        tls = match flags.full_x509 {
            true => tls.roots(Roots::from_file(client_ca)?.with_validator(X509Validator::new())?),
            false => tls.roots(Roots::from_file(client_ca)?),
        };
    }
    if flags.early_data {
        tls = tls.early_data(16 * 1024);
    }
    if flags.all_algorithms {
        tls = tls
            .cipher_suites(CipherSuite::ALL.iter().copied())
            .groups(Group::ALL.iter().copied())
            .signature_schemes(SignatureScheme::ALL.iter().copied())
            .certificate_compression(CertificateCompression::ALL.iter().copied());
    }
    Ok(tls.build()?)
}
