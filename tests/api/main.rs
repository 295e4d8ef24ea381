//! The auto traits that users rely on.

use tokio::net::TcpStream;
use tokio_tls13::{Error, TlsAcceptor, TlsConnector, TlsStream};

/// Compiling is the test.
const _: () = {
    const fn shared<T: std::fmt::Debug + Send + Sync + Unpin + 'static>() {}
    shared::<(Error, TlsAcceptor, TlsConnector, TlsStream<TcpStream>)>();
};
