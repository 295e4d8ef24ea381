//! Encrypted Client Hello and ML-KEM-1024, against OpenSSL 4, Go and NSS.

use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use tls13_testkit::pki::Spec;
use tls13_testkit::process::{Process, free_port};
use tls13_testkit::scripted::ext;
use tls13_testkit::transport::{Direction, tap, tcp_listener};
use tls13_testkit::{bounded, ours};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tls13::{
    EchConfigList, EchKey, EchStatus, Error, Group, Info, RetryCookie, TlsAcceptor, TlsConnector,
};

use crate::files::{KeyFiles, Pki};
use crate::programs::hellos;
use crate::programs::nss::database_with;

const PUBLIC: &str = "public.test";
const REQUEST: &str = "GET / HTTP/1.0\r\n\r\n";

/// Every peer sends a share for the first, and has to be asked for the second.
const GROUPS: [Group; 2] = [Group::X25519, Group::Secp384r1];

/// Starts one of the programs that `.ci/newer-peers` installs.
pub fn newer(program: &str, arguments: &str) -> Process {
    let default = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../target/newer-peers");
    let prefix = std::env::var_os("NEWER_PEERS").map_or_else(default, PathBuf::from);
    Process::spawn(prefix.join("bin").join(program), arguments.split_whitespace())
}

struct Site {
    pki: Pki,
    own: KeyFiles,
    key: EchKey,
    key_file: String,
    is_stateless: bool,
}

impl Site {
    fn new() -> Self {
        let (pki, key) = (Pki::new(), EchKey::generate(PUBLIC).unwrap());
        let own = pki.write("both", &pki.ca.issue(Spec::server(&["localhost", PUBLIC])));
        Self {
            key_file: pki.dir.write("ech.pem", key.to_pem()),
            pki,
            own,
            key,
            is_stateless: false,
        }
    }

    /// Serves `count` connections on `group` to the client that `start` runs against a port. It gives
    /// the facts of those that made a request, and what the client printed.
    async fn serve(
        &self,
        group: Group,
        count: usize,
        start: impl FnOnce(u16) -> Process,
    ) -> (Vec<Info>, String) {
        let server = TlsAcceptor::builder().identity(self.own.identity()).groups([group]);
        let server = server.ech_keys(vec![self.key.clone()]);
        let cookie =
            if self.is_stateless { RetryCookie::Always } else { RetryCookie::ExceptUnderEch };
        let acceptor = server.retry_cookie(cookie).build().unwrap();
        let listener = tcp_listener().await;
        let (mut client, mut infos) = (start(listener.local_addr().unwrap().port()), Vec::new());
        // `s_client` takes its request from its input.
        client.write(REQUEST).await;
        for _ in 0..count {
            let (tcp, wire) = tap(bounded(listener.accept()).await.unwrap().0);
            let mut tls = acceptor.accept(tcp).await.unwrap();
            let sent_cookie = hellos(&wire, Direction::Write)[0].has(ext::COOKIE);
            assert_eq!(sent_cookie, self.is_stateless && tls.info().retried());
            if bounded(tls.read(&mut [0; 100])).await.is_ok() {
                tls.write_all(b"HTTP/1.0 200 OK\r\n\r\n").await.unwrap();
                tls.shutdown().await.unwrap();
                infos.push(tls.info().clone());
            }
        }
        (infos, client.finish().await.text())
    }

    /// Meets the server with a stale key, and then twice with the one that it sends.
    async fn visit(&self, port: u16, group: Group) -> (EchConfigList, String) {
        let stale = EchKey::generate(PUBLIC).unwrap().config_list().clone();
        let rejection = ours::error_of(fetch(&self.client(&stale), port).await);
        let Error::EchRejected { retry_configs: Some(list), .. } = rejection else {
            panic!("{rejection}")
        };
        let connector = self.client(&list);
        let (info, page) = fetch(&connector, port).await.unwrap();
        assert_hidden(&info, group);
        let (info, _) = fetch(&connector, port).await.unwrap();
        assert_eq!((info.ech(), info.resumed()), (EchStatus::Accepted, true));
        (list, page)
    }

