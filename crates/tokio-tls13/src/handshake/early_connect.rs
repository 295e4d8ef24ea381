//! A client's early data (section 2.3).

use std::future::poll_fn;
use std::io;

use tokio::io::{AsyncRead, AsyncWrite};

use super::Connect;
use super::driver::{Driver, MAX_EARLY_WRITE};

/// A client's handshake that can still carry early data, from
/// [`TlsConnector::connect_early`](crate::TlsConnector::connect_early).
///
/// Early data has no forward secrecy, and an attacker may replay it to a server that has no
/// protection against that. Send only what is safe to repeat. Rejected data is never sent again for you:
///
/// ```no_run
/// use tokio::io::AsyncWriteExt;
/// use tokio_tls13::EarlyData;
///
/// # async fn ask(connector: tokio_tls13::TlsConnector, tcp: tokio::net::TcpStream) -> std::io::Result<()> {
/// let request = b"GET / HTTP/1.1\r\nHost: example.com\r\n\r\n";
/// let mut early = connector.connect_early("example.com", tcp)?;
/// let sent = early.write_early_data(request).await?;
/// let mut tls = early.finish().await?;
/// let delivered = if tls.info().early_data() == EarlyData::Accepted { sent } else { 0 };
/// tls.write_all(&request[delivered..]).await?;
/// # Ok(()) }
/// ```
#[must_use = "the handshake goes on only in `finish`"]
pub struct EarlyConnect<IO>(pub(crate) Driver<IO>);

impl<IO: AsyncRead + AsyncWrite + Unpin> EarlyConnect<IO> {
    /// How many more bytes may be sent early, which is 0 if no ticket or key allows any.
    pub fn remaining(&self) -> usize {
        self.0.handshake.early_allowance()
    }

    /// Writes as much of `data` as may be sent early, and gives how much that was.
    ///
    /// The data is buffered, to share a packet with the ClientHello, until [`flush`](Self::flush) or
    /// [`finish`](Self::finish). If the call is cancelled, part of `data` may have been taken.
    ///
    /// # Errors
    /// If the handshake fails.
    pub async fn write_early_data(&mut self, data: &[u8]) -> io::Result<usize> {
        let mut taken = 0;
        while taken < data.len() && self.remaining() > 0 {
            if self.0.output.len() >= 2 * MAX_EARLY_WRITE {
                self.flush().await?;
            }
            taken += self.0.send_early(&data[taken..])?;
        }
        Ok(taken)
    }

    /// Sends the ClientHello and the early data so far.
    ///
    /// # Errors
    /// If the handshake fails.
    pub async fn flush(&mut self) -> io::Result<()> {
        poll_fn(|cx| self.0.poll_flush(cx)).await
    }

    /// Fills `output` from the early exporter (section 7.5), which has no protection against replay.
    ///
    /// # Errors
    /// If no early data is on offer, or `label` or `output` is out of range.
    pub fn export_early_keying_material(
        &self,
        label: &[u8],
        context: &[u8],
        output: &mut [u8],
    ) -> io::Result<()> {
        Ok(self.0.handshake.export_early_keying_material(label, context, output)?)
    }

    /// Ends the early data, and completes the handshake. Then
    /// [`Info::early_data`](crate::Info::early_data) says whether the server took it.
    pub fn finish(self) -> Connect<IO> {
        Connect::new(Ok(self.0))
    }
}

debug_fields!(EarlyConnect<IO>);
