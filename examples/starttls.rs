//! STARTTLS, with as much of SMTP (RFC 3207) as it takes.
//!
//! ```text
//! starttls server ADDR CERT KEY
//! starttls client ADDR NAME CA
//! ```
//!
//! Anyone on the path can append plaintext to the last line before the upgrade. It then waits in the
//! reader's buffer, and a program that keeps that buffer takes it for the first words under TLS. So
//! TLS is given the old reader, buffer and all, and a new reader goes on top. Whatever was appended
//! then fails the handshake.

use std::io;

use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader,
};
use tokio::net::{TcpListener, TcpStream};
use tokio_tls13::{BoxError, Identity, Roots, TlsAcceptor, TlsConnector};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match &args[..] {
        [role, address, cert, key] if role == "server" => server(address, cert, key).await,
        [role, address, name, ca] if role == "client" => client(address, name, ca).await,
        _ => Err("usage: starttls server ADDR CERT KEY | starttls client ADDR NAME CA".into()),
    }
}

async fn server(address: &str, cert: &str, key: &str) -> Result<(), BoxError> {
    let acceptor = TlsAcceptor::builder().identity(Identity::from_files(cert, key)?).build()?;
    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let (tcp, acceptor) = (listener.accept().await?.0, acceptor.clone());
        tokio::spawn(async move { serve(tcp, &acceptor).await.inspect_err(|e| println!("{e}")) });
    }
}

async fn serve(tcp: TcpStream, acceptor: &TlsAcceptor) -> io::Result<()> {
    let mut plain = BufReader::new(tcp);
    send(&mut plain, "220 ready").await?;
    while receive(&mut plain).await? != "STARTTLS" {
        send(&mut plain, "250-hello\r\n250 STARTTLS").await?;
    }
    send(&mut plain, "220 go ahead").await?;

    // Nothing that the client said so far, such as its name, is carried past this line.
    let mut secure = BufReader::new(acceptor.accept(plain).await?);
    println!("under TLS: {:?}", receive(&mut secure).await?);
    send(&mut secure, "221 goodbye").await?;
    secure.shutdown().await
}

async fn client(address: &str, name: &str, ca: &str) -> Result<(), BoxError> {
    let connector = TlsConnector::builder().roots(Roots::from_file(ca)?).build()?;
    let mut plain = BufReader::new(TcpStream::connect(address).await?);
    receive(&mut plain).await?;
    send(&mut plain, "STARTTLS").await?;
    if !receive(&mut plain).await?.starts_with("220") {
        return Err("the server declined TLS, and we do not go on without it".into());
    }

    let mut secure = BufReader::new(connector.connect(name, plain).await?);
    send(&mut secure, "QUIT").await?;
    println!("under TLS: {:?}", receive(&mut secure).await?);
    Ok(secure.shutdown().await?)
}

async fn send(io: &mut (impl AsyncWrite + Unpin), line: &str) -> io::Result<()> {
    io.write_all(format!("{line}\r\n").as_bytes()).await?;
    io.flush().await
}

async fn receive(io: &mut (impl AsyncBufRead + Unpin)) -> io::Result<String> {
    let mut line = String::new();
    io.take(512).read_line(&mut line).await?;
    let line =
        line.strip_suffix('\n').ok_or(io::Error::other("a line is cut short, or too long"))?;
    Ok(line.trim_end().to_owned())
}
