//! Accepting in two steps: look at the ClientHello, then choose.

mod proxy;
mod rewound;

use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, io};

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

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// The largest ClientHello fits, even in one-byte records.
const MAX_BUFFERED: usize = 512 * 1024;

/// A client whose ClientHello has been read, and to which nothing has been written.
///
/// ```no_run
/// use tokio_tls13::{Incoming, TlsAcceptor};
///
/// # async fn route(tcp: tokio::net::TcpStream, api: TlsAcceptor, site: TlsAcceptor) -> std::io::Result<()> {
/// let incoming = Incoming::read(tcp).await?;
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
}

/// Reads a ClientHello, from [`Incoming::read`].
///
/// If it fails, as for plain HTTP, nothing has been written, and the error holds the transport with
/// the bytes that were read.
#[must_use = "nothing is read until this is awaited"]
pub struct ReadHello<IO> {
    io: Option<IO>,
    max_buffered: usize,
    input: Input,
    reader: HelloReader,
    ech_keys_of: Option<TlsAcceptor>,
    deadline: Deadline,
}

impl<IO: AsyncRead + AsyncWrite + Unpin> Incoming<IO> {
    /// Reads the ClientHello, of any TLS version, within 10 s.
    ///
    /// To accept Encrypted Client Hello, add [`decrypt_with`](ReadHello::decrypt_with).
    pub fn read(io: IO) -> ReadHello<IO> {
        let deadline = Deadline::new(Some(DEFAULT_TIMEOUT));
        ReadHello {
            io: Some(io),
            max_buffered: MAX_BUFFERED,
            input: Input::default(),
            reader: HelloReader::default(),
            ech_keys_of: None,
            deadline,
        }
    }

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

    /// The hello as it is on the wire, which is the outer one under ECH.
    pub(crate) fn outer_hello(&mut self) -> Result<ClientHello, Error> {
        HelloReader::default().read(self.input.records())?.ok_or(Error::Internal)
    }

    /// The transport.
    pub fn get_ref(&self) -> &IO {
        &self.io
    }

    /// Hands the transport back with the bytes that were read, for another library or a proxy.
    ///
    /// If the hello [`was_encrypted`](ClientHello::was_encrypted), these bytes show the outer one,
    /// which may ask for any other name. To check that too, [`read`](Incoming::read) the result
    /// again, without `decrypt_with`.
    pub fn into_rewound(mut self) -> Rewound<IO> {
        Rewound::new(self.io, self.input.records())
    }
}

impl<IO> ReadHello<IO> {
    /// Opens an Encrypted Client Hello with the [`ech_keys`](crate::Builder::ech_keys) of `acceptor`.
    ///
    /// Whichever acceptor is then chosen serves the hello that [`Incoming::client_hello`] showed.
    /// So it needs no keys of its own, and without this call any that it has decrypt nothing.
    pub fn decrypt_with(self, acceptor: &TlsAcceptor) -> Self {
        Self { ech_keys_of: Some(acceptor.clone()), ..self }
    }

    /// Changes the deadline; `None` is no limit.
    pub fn timeout(self, timeout: impl Into<Option<Duration>>) -> Self {
        Self { deadline: Deadline::new(timeout.into()), ..self }
    }

    /// Lowers the limit on the bytes of the ClientHello's records.
    pub(crate) fn limit_to(&mut self, max_buffered: usize) {
        self.max_buffered = max_buffered;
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
                return Poll::Ready(Ok(match &self.ech_keys_of {
                    Some(acceptor) => acceptor.config().decrypt_hello(hello)?,
                    None => hello,
                }));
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
        let outcome = ready!(self.poll_hello(cx));
        let Some(io) = self.io.take() else { polled_after_completion() };
        let mut input = std::mem::take(&mut self.input);
        input.shrink();
        Poll::Ready(match outcome {
            Ok(hello) => Ok(Incoming { io, input, hello }),
            Err(error) => Err(HandshakeError { error, io: Rewound::new(io, input.records()) }),
        })
    }
}

impl<IO> fmt::Debug for Incoming<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Incoming").field("client_hello", &self.hello).finish_non_exhaustive()
    }
}

impl<IO> fmt::Debug for ReadHello<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadHello").finish_non_exhaustive()
    }
}
