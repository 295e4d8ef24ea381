//! `tls13-postgres`, and the channel binding in the main crate.

use std::convert::Infallible;
use std::io;

use tls13_postgres::{
    PostgresConnect, PostgresConnector, PostgresConnectorBuilder, PostgresStream,
};
use tokio_postgres::Socket;
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect, TlsStream};
use tokio_tls13::{Builder, Certificate, ClientConfig, ClientOptions, Reloadable, Roots};

use crate::pins::{Io, Shared};

const _: fn(PostgresConnectorBuilder) -> Builder<ClientOptions, PostgresConnector> = |same| same;

methods! {
    Certificate => {
        fn tls_server_end_point(&self) -> Option<Vec<u8>>;
    }
    PostgresConnector => {
        fn verify_chain_and_name(roots: impl Into<Reloadable<Roots>>) -> PostgresConnectorBuilder;
        fn dangerous_verify_chain_only(roots: Roots) -> PostgresConnectorBuilder;
        fn dangerous_verify_nothing() -> PostgresConnectorBuilder;
        fn require_alpn(self) -> Self;
    }
}

implements! {
    PostgresConnector => impl Shared + Clone + From<ClientConfig>;
    PostgresConnector => impl MakeTlsConnect<
        Io, Stream = PostgresStream<Io>, TlsConnect = PostgresConnect, Error = Infallible,
    >;
    PostgresConnect => impl Shared + TlsConnect<Io, Error = io::Error, Future: Send>;
    PostgresStream<Socket> => impl Shared + TlsStream;
}
