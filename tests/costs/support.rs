//! A client and a server on this thread, whose heap use can be counted.

use allocation_counter::AllocationInfo;
use tls13_testkit::ours::{self, Piped};
use tls13_testkit::pki::Ca;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::runtime::{Builder, Runtime};
use tokio_tls13::{CipherSuite, Group, TlsAcceptor, TlsConnector, TlsStream};

pub const MIB: usize = 1024 * 1024;

pub struct Rig {
    runtime: Runtime,
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Rig {
    /// One connection has been made, so whatever is set up on first use is there, and the next
    /// resumes if the client still has its tickets.
    pub fn new() -> Self {
        let ca = Ca::new();
        let client = ours::client(&ca).cipher_suites([CipherSuite::Aes128GcmSha256]);
        let rig = Self {
            runtime: Builder::new_current_thread().enable_all().build().unwrap(),
            connector: client.groups([Group::X25519]).build().unwrap(),
            acceptor: ours::server(&ca).build().unwrap(),
        };
        rig.run(rig.connect("localhost", rig.pipe(MIB)));
        rig
    }

    pub fn run<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(tls13_testkit::bounded(work))
    }

    pub fn measure<T>(&self, work: impl Future<Output = T>) -> (T, AllocationInfo) {
        // The runtime boxes a large future in a debug build, and that is not the library's doing.
        let (mut work, mut output) = (Box::pin(tls13_testkit::bounded(work)), None);
        let used = allocation_counter::measure(|| output = Some(self.runtime.block_on(&mut work)));
        (output.unwrap(), used)
    }

    /// A pipe whose own buffers have already grown to their limit.
    pub fn pipe(&self, capacity: usize) -> (DuplexStream, DuplexStream) {
        let (mut near, mut far) = tokio::io::duplex(capacity);
        let mut filler = vec![0; capacity];
        self.run(async {
            for _ in 0..2 {
                near.write_all(&filler).await.unwrap();
                far.read_exact(&mut filler).await.unwrap();
                std::mem::swap(&mut near, &mut far);
            }
        });
        (near, far)
    }

    /// A handshake, and one byte from the server, which brings the tickets.
    pub async fn connect<IO: AsyncRead + AsyncWrite + Unpin>(
        &self,
        name: &str,
        (near, far): (IO, IO),
    ) -> (TlsStream<IO>, TlsStream<IO>) {
        let (connect, accept) = (self.connector.connect(name, near), self.acceptor.accept(far));
        let (mut client, mut server) = tokio::try_join!(connect, accept).unwrap();
        transfer(&mut server, &mut client, &[1], &mut [0], 1).await;
        (client, server)
    }

    pub fn pair(&self) -> (Piped, Piped) {
        self.run(self.connect("localhost", self.pipe(MIB)))
    }
}

/// Writes `data` so many times, while the other end reads it all through `buffer`.
pub async fn transfer(
    from: &mut (impl AsyncWrite + Unpin),
    to: &mut (impl AsyncRead + Unpin),
    data: &[u8],
    buffer: &mut [u8],
    times: usize,
) {
    let send = async {
        for _ in 0..times {
            from.write_all(data).await.unwrap();
        }
        from.flush().await.unwrap();
    };
    let receive = async {
        let mut received = 0;
        while received < times * data.len() {
            let len = to.read(buffer).await.unwrap();
            assert!(len > 0, "the stream ended early");
            received += len;
            assert_eq!(buffer[len - 1], data[(received - 1) % data.len()]);
        }
    };
    tokio::join!(send, receive);
}

#[track_caller]
pub fn assert_at_most(what: &str, cost: impl TryInto<usize>, ceiling: usize) {
    let cost = cost.try_into().ok().expect("a count");
    println!("{what}: {cost}");
    assert!(cost <= ceiling, "{what}: {cost}, which is over the ceiling of {ceiling}");
}
