//! The PROXY protocol's header, with which a load balancer names its client ahead of the ClientHello.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::task::{Context, Poll, ready};

use proxy_header::ParseConfig;
use tokio::io::AsyncRead;

use super::ReadHello;
use crate::buffer::Filled;
use crate::handshake::polled_after_completion;

/// What a trusted proxy sent first.
pub(crate) enum ProxyHeader {
    Client(SocketAddr),
    /// The header names no IP address: the proxy speaks for itself, or for a Unix socket's client.
    Local,
    /// The proxy left without a byte, as a health check does.
    Absent,
}

impl<IO: AsyncRead + Unpin> ReadHello<IO> {
    /// Takes the header off the input, and leaves what follows it. The caller keeps the deadline.
    pub(crate) fn poll_proxy_header(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<ProxyHeader>> {
        let Some(io) = &mut self.io else { polled_after_completion() };
        loop {
            let bytes = self.input.records();
            let is_silent = bytes.is_empty();
            match proxy_header::ProxyHeader::parse(bytes, ParseConfig::default()) {
                Ok((header, len)) => {
                    let client = header.proxied_address().map(|addresses| addresses.source);
                    self.input.advance(len, 0..0);
                    return Poll::Ready(Ok(client.map_or(ProxyHeader::Local, ProxyHeader::Client)));
                }
                Err(proxy_header::Error::BufferTooShort) => {}
                Err(_) => {
                    let problem = "the peer is trusted as a proxy, but sent no valid PROXY header";
                    return Poll::Ready(Err(io::Error::new(ErrorKind::InvalidData, problem)));
                }
            }
            return Poll::Ready(
                match ready!(self.input.poll_fill_fairly(io, cx, self.max_buffered)) {
                    Ok(Filled::Bytes(_)) => continue,
                    Ok(Filled::Eof) if is_silent => Ok(ProxyHeader::Absent),
                    Err(error) if is_silent && error.kind() == ErrorKind::ConnectionReset => {
                        Ok(ProxyHeader::Absent)
                    }
                    Ok(Filled::Eof | Filled::NoRoom) => {
                        let problem = "the proxy closed the connection inside its PROXY header";
                        Err(io::Error::new(ErrorKind::UnexpectedEof, problem))
                    }
                    Err(error) => Err(error),
                },
            );
        }
    }
}
