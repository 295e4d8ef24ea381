//! tokio-openssl on the system's OpenSSL, with read-ahead, and buffers released when idle.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use openssl::error::ErrorStack;
use openssl::pkey::{Id, PKey};
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslSession, SslSessionCacheMode,
    SslVerifyMode, SslVersion,
};
use openssl::x509::X509;
use tls13_testkit::pki::{Ca, Credential};
use tokio_openssl::SslStream;
use tokio_tls13::Group;

use super::{Client, Configured, Handshake, Server, Stream, Tls, configure};
use crate::setup::{Pki, SUITE, Setup};
use crate::transport::Io;

struct Connector {
    context: SslContext,
    latest_session: Arc<Mutex<Option<SslSession>>>,
    resumes: bool,
}

pub fn ends(setup: Setup, pki: &Pki) -> Option<Configured> {
    // X25519MLKEM768 needs OpenSSL 3.5.
    if setup.is_mutual || setup.group() != Group::X25519 && openssl::version::number() < 0x3050_0000
    {
        return None;
    }
    Some(configure(
        pki,
        |_| client(setup, &pki.root).expect("a client"),
        |own| server(setup, own).expect("a server"),
    ))
}

fn context(setup: Setup) -> Result<SslContextBuilder, ErrorStack> {
    let mut context = SslContext::builder(SslMethod::tls())?;
    context.set_min_proto_version(Some(SslVersion::TLS1_3))?;
    context.set_ciphersuites(&SUITE.to_string())?;
    context.set_groups_list(&setup.group().name().to_uppercase())?;
    context.set_read_ahead(true);
    // The modes that the crate's `SslConnector` and `SslAcceptor` set.
    context.set_mode(
        SslMode::AUTO_RETRY
            | SslMode::ACCEPT_MOVING_WRITE_BUFFER
            | SslMode::ENABLE_PARTIAL_WRITE
            | SslMode::RELEASE_BUFFERS,
    );
    Ok(context)
}

fn client(setup: Setup, root: &Ca) -> Result<Connector, ErrorStack> {
    let mut context = context(setup)?;
    context.cert_store_mut().add_cert(X509::from_der(&root.cert_der())?)?;
    context.set_verify(SslVerifyMode::PEER);
    context.set_session_cache_mode(SslSessionCacheMode::CLIENT | SslSessionCacheMode::NO_INTERNAL);
    let latest_session = Arc::new(Mutex::new(None));
    let slot = Arc::clone(&latest_session);
    context.set_new_session_callback(move |_, new| *slot.lock().expect("no panic") = Some(new));
    Ok(Connector { context: context.build(), latest_session, resumes: setup.resumes })
}

fn server(setup: Setup, credential: &Credential) -> Result<SslContext, ErrorStack> {
    let mut context = context(setup)?;
    context.set_certificate(&*X509::from_der(&credential.cert_der())?)?;
    context.set_private_key(&*PKey::private_key_from_der(credential.key_der().secret_der())?)?;
    for intermediate in &credential.chain_der()[1..] {
        context.add_extra_chain_cert(X509::from_der(intermediate)?)?;
    }
    Ok(context.build())
}

impl Client for Connector {
    fn connect<'a>(&'a self, name: &'a str, io: Io) -> Handshake<'a> {
        Box::pin(async move {
            let mut ssl = Ssl::new(&self.context)?;
            ssl.set_hostname(name)?;
            ssl.param_mut().set_host(name)?;
            let session = self.latest_session.lock().expect("no panic").take();
            if let Some(session) = session.filter(|_| self.resumes) {
                // SAFETY: the session came from this context. The crate has no safe way to resume.
                unsafe { ssl.set_session(&session) }?;
            }
            let mut tls = SslStream::new(ssl, io)?;
            Pin::new(&mut tls).connect().await.map_err(io::Error::other)?;
            Ok(Box::new(tls) as Tls)
        })
    }
}

impl Server for SslContext {
    fn accept(&self, io: Io) -> Handshake<'_> {
        Box::pin(async move {
            let mut tls = SslStream::new(Ssl::new(self)?, io)?;
            Pin::new(&mut tls).accept().await.map_err(io::Error::other)?;
            Ok(Box::new(tls) as Tls)
        })
    }
}

impl Stream for SslStream<Io> {
    fn negotiated(&self, setup: Setup) -> bool {
        // The crate names no group, and has no key type for the hybrid.
        let is_x25519 = self.ssl().peer_tmp_key().is_ok_and(|key| key.id() == Id::X25519);
        self.ssl().current_cipher().is_some_and(|used| used.name() == SUITE.to_string())
            && is_x25519 == (setup.group() == Group::X25519)
    }

    fn resumed(&self) -> bool {
        self.ssl().session_reused()
    }
}
