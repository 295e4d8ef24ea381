//! What the libraries run over.

use std::collections::VecDeque;
use std::io;
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Duplex for T {}

pub type Io = Box<dyn Duplex>;

pub fn duplex_pair() -> (Io, Io) {
    let (near, far) = tokio::io::duplex(64 * 1024);
    (Box::new(near), Box::new(far))
}

pub async fn listen() -> TcpListener {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.expect("a loopback port")
}

pub async fn tcp_pair(listener: &TcpListener) -> (Io, Io) {
    (dial(listener.local_addr().expect("an address").port()).await, accept(listener).await)
}

pub async fn dial(port: u16) -> Io {
    without_delay(TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.expect("a connection"))
}

pub async fn accept(listener: &TcpListener) -> Io {
    without_delay(listener.accept().await.expect("a connection").0)
}

fn without_delay(tcp: TcpStream) -> Io {
    tcp.set_nodelay(true).expect("TCP_NODELAY");
    Box::new(tcp)
}

/// An unbounded pipe that, like a socket, holds none of the process's memory once it is drained.
/// Unlike a socket it needs no file descriptor, so there can be tens of thousands.
pub fn heapless_pair() -> (Io, Io) {
    heapless_pair_with_handle().0
}

/// A [`heapless_pair`], with a handle on what the first end writes.
pub fn heapless_pair_with_handle() -> ((Io, Io), PipeHandle) {
    let (there, back) = (Arc::default(), Arc::default());
    let pipe = PipeHandle(Arc::clone(&there));
    let near = Heapless { incoming: Arc::clone(&back), outgoing: Arc::clone(&there) };
    ((Box::new(near), Box::new(Heapless { incoming: there, outgoing: back })), pipe)
}

pub struct PipeHandle(Arc<Mutex<Queue>>);

impl PipeHandle {
    /// Makes every later write wait for ever.
    pub fn close(&self) {
        self.0.lock().expect("no panic").is_blocked = true;
    }

    /// Drops all but the first `len` bytes in the pipe.
    pub fn truncate(&self, len: usize) {
        let bytes = &mut self.0.lock().expect("no panic").bytes;
        bytes.truncate(len);
        bytes.shrink_to_fit();
    }
}

struct Heapless {
    incoming: Arc<Mutex<Queue>>,
    outgoing: Arc<Mutex<Queue>>,
}

#[derive(Default)]
struct Queue {
    bytes: VecDeque<u8>,
    reader: Option<Waker>,
    is_blocked: bool,
}

impl AsyncRead for Heapless {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut queue = self.incoming.lock().expect("no panic");
        if queue.bytes.is_empty() {
            queue.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let (front, _) = queue.bytes.as_slices();
        let len = front.len().min(buf.remaining());
        buf.put_slice(&front[..len]);
        queue.bytes.drain(..len);
        if queue.bytes.is_empty() {
            queue.bytes = VecDeque::new();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Heapless {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut queue = self.outgoing.lock().expect("no panic");
        if queue.is_blocked {
            return Poll::Pending;
        }
        queue.bytes.extend(buf);
        if let Some(reader) = queue.reader.take() {
            reader.wake();
        }
        Poll::Ready(Ok(buf.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Err(io::ErrorKind::Unsupported.into()))
    }
}
