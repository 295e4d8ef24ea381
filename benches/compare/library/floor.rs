//! The floor for handshakes: their public-key operations, and no protocol around them.
//!
//! Both ends make a key share and agree. Unless they resume, an end with a certificate signs. The
//! other verifies that, and a stand-in for each signature that is new in the chain. This is not secure.

use std::cell::Cell;

use aws_lc_rs::agreement::{self, PrivateKey, UnparsedPublicKey, X25519};
use aws_lc_rs::kem::{DecapsulationKey, EncapsulationKey, ML_KEM_768};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, KeyPair, ParsedPublicKey, RsaKeyPair};
use tls13_testkit::pki::{Credential, KeyType};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tls13::Group;

use super::framing::Framed;
use super::{Client, Configured, Handshake, Server, Tls};
use crate::setup::{Peers, Pki, Setup};
use crate::transport::Io;

const SHARE_LEN: usize = 32;
const KEM_CIPHERTEXT_LEN: usize = 1088;
const CERTIFICATE: &[u8] = b"what a CA signs";

struct End {
    setup: Setup,
    own: Option<SigningKey>,
    peer: Option<Checks>,
    has_connected: Cell<bool>,
}

enum SigningKey {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

/// What it takes to authenticate a peer.
struct Checks {
    key: ParsedPublicKey,
    /// Each issuer's key, and its signature.
    chain: Vec<(ParsedPublicKey, Vec<u8>)>,
}

pub fn ends(setup: Setup, pki: &Pki) -> Configured {
    let end = |own: Option<&Credential>, peer: Option<&Credential>, novelty| {
        let issuers: &[&Credential] = match novelty {
            Peers::Same => &[],
            Peers::NewLeaf => &[&pki.issuer],
            Peers::NewChain => &[&pki.issuer, &pki.root],
        };
        let chain = issuers.iter().map(|issuer| key_pair(issuer));
        let chain = chain.map(|(private, public)| (public, private.sign(CERTIFICATE))).collect();
        Box::new(End {
            setup,
            own: own.map(|own| key_pair(own).0),
            peer: peer.map(|peer| Checks { key: key_pair(peer).1, chain }),
            has_connected: Cell::new(false),
        })
    };
    let (client, server) = (pki.clients[0].as_ref(), Some(&pki.servers[0]));
    let servers = if setup.is_mutual { Peers::Same } else { setup.peers };
    (vec![end(client, server, servers)], vec![end(server, client, setup.peers)])
}

fn key_pair(credential: &Credential) -> (SigningKey, ParsedPublicKey) {
    let der = credential.key_der();
    let (signing, verifying) = match credential.key_type() {
        KeyType::Rsa2048 => {
            let key = RsaKeyPair::from_pkcs8(der.secret_der()).expect("an RSA key");
            let public =
                ParsedPublicKey::new(&signature::RSA_PSS_2048_8192_SHA256, key.public_key());
            return (SigningKey::Rsa(key), public.expect("a public key"));
        }
        KeyType::P384 => {
            (&signature::ECDSA_P384_SHA384_ASN1_SIGNING, &signature::ECDSA_P384_SHA384_ASN1)
        }
        _ => (&signature::ECDSA_P256_SHA256_ASN1_SIGNING, &signature::ECDSA_P256_SHA256_ASN1),
    };
    let key = EcdsaKeyPair::from_pkcs8(signing, der.secret_der()).expect("an ECDSA key");
    let public = ParsedPublicKey::new(verifying, key.public_key()).expect("a public key");
    (SigningKey::Ecdsa(key), public)
}

impl Checks {
    fn run(&self, message: &[u8], signature: &[u8]) {
        for (issuer, signature) in &self.chain {
            issuer.verify_sig(CERTIFICATE, signature).expect("a signature");
        }
        self.key.verify_sig(message, signature).expect("a signature");
    }
}

impl Client for End {
    fn connect<'a>(&'a self, _: &'a str, mut io: Io) -> Handshake<'a> {
        let Self { setup, own, peer, .. } = self;
        let resumed = self.has_connected.replace(true) && setup.resumes;
        Box::pin(async move {
            let (private, mut hello) = key_share();
            hello.push(resumed.into());
            let kem = (setup.group() == Group::X25519MlKem768).then(|| {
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
            if !resumed && let Some(server) = peer {
                server.run(share, rest);
            }
            if !resumed && let Some(key) = own {
                write_message(&mut io, &key.sign(share)).await?;
            }
            Ok(Box::new(Framed::client(io, &agree(&private, share), resumed)) as Tls)
        })
    }
}

impl Server for End {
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
            if !resumed && let Some(key) = &self.own {
                reply.extend(key.sign(&reply[..SHARE_LEN]));
            }
            write_message(&mut io, &reply).await?;
            if !resumed && let Some(client) = &self.peer {
                client.run(&reply[..SHARE_LEN], &read_message(&mut io).await?);
            }
            Ok(Box::new(Framed::server(io, &agree(&private, share), resumed)) as Tls)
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
