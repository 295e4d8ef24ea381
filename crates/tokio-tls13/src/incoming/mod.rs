//! Accepting in two steps: look at the ClientHello, then choose.

mod proxy;
mod rewound;

use std::future::Future;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pub(crate) use proxy::ProxyHeader;
pub use rewound::Rewound;
use tls13_core::{ClientHello, Error, HelloReader, ServerConfig, Stage};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::acceptor::{Start, TlsAcceptor};
use crate::buffer::{Filled, Input};
use crate::deadline::Deadline;
use crate::handshake::{Accept, Driver, HandshakeError, polled_after_completion};
use crate::stream::EarlyDataStream;
use crate::telemetry::{HandshakeMeter, Role};

/// The largest ClientHello fits, even in one-byte records.
const MAX_BUFFERED: usize = 512 * 1024;

/// A client whose ClientHello has been read, and to which nothing has been written.
///
/// ```no_run
/// use tokio_tls13::TlsAcceptor;
///
/// # async fn route(tcp: tokio::net::TcpStream, api: TlsAcceptor, site: TlsAcceptor) -> std::io::Result<()> {
/// let incoming = site.read_hello(tcp).await?;
/// let acceptor = match incoming.client_hello().server_name() {
///     Some("api.example.com") => &api,
///     _ => &site,
/// };
/// let tls = incoming.accept(acceptor).await?;
/// # Ok(()) }
/// ```
pub struct Incoming<IO> {
    io: IO,
    input: Input,
    hello: ClientHello,
    outer_hello: ClientHello,
}

/// Reads a ClientHello, from [`TlsAcceptor::read_hello`].
///
/// After a failure, as for plain HTTP, nothing has been written, and the error holds the transport with
/// the bytes that were read.
#[must_use = "nothing is read until this is awaited"]
pub struct ReadHello<IO> {
    io: Option<IO>,
    max_buffered: usize,
    input: Input,
    reader: HelloReader,
    acceptor: TlsAcceptor,
    deadline: Deadline,
}

impl TlsAcceptor {
    /// Reads a ClientHello of any TLS version within the
    /// [`handshake_timeout`](crate::Builder::handshake_timeout), and writes nothing.
    ///
    /// An Encrypted Client Hello is opened with this acceptor's
    /// [`ech_keys`](crate::Builder::ech_keys). Whichever acceptor is then chosen serves the hello
    /// that [`Incoming::client_hello`] showed, and needs no keys of its own.
    pub fn read_hello<IO: AsyncRead + AsyncWrite + Unpin>(&self, io: IO) -> ReadHello<IO> {
        ReadHello::new(io, self, MAX_BUFFERED, Deadline::new(self.handshake_timeout()))
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Incoming<IO> {
    /// Goes on as [`TlsAcceptor::accept`] does.
    pub fn accept(self, acceptor: &TlsAcceptor) -> Accept<IO> {
        let meter = HandshakeMeter::start(Role::Server);
        Accept::new(self.into_driver(acceptor, ServerConfig::accept, meter))
    }

    /// Goes on as [`TlsAcceptor::accept_early`] does.
    pub fn accept_early(
        self,
        acceptor: &TlsAcceptor,
    ) -> impl Future<Output = io::Result<EarlyDataStream<IO>>> + use<IO> {
        let meter = HandshakeMeter::start(Role::Server);
        Accept::new(self.into_driver(acceptor, ServerConfig::accept_early, meter)).with_early_data()
    }

    pub(crate) fn into_driver(
        self,
        acceptor: &TlsAcceptor,
        start: Start,
        meter: HandshakeMeter,
    ) -> Driver<IO> {
        acceptor.driver(self.io, self.input, start, meter).with_client_hello(self.hello)
    }
}

impl<IO> Incoming<IO> {
    /// What the client offers.
    pub fn client_hello(&self) -> &ClientHello {
        &self.hello
    }

    /// The hello as it is on the wire. It differs from [`client_hello`](Self::client_hello) only if
    /// that [`was_encrypted`](ClientHello::was_encrypted).
    pub fn outer_hello(&self) -> &ClientHello {
        &self.outer_hello
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        &self.io
    }

    /// Hands the transport back with the bytes that were read, for another library or a proxy.
    ///
    /// The receiver sees the [`outer_hello`](Self::outer_hello), which may ask for another name than
    /// the hidden one, so decide by that hello too (RFC 9849 section 7.1).
    pub fn into_rewound(mut self) -> Rewound<IO> {
        Rewound::new(self.io, self.input.records())
    }
}

impl<IO> ReadHello<IO> {
    pub(crate) fn new(
        io: IO,
        acceptor: &TlsAcceptor,
        max_buffered: usize,
        deadline: Deadline,
    ) -> Self {
        let (input, reader) = Default::default();
        Self { io: Some(io), max_buffered, input, reader, acceptor: acceptor.clone(), deadline }
    }

    fn too_long(&self) -> io::Error {
        let problem = format!("the ClientHello's records exceed {} KiB", self.max_buffered / 1024);
        io::Error::new(io::ErrorKind::InvalidData, problem)
    }
}

impl<IO: AsyncRead + Unpin> ReadHello<IO> {
    fn poll_hello(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<ClientHello>> {
        let Some(io) = &mut self.io else { polled_after_completion() };
        loop {
            // A fast read can bring more than the limit.
            let len = self.input.records().len().min(self.max_buffered);
            if let Some(hello) = self.reader.read(&self.input.records()[..len])? {
                return Poll::Ready(Ok(hello));
            }
            if len == self.max_buffered {
                return Poll::Ready(Err(self.too_long()));
            }
            let error = match self.input.poll_fill_fairly(io, cx, self.max_buffered)? {
                Poll::Ready(Filled::Bytes(_)) => continue,
                Poll::Ready(Filled::Eof) => Error::ClosedDuringHandshake,
                Poll::Ready(Filled::NoRoom) => return Poll::Ready(Err(self.too_long())),
                Poll::Pending if self.deadline.has_passed(cx) => Error::TimedOut(Stage::Hello),
                Poll::Pending => return Poll::Pending,
            };
            return Poll::Ready(Err(error.into()));
        }
    }
}

impl<IO: AsyncRead + Unpin> Future for ReadHello<IO> {
    type Output = Result<Incoming<IO>, HandshakeError<Rewound<IO>>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = ready!(self.poll_hello(cx))
            .and_then(|outer| Ok((self.acceptor.config().decrypt_hello(outer.clone())?, outer)));
        let Some(io) = self.io.take() else { polled_after_completion() };
        let mut input = std::mem::take(&mut self.input);
        input.shrink();
        Poll::Ready(match outcome {
            Ok((hello, outer_hello)) => Ok(Incoming { io, input, hello, outer_hello }),
            Err(error) => Err(HandshakeError { error, io: Rewound::new(io, input.records()) }),
        })
    }
}

debug_fields!(Incoming<IO>, |it| client_hello: it.hello);

debug_fields!(ReadHello<IO>);
