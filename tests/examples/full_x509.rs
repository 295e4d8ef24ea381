//! The flag `--full-x509` of `https_server` and `https_client`.

use tls13_testkit::loopback::ANY_PORT;
use tls13_testkit::pki::rcgen::CustomExtension;
use tls13_testkit::pki::{Ca, Spec, TempDir};
use tls13_testkit::process::{Process, example_with_features, run};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Adds the critical certificate policy 1.2.3, which the default verifier refuses.
fn with_critical_policy(spec: Spec) -> Spec {
    let value = vec![0x30, 6, 0x30, 4, 6, 2, 0x2a, 3];
    let mut policies = CustomExtension::from_oid_content(&[2, 5, 29, 32], value);
    policies.set_criticality(true);
    spec.edit(|params| params.custom_extensions.push(policies))
}

async fn serve(ca: &Ca, spec: Spec, flags: &[&str]) -> (Process, String) {
    let (program, dir) = (example_with_features("https_server", &["full-x509"]), TempDir::new());
    let (cert, key) = ca.issue(spec).write(&dir, "server");
    let arguments = [&["--listen", ANY_PORT, "--cert", &cert, "--key", &key], flags].concat();
    let mut server = Process::spawn(program, arguments);
    let line = server.wait_for_line("listening on ").await;
    (server, line.rsplit('/').next().unwrap().to_owned())
}

#[tokio::test]
async fn the_client_takes_a_critical_policy_only_with_the_flag() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let client = example_with_features("https_client", &["full-x509"]);
    let (_server, address) = serve(&ca, with_critical_policy(Spec::localhost()), &[]).await;
    let (url, root) = (format!("https://{address}"), dir.write("ca.pem", ca.cert_pem()));
    run(&client, ["--full-x509", &url, "--ca", &root]).await.success();

    let other = dir.write("other.pem", Ca::new().cert_pem());
    for (flags, cause) in [
        (&["--ca", &root][..], "tls13-x509"),
        (&["--ca", &other, "--full-x509"], "unknown issuer"),
        (&["--full-x509"], "--ca <FILE>"),
    ] {
        let output = run(&client, [&[url.as_str()], flags].concat()).await;
        assert!(!output.status.success() && output.stderr.contains(cause), "{}", output.text());
    }
}

#[tokio::test]
async fn the_server_takes_a_critical_policy_only_with_the_flag() {
    let (ca, dir) = (Ca::new(), TempDir::new());
    let root = dir.write("ca.pem", ca.cert_pem());
    let (_default, default) = serve(&ca, Spec::localhost(), &["--client-ca", &root]).await;
    let (_full, full) = serve(&ca, Spec::localhost(), &["--client-ca", &root, "--full-x509"]).await;
    for (address, issuer, is_served) in
        [(&full, &ca, true), (&full, &Ca::new(), false), (&default, &ca, false)]
    {
        let identity = ours::identity(&issuer.issue(with_critical_policy(Spec::client("device"))));
        let connector = ours::client(&ca).identity(identity).build().unwrap();
        let mut page = String::new();
        let outcome = bounded(async {
            let mut tls =
                connector.connect("localhost", TcpStream::connect(address).await?).await?;
            tls.write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
                .await?;
            tls.read_to_string(&mut page).await
        })
        .await;
        assert_eq!(
            (outcome.is_ok(), page.contains("CN=device")),
            (is_served, is_served),
            "{outcome:?}"
        );
    }
}
