//! One connection, from its handshake to its close.

use std::time::Duration;

use tls13_testkit::transport::Io;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_tls13::{
    EarlyData, EarlyDataStream, Info, KeyUpdate, TlsAcceptor, TlsConnector, TlsStream,
};

use crate::config::Lasting;
use crate::flags::Flags;
use crate::hooks::Observed;
use crate::{Result, ech, expect, supported};

type Transport = Box<dyn Io>;

/// Small, so that a record takes several reads.
const READ_SIZE: usize = 512;

/// Longer than the runner waits.
const CLOSE_LIMIT: Duration = Duration::from_secs(60);

/// `retry` takes over from `flags` if early data is rejected.
pub async fn connect(
    io: Transport,
    connector: &TlsConnector,
    [flags, retry]: [&Flags; 2],
    observed: &Observed,
    lasting: &Lasting,
) -> Result<Info> {
    let name = flags.host_name();
    let mut sent_early = 0;
    let handshake = if flags.has("-enable-early-data") {
        let mut early = connector.connect_early(name, io)?;
        if let Some(issuer) = lasting.previous.as_ref().filter(|_| early.remaining() > 0) {
            supported(!flags.has("-export-keying-material"), "the exporter during early data")?;
            expect::session(flags, issuer)?;
            for text in first_writes(flags) {
                sent_early += early.write_early_data(text).await?;
            }
        }
        early.finish()
    } else {
        connector.connect(name, io)
    };
    // The runner expects each connection to offer a ticket from the one just before.
    lasting.sessions.save();
    let tls = match handshake.await {
        Ok(tls) => tls,
        Err(error) => {
            ech::expect_retry_configs(if sent_early > 0 { retry } else { flags }, &error)?;
            return Err(error.into());
        }
    };
    let info = tls.info().clone();
    let rejected = info.early_data() == EarlyData::Rejected;
    expect::equal("early data is rejected", rejected, flags.has("-expect-reject-early-data"))?;
    let (flags, delivered) = if rejected { (retry, 0) } else { (flags, sent_early) };
    expect::handshake(flags, &info, observed, lasting.previous.as_ref())?;
    converse(tls, flags, &first_writes(flags).concat()[delivered..]).await?;
    expect::tickets(flags, &info, connector, name, &lasting.sessions)?;
    Ok(info)
}

pub async fn serve(
    io: Transport,
    acceptor: &TlsAcceptor,
    flags: &Flags,
    observed: &Observed,
    lasting: &Lasting,
) -> Result<Info> {
    let advertised = flags.protocols("-expect-advertised-alpn");
    let accepted = if flags.has("-use-early-callback") || advertised.is_some() {
        let incoming = acceptor.read_hello(io).await?;
        if let Some(expected) = advertised {
            expect::equal("advertised ALPN", incoming.client_hello().alpn().collect(), expected)?;
        }
        incoming.accept_early(acceptor).await?
    } else if flags.has("-enable-early-data") {
        acceptor.accept_early(io).await?
    } else {
        acceptor.accept(io).await?.into()
    };
    let (tls, first) = match accepted.info().early_data() {
        EarlyData::Accepted => (answer_early_data(accepted, flags).await?, Vec::new()),
        _ => (accepted.finish().await?.0, first_writes(flags).concat()),
    };
    let info = tls.info().clone();
    expect::handshake(flags, &info, observed, lasting.previous.as_ref())?;
    converse(tls, flags, &first).await?;
    Ok(info)
}

async fn answer_early_data(
    mut early: EarlyDataStream<Transport>,
    flags: &Flags,
) -> Result<TlsStream<Transport>> {
    supported(!flags.has("-export-keying-material"), "the exporter during early data")?;
    send(&mut early, &first_writes(flags).concat()).await?;
    let mut buffer = read_buffer(flags);
    while let len @ 1.. = early.read_early_data(&mut buffer).await? {
        send(&mut early, &flipped(&buffer[..len])).await?;
    }
    let (tls, unread) = early.finish().await?;
    expect::equal("early data after its end", unread, Vec::new())?;
    Ok(tls)
}

async fn converse(mut tls: TlsStream<Transport>, flags: &Flags, first: &[u8]) -> Result {
    if let Some(len) = flags.number("-export-keying-material") {
        let label = flags.text("-export-label").unwrap_or_default();
        let context = flags.text("-export-context").filter(|_| flags.has("-use-export-context"));
        let (context, mut material) = (context.unwrap_or_default().as_bytes(), vec![0; len]);
        tls.export_keying_material(label.as_bytes(), context, &mut material)?;
        send(&mut tls, &material).await?;
    }
    tls.write_all(first).await?;
    if !flags.has("-read-with-unfinished-write") {
        tls.flush().await?;
    }
    if !flags.has("-shim-shuts-down") {
        echo(&mut tls, flags).await?;
    }
    if flags.has("-check-close-notify") {
        tls.close_gracefully(CLOSE_LIMIT).await?;
    } else {
        // The runner need not wait for it.
        let _ = tls.shutdown().await;
    }
    Ok(())
}

async fn echo(tls: &mut TlsStream<Transport>, flags: &Flags) -> Result {
    let mut buffer = read_buffer(flags);
    loop {
        if flags.has("-key-update-before-read") {
            tls.control().request_key_update(KeyUpdate::Ours);
            tls.flush().await?;
        }
        let peeked = match flags.has("-peek-then-read") {
            true => Some(tls.fill_buf().await?.to_vec()),
            false => None,
        };
        let len = tls.read(&mut buffer).await?;
        if let Some(mut peeked) = peeked {
            peeked.truncate(buffer.len());
            expect::equal("the read starts as the peek", buffer[..len].starts_with(&peeked), true)?;
        }
        if len == 0 {
            return Ok(());
        }
        if flags.has("-key-update") {
            tls.control().request_key_update(KeyUpdate::Ours);
        }
        send(tls, &flipped(&buffer[..len])).await?;
    }
}

/// What this end says before it reads; often nothing.
fn first_writes(flags: &Flags) -> Vec<&[u8]> {
    let speaks = flags.has("-shim-writes-first") || flags.has("-read-with-unfinished-write");
    let times = if speaks { flags.number("-repeat-shim-initial-write").unwrap_or(1) } else { 0 };
    vec![flags.text("-shim-initial-write").unwrap_or("hello").as_bytes(); times]
}

fn read_buffer(flags: &Flags) -> Vec<u8> {
    vec![0; flags.number("-read-size").unwrap_or(READ_SIZE)]
}

fn flipped(data: &[u8]) -> Vec<u8> {
    data.iter().map(|byte| !byte).collect()
}

async fn send(tls: &mut (impl AsyncWrite + Unpin), data: &[u8]) -> Result {
    tls.write_all(data).await?;
    Ok(tls.flush().await?)
}
