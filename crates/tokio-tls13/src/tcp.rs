//! From a host's name to a TCP connection, under a deadline.

use std::io;
use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use tls13_core::{Error, UsageError};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{Instant, timeout_at};

/// `None` is no deadline, and then the runtime needs no timer.
pub(crate) fn deadline_after(timeout: Option<Duration>) -> Option<Instant> {
    Instant::now().checked_add(timeout?)
}

pub(crate) async fn connect(
    host: &str,
    port: u16,
    deadline: Option<Instant>,
) -> io::Result<TcpStream> {
    let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
    let before_zone = bare.split_once('%').map_or(bare, |(address, _)| address);
    // The resolver would call a URL, or a name with a port, an unknown host.
    if bare.is_empty() || bare.contains([':', '/']) && before_zone.parse::<Ipv6Addr>().is_err() {
        return Err(Error::from(UsageError::InvalidServerName(host.into())).into());
    }
    let addresses = in_time(deadline, lookup_host((bare, port))).await;
    let addresses = addresses.map_err(|error| failed(error, format!("resolve {host:?}")))?;
    let tcp = connect_to_any(&addresses.collect::<Vec<_>>(), deadline, TcpStream::connect).await?;
    tcp.set_nodelay(true)?;
    Ok(tcp)
}

/// An address that never answers, as over broken IPv6, must leave time for the next.
async fn connect_to_any<T, F: Future<Output = io::Result<T>>>(
    addresses: &[SocketAddr],
    deadline: Option<Instant>,
    connect: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let mut last_error = io::Error::new(io::ErrorKind::NotFound, "the host has no address");
    for (tried, &address) in addresses.iter().enumerate() {
        let (now, untried) = (Instant::now(), (addresses.len() - tried) as u32);
        let share =
            deadline.map(|deadline| now + deadline.saturating_duration_since(now) / untried);
        match in_time(share, connect(address)).await {
            Ok(connection) => return Ok(connection),
            Err(error) => last_error = failed(error, format!("connect to {address}")),
        }
    }
    Err(last_error)
}

async fn in_time<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let Some(deadline) = deadline else { return work.await };
    timeout_at(deadline, work).await.or(Err(io::ErrorKind::TimedOut))?
}

fn failed(error: io::Error, action: String) -> io::Error {
    io::Error::new(error.kind(), format!("could not {action}: {error}"))
}

#[cfg(test)]
mod tests {
    use std::future::pending;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_silent_address_leaves_time_for_the_others() {
        let (silent, refusing, open) = (1, 2, 3);
        let connect = async |address: SocketAddr| match address.port() {
            port if port == silent => pending().await,
            port if port == refusing => Err(io::ErrorKind::ConnectionRefused.into()),
            _ => Ok(()),
        };
        for (ports, seconds, error) in [
            ([silent, refusing, open], 3, None),
            ([refusing, silent, silent], 9, Some(io::ErrorKind::TimedOut)),
            ([silent, silent, refusing], 6, Some(io::ErrorKind::ConnectionRefused)),
        ] {
            let addresses = ports.map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
            let (start, deadline) = (Instant::now(), deadline_after(Some(Duration::from_secs(9))));
            let outcome = connect_to_any(&addresses, deadline, connect).await;
            assert_eq!(
                (start.elapsed().as_secs(), outcome.err().map(|e| e.kind())),
                (seconds, error)
            );
        }
    }
}