    fn client(&self, list: &EchConfigList) -> TlsConnector {
        self.pki.our_client().build().unwrap().with_ech(list.clone())
    }

    fn s_client(&self, port: u16, options: &str) -> Process {
        let root = &self.pki.root.cert;
        let fixed =
            format!("-servername localhost -CAfile {root} -verify_return_error -ign_eof -tls1_3");
        newer("openssl", &format!("s_client -connect 127.0.0.1:{port} {fixed} {options}"))
    }

    async fn s_server(&self, options: &str) -> (Process, u16) {
        let KeyFiles { cert, key } = &self.own;
        let fixed = format!("-accept 127.0.0.1:0 -www -cert {cert} -key {key}");
        let mut process = newer("openssl", &format!("s_server {fixed} {options}"));
        let port = port_in(&process.wait_for_line("ACCEPT").await);
        (process, port)
    }
}

async fn fetch(connector: &TlsConnector, port: u16) -> std::io::Result<(Info, String)> {
    let mut tls =
        connector.connect("localhost", TcpStream::connect(("127.0.0.1", port)).await?).await?;
    let mut page = String::new();
    tls.write_all(REQUEST.as_bytes()).await?;
    bounded(tls.read_to_string(&mut page)).await?;
    Ok((tls.info().clone(), page))
}

fn port_in(line: &str) -> u16 {
    line.trim().rsplit(':').next().unwrap().parse().unwrap()
}

#[track_caller]
fn assert_hidden(info: &Info, group: Group) {
    assert_eq!((info.ech(), info.server_name()), (EchStatus::Accepted, Some("localhost")));
    assert_eq!((info.group(), info.retried()), (Some(group), group == Group::Secp384r1));
}

#[tokio::test]
#[ignore = "needs .ci/newer-peers"]
async fn openssl_4_is_a_client_of_its_own_key_files() {
    let mut site = Site::new();
    for (suite, group) in [
        ("x25519,hkdf-sha256,aes-128-gcm", Group::X25519MlKem768),
        ("x25519,hkdf-sha256,chacha20-poly1305", Group::Secp384r1),
        ("p-256,hkdf-sha256,aes-256-gcm", Group::X25519),
    ] {
        let file = site.pki.dir.file(suite);
        let keygen = format!("ech -public_name {PUBLIC} -suite {suite} -out {file}");
        newer("openssl", &keygen).finish().await.success();
        site.key = EchKey::from_file(file).unwrap();
        let options = format!("-ech_config_list {}", site.key.config_list());
        let (infos, text) = site.serve(group, 1, |port| site.s_client(port, &options)).await;
        assert!(text.contains("ECH: success"), "{text}");
        assert_hidden(&infos[0], group);
    }
}

#[tokio::test]
#[ignore = "needs .ci/newer-peers"]
async fn openssl_4_serves_with_our_key_file() {
    let site = Site::new();
    for group in [Group::X25519MlKem768, Group::Secp384r1] {
        let (_server, port) =
            site.s_server(&format!("-ech_key {} -groups {group}", site.key_file)).await;
        assert_eq!(site.visit(port, group).await.0, *site.key.config_list());
    }
}

#[tokio::test]
#[ignore = "needs .ci/newer-peers"]
async fn openssl_4_agrees_on_ml_kem_1024_in_both_roles() {
    let (site, group) = (Site::new(), Group::MlKem1024);
    let (infos, _) = site.serve(group, 1, |port| site.s_client(port, "-groups MLKEM1024")).await;
    assert_eq!(infos[0].group(), Some(group));
    let (_server, port) = site.s_server("-groups MLKEM1024").await;
    let connector = site.pki.our_client().groups([group]).build().unwrap();
    assert_eq!(fetch(&connector, port).await.unwrap().0.group(), Some(group));
}

