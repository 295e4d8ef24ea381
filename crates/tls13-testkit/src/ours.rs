//! Builders for this library on the test PKI, and connected pairs.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio_tls13::{
    AcceptorBuilder, ConnectorBuilder, Error, Identity, Roots, TlsAcceptor, TlsConnector, TlsStream,
};

use crate::pki::{Ca, Credential};
use crate::transport::pipe;
use crate::{assert_pattern, bounded, pattern};

/// A stream over [`pipe`].
pub type Piped = TlsStream<DuplexStream>;

/// `credential` as this library takes it.
pub fn identity(credential: &Credential) -> Identity {
    Identity::from_der(credential.chain_der(), credential.key_der()).expect("a usable identity")
}

/// Roots that trust only `ca`.
pub fn roots(ca: &Ca) -> Roots {
    Roots::from_der([ca.cert_der()]).expect("a usable root")
}

/// A server for `localhost` under `ca`.
pub fn server(ca: &Ca) -> AcceptorBuilder {
    TlsAcceptor::builder().identity(identity(&ca.server()))
}

/// A client that trusts `ca`.
pub fn client(ca: &Ca) -> ConnectorBuilder {
    TlsConnector::builder().roots(roots(ca))
}

/// A client and a server with the defaults, under a new CA.
pub fn defaults() -> (TlsConnector, TlsAcceptor) {
    let ca = Ca::new();
    (client(&ca).build().expect("a client"), server(&ca).build().expect("a server"))
}

/// Runs both ends of a handshake for `localhost`, and gives each one's outcome, the client's first.
pub async fn try_connect_over<A, B>(
    connector: &TlsConnector,
    acceptor: &TlsAcceptor,
    (near, far): (A, B),
) -> (io::Result<TlsStream<A>>, io::Result<TlsStream<B>>)
where
    A: AsyncRead + AsyncWrite + Unpin,
    B: AsyncRead + AsyncWrite + Unpin,
{
    bounded(async { tokio::join!(connector.connect("localhost", near), acceptor.accept(far)) })
        .await
}

/// Like [`try_connect_over`], for a handshake that must succeed.
pub async fn connect_over<A, B>(
    connector: &TlsConnector,
    acceptor: &TlsAcceptor,
    ends: (A, B),
) -> (TlsStream<A>, TlsStream<B>)
where
    A: AsyncRead + AsyncWrite + Unpin,
    B: AsyncRead + AsyncWrite + Unpin,
{
    match try_connect_over(connector, acceptor, ends).await {
        (Ok(client), Ok(server)) => (client, server),
        (client, server) => panic!("client: {:?}, server: {:?}", client.err(), server.err()),
    }
}

/// [`try_connect_over`] a [`pipe`].
pub async fn try_connect(
    connector: &TlsConnector,
    acceptor: &TlsAcceptor,
) -> (io::Result<Piped>, io::Result<Piped>) {
    try_connect_over(connector, acceptor, pipe()).await
}

/// [`connect_over`] a [`pipe`].
pub async fn connect(connector: &TlsConnector, acceptor: &TlsAcceptor) -> (Piped, Piped) {
    connect_over(connector, acceptor, pipe()).await
}

/// Sends `len` bytes from `a` to `b` and back, and checks them. A client also gets its tickets.
pub async fn round_trip(
    a: &mut (impl AsyncRead + AsyncWrite + Unpin),
    b: &mut (impl AsyncRead + AsyncWrite + Unpin),
    len: usize,
) {
    let ask = async {
        a.write_all(&pattern(len)).await?;
        a.flush().await?;
        let mut answer = vec![0; len];
        a.read_exact(&mut answer).await.map(|_| answer)
    };
    let echo = async {
        let mut question = vec![0; len];
        b.read_exact(&mut question).await?;
        b.write_all(&question).await?;
        b.flush().await
    };
    let (answer, ()) = bounded(async { tokio::try_join!(ask, echo) }).await.expect("a round trip");
    assert_pattern(0, &answer);
}

/// The library's error inside a failed `outcome`.
#[track_caller]
pub fn error_of<T>(outcome: io::Result<T>) -> Error {
    let Err(error) = outcome else { panic!("expected a failure") };
    Error::find(&error).cloned().unwrap_or_else(|| panic!("not a TLS error: {error:?}"))
}
