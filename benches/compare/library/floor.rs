//! The floor for handshakes: their public-key operations, and no protocol around them.
//!
//! Both ends make a key share and agree. Unless they resume, the server signs, and the client
//! verifies that signature and one that stands for the certificate's. This is not secure.

use std::cell::Cell;
use std::sync::Arc;

use aws_lc_rs::agreement::{self, PrivateKey, UnparsedPublicKey, X25519};
use aws_lc_rs::kem::{DecapsulationKey, EncapsulationKey, ML_KEM_768};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, KeyPair, ParsedPublicKey, RsaKeyPair};
use tls13_testkit::pki::KeyType;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::Group;

use super::framing::Framed;
use super::{Client, Configured, Handshake, Server, Tls};
use crate::setup::Setup;
use crate::transport::Io;

const SHARE_LEN: usize = 32;
const KEM_CIPHERTEXT_LEN: usize = 1088;
const CERTIFICATE: &[u8] = b"what a CA signs";

struct Connector {
    setup: Setup,
    public_key: ParsedPublicKey,
    certificate_signature: Vec<u8>,
    has_connected: Cell<bool>,
}

struct Acceptor {
    setup: Setup,
    key: SigningKey,
}

enum SigningKey {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

pub fn ends(setup: Setup) -> Configured {
    let der = setup.pki().server.key_der();
    let (public_key, key) = if setup.key == KeyType::Rsa2048 {
        let key = RsaKeyPair::from_pkcs8(der.secret_der()).expect("an RSA key");
        let algorithm = &signature::RSA_PSS_2048_8192_SHA256;
        (ParsedPublicKey::new(algorithm, key.public_key()), SigningKey::Rsa(key))
    } else {
        let key =
            EcdsaKeyPair::from_pkcs8(&signature::ECDSA_P256_SHA256_ASN1_SIGNING, der.secret_der())
                .expect("a P-256 key");
        let algorithm = &signature::ECDSA_P256_SHA256_ASN1;
        (ParsedPublicKey::new(algorithm, key.public_key()), SigningKey::Ecdsa(key))
    };
    let connector = Connector {
        setup,
        public_key: public_key.expect("a public key"),
        certificate_signature: key.sign(CERTIFICATE),
        has_connected: Cell::new(false),
    };
    (Box::new(connector), Arc::new(Acceptor { setup, key }))
}

impl Client for Connector {
    fn connect<'a>(&'a self, _: &'a str, mut io: Io) -> Handshake<'a> {
        let Self { setup, public_key, certificate_signature, .. } = self;
        let resumed = self.has_connected.replace(true) && setup.tickets.are_used();
        Box::pin(async move {
            let (private, mut hello) = key_share();
            hello.push(resumed.into());
            let kem = (setup.group == Group::X25519MlKem768).then(|| {
                let kem = DecapsulationKey::generate(&ML_KEM_768).expect("a key");
                let public = kem.encapsulation_key().and_then(|public| public.key_bytes());
                hello.extend_from_slice(public.expect("a public key").as_ref());
                kem
            });
            write_message(&mut io, &hello).await?;

            let reply = read_message(&mut io).await?;
            let (share, mut rest) = reply.split_at(SHARE_LEN);
            if let Some(kem) = kem {
                let ciphertext = rest.split_off(..KEM_CIPHERTEXT_LEN).expect("a ciphertext");
                kem.decapsulate(ciphertext.into()).expect("a secret");
            }
            if !resumed {
                public_key.verify_sig(CERTIFICATE, certificate_signature).expect("a signature");
                public_key.verify_sig(share, rest).expect("a signature");
            }
            Ok(Box::new(Framed::client(io, *setup, &agree(&private, share), resumed)) as Tls)
        })
    }
}

impl Server for Acceptor {
    fn accept(&self, mut io: Io) -> Handshake<'_> {
        Box::pin(async move {
            let hello = read_message(&mut io).await?;
            let (share, resumed, kem_key) =
                (&hello[..SHARE_LEN], hello[SHARE_LEN] == 1, &hello[SHARE_LEN + 1..]);
            let (private, mut reply) = key_share();
            if !kem_key.is_empty() {
                let kem = EncapsulationKey::new(&ML_KEM_768, kem_key).expect("a public key");
                reply.extend_from_slice(kem.encapsulate().expect("a secret").0.as_ref());
            }
            if !resumed {
                reply.extend(self.key.sign(&reply[..SHARE_LEN]));
            }
            write_message(&mut io, &reply).await?;
            Ok(Box::new(Framed::server(io, self.setup, &agree(&private, share), resumed)) as Tls)
        })
    }
}

async fn write_message(io: &mut Io, message: &[u8]) -> std::io::Result<()> {
    io.write_all(&[&(message.len() as u16).to_be_bytes(), message].concat()).await
}

async fn read_message(io: &mut Io) -> std::io::Result<Vec<u8>> {
    let mut message = vec![0; io.read_u16().await?.into()];
    io.read_exact(&mut message).await.map(|_| message)
}

fn key_share() -> (PrivateKey, Vec<u8>) {
    let private = PrivateKey::generate(&X25519).expect("a key");
    let public = private.compute_public_key().expect("a public key").as_ref().to_vec();
    (private, public)
}

fn agree(private: &PrivateKey, share: &[u8]) -> Vec<u8> {
    agreement::agree(private, UnparsedPublicKey::new(&X25519, share), (), |secret| {
        Ok(secret.to_vec())
    })
    .expect("a secret")
}

impl SigningKey {
    fn sign(&self, message: &[u8]) -> Vec<u8> {
        let random = SystemRandom::new();
        match self {
            Self::Ecdsa(key) => key.sign(&random, message).expect("a signature").as_ref().to_vec(),
            Self::Rsa(key) => {
                let mut signed = vec![0; key.public_modulus_len()];
                key.sign(&signature::RSA_PSS_SHA256, &random, message, &mut signed)
                    .expect("a signature");
                signed
            }
        }
    }
}
