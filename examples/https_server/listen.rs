//! The listener that the flags ask for.

use std::io;

use tokio_tls13::{ListenerBuilder, TlsAcceptor, TlsListener};

use crate::flags::Flags;

pub async fn listen(acceptor: TlsAcceptor, flags: &Flags) -> io::Result<TlsListener> {
    // The acceptor allows early data only with `--early-data`.
    let mut builder = TlsListener::builder(acceptor)
        .early_data()
        .on_error(|error| eprintln!("{error}"))
        .shutdown_on(ctrl_c());
    if flags.proxy_protocol {
        // A peer on a Unix socket has the unspecified address.
        builder = builder.proxy_protocol(|ip| ip.is_loopback() || ip.is_unspecified());
    }
    if let Some(max) = flags.max_connections {
        builder = builder.max_connections(max);
    }
    match flags.unix_path() {
        Some(path) => bind_unix(builder, path).await,
        None => builder.bind(&flags.listen).await,
    }
}

#[cfg(unix)]
async fn bind_unix(builder: ListenerBuilder, path: &str) -> io::Result<TlsListener> {
    use std::os::unix::fs::FileTypeExt;
    use tokio::net::{UnixListener, UnixStream};

    // An earlier run leaves its socket behind, with nobody listening.
    if std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && let Err(error) = UnixStream::connect(path).await
        && error.kind() == io::ErrorKind::ConnectionRefused
    {
        std::fs::remove_file(path)?;
    }
    builder.source(UnixListener::bind(path)?).start()
}

#[cfg(not(unix))]
async fn bind_unix(_: ListenerBuilder, _: &str) -> io::Result<TlsListener> {
    Err(io::ErrorKind::Unsupported.into())
}

async fn ctrl_c() {
    if let Err(error) = tokio::signal::ctrl_c().await {
        eprintln!("cannot watch for Ctrl-C: {error}");
        std::future::pending().await
    }
}
