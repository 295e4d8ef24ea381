//! `tls-server-end-point`, for certificates that OpenSSL signs and hashes.

use tls13_testkit::pki::{Credential, KeyType, Spec, TempDir};
use tls13_testkit::process::run;
use tokio_tls13::Certificate;
use tokio_tls13::pki_types::CertificateDer;

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_hash_follows_the_certificate_s_signature() {
    let dir = TempDir::new();
    let pss = "-sigopt rsa_padding_mode:pss";
    for (key_type, signing, hash) in [
        (KeyType::Rsa2048, "-md5", Some("-sha256")),
        (KeyType::Rsa2048, "-sha1", Some("-sha256")),
        (KeyType::Rsa2048, "-sha224", Some("-sha224")),
        (KeyType::Rsa2048, "-sha256", Some("-sha256")),
        (KeyType::Rsa2048, "-sha384", Some("-sha384")),
        (KeyType::Rsa2048, "-sha512", Some("-sha512")),
        (KeyType::Rsa2048, &format!("-sha1 {pss}"), Some("-sha256")),
        (KeyType::Rsa2048, &format!("-sha256 {pss}"), Some("-sha256")),
        (KeyType::Rsa2048, &format!("-sha384 {pss}"), Some("-sha384")),
        (KeyType::Rsa2048, &format!("-sha512 {pss}"), Some("-sha512")),
        (KeyType::Rsa2048, &format!("-sha512 {pss} -sigopt rsa_mgf1_md:sha256"), None),
        (KeyType::P256, "-sha1", Some("-sha256")),
        (KeyType::P256, "-sha224", Some("-sha224")),
        (KeyType::P256, "-sha384", Some("-sha384")),
        (KeyType::P256, "-sha512", Some("-sha512")),
        (KeyType::P384, "-sha256", Some("-sha256")),
    ] {
        let (_, key) = Credential::self_signed(Spec::localhost().key(key_type)).write(&dir, "any");
        let request = ["req", "-x509", "-subj", "/CN=db", "-outform", "DER", "-key", &key];
        let der = run("openssl", request.into_iter().chain(signing.split(' '))).await.success();
        let file = dir.write("cert.der", &der.stdout);
        let expected = match hash {
            Some(hash) => Some(run("openssl", ["dgst", hash, "-binary", &file]).await.success()),
            None => None,
        };
        let binding = Certificate::from(CertificateDer::from(der.stdout)).tls_server_end_point();
        assert_eq!(binding, expected.map(|output| output.stdout), "{key_type:?} {signing}");
    }
}

#[test]
fn there_is_no_binding_without_a_single_hash() {
    for key_type in [KeyType::Ed25519, KeyType::MlDsa44] {
        let der = Credential::self_signed(Spec::localhost().key(key_type)).cert_der();
        assert_eq!(Certificate::from(der).tls_server_end_point(), None);
    }
    assert_eq!(Certificate::from(CertificateDer::from(vec![0x30, 0])).tls_server_end_point(), None);
}
