//! The program that BoringSSL's protocol suite, BoGo, starts for each case. See tests/bogo/README.md.
//!
//! It configures a connector or an acceptor from the runner's flags, connects to the runner on
//! loopback, checks what was negotiated, and echoes what it reads with every bit flipped.

mod algorithms;
mod config;
mod credentials;
mod ech;
mod exchange;
mod expect;
mod flags;
mod hooks;
mod signer;

use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, TcpStream};
use std::process::ExitCode;
use std::time::Duration;

use tls13_testkit::transport::{Io, choppy, chunked};

use self::config::Lasting;
use self::flags::{Flags, Phase};

/// Why the shim stops early.
enum Stop {
    /// A flag, or one of its values, asks for something that the library does not offer.
    Unimplemented(String),
    /// The library reported an error, which many cases expect.
    Refused(io::Error),
    /// One of the shim's own checks failed, which no case may take for a refusal.
    Unmet(String),
}

type Result<T = ()> = std::result::Result<T, Stop>;

impl<E: Into<io::Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Refused(error.into())
    }
}

fn supported(is_supported: bool, what: &str) -> Result {
    if is_supported { Ok(()) } else { Err(Stop::Unimplemented(what.to_owned())) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args: Vec<_> =
        std::env::args_os().skip(1).map(|arg| arg.to_string_lossy().into()).collect();
    if args == ["-is-handshaker-supported"] {
        println!("No");
        return ExitCode::SUCCESS;
    }
    // A panic's own exit code would pass for a refusal.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(MUST_FAIL.into());
    }));
    let (code, message) = match run(&args).await {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Stop::Refused(error)) => (1, error.to_string()),
        Err(Stop::Unimplemented(what)) => (UNIMPLEMENTED, format!("unimplemented: {what}")),
        Err(Stop::Unmet(what)) => (MUST_FAIL, format!("unmet: {what}")),
    };
    eprintln!("{message}");
    ExitCode::from(code)
}

/// The exit codes to which the runner gives a meaning.
const UNIMPLEMENTED: u8 = 89;
const MUST_FAIL: u8 = 90;

async fn run(args: &[String]) -> Result {
    let initial = Flags::parse(args, Phase::Initial)?;
    let (resume, retry) = (Flags::parse(args, Phase::Resume)?, Flags::parse(args, Phase::Retry)?);
    let resumptions = initial.number("-resume-count").unwrap_or(0);
    let mut lasting = Lasting::new();
    for flags in std::iter::once(&initial).chain(std::iter::repeat_n(&resume, resumptions)) {
        let info = if flags.has("-server") {
            let (acceptor, observed) = config::acceptor(flags, &lasting)?;
            let link = Link::open(flags)?;
            exchange::serve(link.transport(flags)?, &acceptor, flags, &observed, &lasting).await?
        } else {
            let (connector, observed) = config::connector(flags, &lasting)?;
            let link = Link::open(flags)?;
            let io = link.transport(flags)?;
            exchange::connect(io, &connector, [flags, &retry], &observed, &lasting).await?
        };
        lasting.previous = Some(info);
        lasting.now += Duration::from_secs(flags.number("-resumption-delay").unwrap_or(0));
    }
    Ok(())
}

/// A connection to the runner. It is drained when dropped, so that no reset overtakes an alert.
struct Link(TcpStream);

impl Link {
    fn open(flags: &Flags) -> Result<Self> {
        let loopback: IpAddr = if flags.has("-ipv6") {
            Ipv6Addr::LOCALHOST.into()
        } else {
            Ipv4Addr::LOCALHOST.into()
        };
        let mut socket = TcpStream::connect((loopback, flags.number("-port").expect("-port")))?;
        socket.set_nodelay(true)?;
        socket.write_all(&flags.number::<u64>("-shim-id").expect("-shim-id").to_le_bytes())?;
        socket.set_nonblocking(true)?;
        Ok(Self(socket))
    }

    /// Under `-async`, it moves one byte at a time and is often not ready.
    fn transport(&self, flags: &Flags) -> Result<Box<dyn Io>> {
        let socket = tokio::net::TcpStream::from_std(self.0.try_clone()?)?;
        Ok(match flags.has("-async") {
            true => Box::new(choppy(chunked(socket, 1), 1)),
            false => Box::new(socket),
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // The runner may be gone already.
        let _ = self.0.shutdown(Shutdown::Write);
        if self.0.set_nonblocking(false).is_ok() {
            let _ = io::copy(&mut self.0, &mut io::sink());
        }
    }
}