#[tokio::test]
#[ignore = "needs .ci/newer-peers"]
async fn go_retries_with_our_key_and_then_resumes() {
    let (site, stale) = (Site::new(), EchKey::generate(PUBLIC).unwrap());
    for group in [Group::X25519MlKem768, Group::Secp384r1] {
        let (root, list) = (&site.pki.root.cert, stale.config_list());
        let start = |port| newer("go-ech", &format!("client {port} {root} {list}"));
        let (infos, text) = site.serve(group, 3, start).await;
        assert_eq!(text, "rejected\naccepted=true resumed=false\naccepted=true resumed=true\n");
        infos.iter().for_each(|info| assert_hidden(info, group));
    }
}

#[tokio::test]
#[ignore = "needs .ci/newer-peers"]
async fn go_serves_with_our_key_file() {
    let site = Site::new();
    for group in [Group::X25519MlKem768, Group::Secp384r1] {
        let KeyFiles { cert, key } = &site.own;
        let mut server =
            newer("go-ech", &format!("server {cert} {key} {} {}", site.key_file, group.code()));
        let (_, page) = site.visit(port_in(&server.wait_for_line("listening").await), group).await;
        assert!(page.ends_with("accepted=true name=localhost\n"), "{page}");
    }
}

#[tokio::test]
#[ignore = "needs libnss3-tools and openssl"]
async fn nss_is_a_client() {
    let mut site = Site::new();
    let (database, list) = (database_with(&site.pki, None).await, site.key.config_list());
    let request = site.pki.dir.write("request", REQUEST);
    for (group, is_stateless) in [(GROUPS[0], false), (GROUPS[1], false), (GROUPS[1], true)] {
        site.is_stateless = is_stateless;
        let start = |port| {
            let fixed = format!("-V tls1.3:tls1.3 -d {database} -A {request} -N {list}");
            Process::spawn(
                "tstclnt",
                format!("-h 127.0.0.1 -p {port} -a localhost {fixed}").split(' '),
            )
        };
        let (infos, text) = site.serve(group, 1, start).await;
        assert!(text.contains("200 OK"), "{text}");
        assert_hidden(&infos[0], group);
    }
}

#[tokio::test]
#[ignore = "needs libnss3-tools and openssl"]
async fn nss_is_a_server() {
    let site = Site::new();
    let database = database_with(&site.pki, Some(&site.own)).await;
    let params = nss_ech_params(&site.key);
    for (group, name) in GROUPS.into_iter().zip(["x25519", "P384"]) {
        let port = free_port();
        let fixed = format!("-v -u -D -V tls1.3:tls1.3 -d {database} -n own -X {params}");
        let mut server =
            Process::spawn("selfserv", format!("-p {port} -I {name} {fixed}").split(' '));
        server.wait_for("About to call accept").await;
        let (info, page) = fetch(&site.client(site.key.config_list()), port).await.unwrap();
        assert_hidden(&info, group);
        assert!(page.contains("200 OK"), "{page}");
        // After a retry, `selfserv` rejects under a key that not even NSS's own client can derive.
        if !info.retried() {
            assert_eq!(site.visit(port, group).await.0, *site.key.config_list());
        }
    }
}

/// `selfserv` takes the key pair in PKCS#8, with NSS's own identifier for X25519, and then the list.
fn nss_ech_params(key: &EchKey) -> String {
    const HEADER: &[u8] = b"\x30\x67\x02\x01\x00\x30\x14\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
        \x06\x09\x2b\x06\x01\x04\x01\xda\x47\x0f\x01\x04\x4c\x30\x4a\x02\x01\x01\x04\x20";
    let ours = BASE64_STANDARD.decode(key.to_pem().lines().nth(1).unwrap()).unwrap();
    let list = key.config_list().as_bytes();
    let pkcs8 = [HEADER, &ours[16..], b"\xa1\x23\x03\x21\x00", &list[11..][..32]].concat();
    BASE64_STANDARD.encode([&(pkcs8.len() as u16).to_be_bytes()[..], &pkcs8, list].concat())
}
