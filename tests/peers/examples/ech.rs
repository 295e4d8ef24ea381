//! `ech_keygen`, `https_server --ech-key` and `https_client --ech`.

use tls13_testkit::process::run;
use tokio_tls13::EchKey;

use super::{HttpsServer, assert_has, example};
use crate::files::Pki;

#[tokio::test]
async fn the_three_commands_lead_from_no_key_to_a_hidden_name() {
    let [keygen, client, _] = ["ech_keygen", "https_client", "https_server"].map(example);
    let pki = Pki::new();
    let made = run(&keygen, ["public.test"]).await.success();
    let key = EchKey::from_pem(&made.stdout).unwrap();
    assert_eq!(made.text(), *key.to_pem());
    let refused = run(&keygen, ["192.0.2.1"]).await;
    assert!(!refused.status.success() && refused.stdout.is_empty());

    let file = pki.dir.write("ech.pem", &made.stdout);
    let mut server = HttpsServer::with_only(&pki, &format!("--ech-key {file}")).await;
    let record = server.process.wait_for_line("ech=").await;
    let curl = server.process.wait_for_line("curl --cacert").await;
    let (url, ca) = (server.url("/"), curl.split(' ').nth(2).unwrap());
    let stale = EchKey::generate("public.test").unwrap().config_list().to_string();
    for list in [record.split_once("ech=").unwrap().1.trim(), &stale] {
        let page = run(&client, [&url, "--ca", ca, "--ech", list]).await.success().text();
        assert_has(&page, "server name: localhost\nECH: accepted\n");
    }
    assert_has(&run(&client, [&url, "--ca", ca]).await.success().text(), "ECH: none\n");
    let refused = run(&client, [&url, "--ca", ca, "--ech", "AAAA"]).await;
    assert!(!refused.status.success());
    assert_has(&refused.stderr, "not a well-formed ECHConfigList");
}
