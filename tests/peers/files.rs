//! Certificates and other inputs, as the files that peers read.

use tls13_testkit::PATIENCE;
use tls13_testkit::ours::roots;
use tls13_testkit::pki::{Ca, Credential, KeyType, Spec, TempDir};
use tls13_testkit::process::{Process, run};
use tokio::sync::OnceCell;
use tokio_tls13::{
    AcceptorBuilder, ClientAuth, ConnectorBuilder, Identity, SignatureScheme, TlsAcceptor,
    TlsConnector,
};

/// The paths of a chain and of its key, both in PEM.
#[derive(Clone)]
pub struct KeyFiles {
    pub cert: String,
    pub key: String,
}

impl KeyFiles {
    pub fn identity(&self) -> Identity {
        Identity::from_files(&self.cert, &self.key).unwrap()
    }
}

/// A root, a server for `localhost` and a client named `alice`.
pub struct Pki {
    pub dir: TempDir,
    pub ca: Ca,
    pub root: KeyFiles,
    pub server: KeyFiles,
    pub alice: KeyFiles,
}

impl Pki {
    pub fn new() -> Self {
        let (dir, ca) = (TempDir::new(), Ca::new());
        let [root, server, alice] =
            [("root", &*ca), ("server", &ca.server()), ("alice", &ca.client("alice"))]
                .map(|(stem, credential)| write(&dir, stem, credential));
        Self { dir, ca, root, server, alice }
    }

    pub fn write(&self, stem: &str, credential: &Credential) -> KeyFiles {
        write(&self.dir, stem, credential)
    }

    pub fn our_client(&self) -> ConnectorBuilder {
        TlsConnector::builder().handshake_timeout(PATIENCE).roots(roots(&self.ca))
    }

    pub fn our_server(&self) -> AcceptorBuilder {
        bare_server().identity(self.server.identity())
    }

    pub fn our_server_asking(&self, when: ClientAuth) -> AcceptorBuilder {
        self.our_server().client_auth(when).roots(roots(&self.ca))
    }

    /// A certificate for `localhost`, good in either role, whose key can sign with `scheme`.
    pub async fn signing_with(&self, scheme: SignatureScheme) -> KeyFiles {
        static PSS_KEY: OnceCell<Vec<u8>> = OnceCell::const_new();

        let name = scheme.to_string();
        let key_type = match name.as_str() {
            "ecdsa_secp256r1_sha256" => KeyType::P256,
            "ecdsa_secp384r1_sha384" => KeyType::P384,
            "ecdsa_secp521r1_sha512" => KeyType::P521,
            "ed25519" | "ed448" => return self.certify(&name, &generate(&name).await).await,
            name if name.starts_with("rsa_pss_rsae") => KeyType::Rsa2048,
            _ => {
                return self
                    .certify(&name, PSS_KEY.get_or_init(|| generate("RSA-PSS")).await)
                    .await;
            }
        };
        // NSS refuses an RSA server whose key usages lack encipherment.
        let spec = Spec::localhost().purposes(&[]).key_usages(&[]).key(key_type);
        self.write(&name, &self.ca.issue(spec))
    }

    /// For keys that the test PKI cannot make, or writes in a form that OpenSSL 3.0 cannot read.
    async fn certify(&self, stem: &str, key: &[u8]) -> KeyFiles {
        let key = self.dir.write(&format!("{stem}.key"), key);
        let cert = self.dir.file(&format!("{stem}.pem"));
        let KeyFiles { cert: root, key: root_key } = &self.root;
        openssl(&format!(
            "req -x509 -key {key} -out {cert} -CA {root} -CAkey {root_key} -subj /CN=localhost \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost"
        ))
        .await;
        KeyFiles { cert, key }
    }

    /// A PKCS#12 file whose entry is named `own` and whose password is `secret`.
    pub async fn pkcs12(&self, KeyFiles { cert, key }: &KeyFiles) -> String {
        let path = format!("{cert}.p12");
        openssl(&format!(
            "pkcs12 -export -in {cert} -inkey {key} -name own -passout pass:secret -out {path}"
        ))
        .await;
        path
    }

    /// The path of the root's OCSP response that the server's certificate is good.
    pub async fn ocsp_response(&self) -> String {
        let (cert, KeyFiles { cert: root, key }) = (&self.server.cert, &self.root);
        let serial = String::from_utf8(openssl(&format!("x509 -noout -serial -in {cert}")).await);
        let serial = serial.unwrap().trim().replace("serial=", "");
        let entry = format!("V\t491231000000Z\t\t{serial}\tunknown\t/CN=localhost\n");
        let (index, path) = (self.dir.write("index", entry), self.dir.file("ocsp.der"));
        openssl(&format!(
            "ocsp -index {index} -CA {root} -rsigner {root} -rkey {key} -issuer {root} \
             -cert {cert} -no_nonce -ndays 1 -noverify -respout {path}"
        ))
        .await;
        path
    }

    /// Writes `bytes` as a PEM file, and gives its path.
    pub async fn pem(&self, label: &str, bytes: &[u8]) -> String {
        let text = base64(bytes).await;
        let name = label.replace(' ', "-");
        self.dir.write(&name, format!("-----BEGIN {label}-----\n{text}-----END {label}-----\n"))
    }
}

fn write(dir: &TempDir, stem: &str, credential: &Credential) -> KeyFiles {
    let (cert, key) = credential.write(dir, stem);
    KeyFiles { cert, key }
}

/// A server with no identity yet, and patient enough for a loaded machine.
pub fn bare_server() -> AcceptorBuilder {
    TlsAcceptor::builder().handshake_timeout(PATIENCE)
}

async fn generate(algorithm: &str) -> Vec<u8> {
    openssl(&format!("genpkey -algorithm {algorithm}")).await
}

/// Runs `openssl` with arguments that hold no spaces, and gives its standard output.
pub async fn openssl(arguments: &str) -> Vec<u8> {
    run("openssl", arguments.split_whitespace()).await.success().stdout
}

/// Each line ends in a newline.
pub async fn base64(bytes: &[u8]) -> String {
    let mut encoder = Process::spawn("openssl", ["base64"]);
    encoder.write(bytes).await;
    encoder.finish().await.success().text()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
