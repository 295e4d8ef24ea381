//! A transport with an echo server behind it, which acts within the transport's own calls.
//!
//! It is as unhelpful as the I/O traits allow. It keeps one waker for each direction, holds writes
//! until a flush, and delays a wake past the next poll, which may cancel it.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};

use loom::sync::Mutex;
use tls13_core::pki_types::PrivateKeyDer;
use tls13_core::{
    BoxError, ClientAuth, ClientConfig, Counters, Group, HashAlgorithm, Identity, KeyUpdate, Psk,
    PskMode, Received, Receiver, Sender, ServerConfig, Status, Verifier, VerifyRequest,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::stream::TlsStream;
use crate::sync::Deferred;

#[derive(Clone)]
pub struct Peer(Arc<Mutex<Wire>>);

pub struct Transport(Peer);

struct Wire {
    sender: Sender,
    receiver: Receiver,
    to_stream: Vec<u8>,
    unflushed: Vec<u8>,
    writes: Writes,
    /// This byte is sent once the stream has updated its key.
    after_update: Option<u8>,
    read_waker: Option<Waker>,
    write_waker: Option<Waker>,
    /// The test, while it waits for the peer to receive something.
    watcher: Option<Waker>,
}

#[derive(PartialEq)]
enum Writes {
    Free,
    Blocked,
    /// The peer reads again once all that it sent has been taken.
    BlockedUntilRead,
    /// The peer has been through that, and blocks no more.
    FreeForGood,
}

/// A verifier that waits until the test gives its verdict.
#[derive(Clone, Default)]
pub struct Verdict(Arc<std::sync::Mutex<Judging>>);

#[derive(Default)]
struct Judging {
    accepts: Option<bool>,
    verifier: Option<Waker>,
    test: Option<Waker>,
}

impl Verifier for Verdict {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        poll_fn(|cx| {
            let mut judging = self.0.lock().unwrap();
            if let Some(accepts) = judging.accepts {
                return Poll::Ready(if accepts { Ok(()) } else { Err("refused".into()) });
            }
            judging.verifier = Some(cx.waker().clone());
            judging.test.take().into_iter().for_each(Waker::wake);
            Poll::Pending
        })
        .await
    }
}

impl Verdict {
    /// Runs `work`, and gives the verdict once the verifier has had to wait for it.
    pub async fn give_during<T>(&self, accepts: bool, work: impl Future<Output = T>) -> T {
        let (mut work, mut waker) = (pin!(work), None);
        poll_fn(|cx| {
            let waker =
                waker.get_or_insert_with(|| Waker::from(Arc::new(Deferred(cx.waker().clone()))));
            let mut judging = self.0.lock().unwrap();
            judging.test = Some(waker.clone());
            let verifier = judging.verifier.take().inspect(|_| judging.accepts = Some(accepts));
            drop(judging);
            verifier.into_iter().for_each(Waker::wake);
            work.as_mut().poll(&mut Context::from_waker(waker))
        })
        .await
    }
}

struct AnyServer;

impl Verifier for AnyServer {
    async fn verify(&self, _: &VerifyRequest) -> Result<(), BoxError> {
        Ok(())
    }
}

impl Peer {
    pub fn connect() -> (TlsStream<Transport>, Self) {
        let key = Psk::new("model", [7; 32], HashAlgorithm::Sha256).unwrap();
        let modes = [PskMode::DangerousWithoutKeyExchange];
        let server = ServerConfig::builder().psk(key.clone()).psk_modes(modes);
        let client = ClientConfig::builder().psk(key).psk_modes(modes).groups([Group::X25519]);
        Self::shake(&client.build().unwrap(), &server.build().unwrap())
    }

    /// The peer answers a request for its certificate, which `verdict` judges.
    pub fn connect_with_certificate(verdict: &Verdict) -> (TlsStream<Transport>, Self) {
        static IDENTITY: LazyLock<Identity> = LazyLock::new(|| {
            let made = rcgen::generate_simple_self_signed(["model.test".into()]).unwrap();
            let key = PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
            Identity::from_der(vec![made.cert.der().clone()], key).unwrap()
        });
        let server = ServerConfig::builder().identity(IDENTITY.clone()).tickets(0);
        let server = server.dangerous_verifier_only(verdict.clone());
        let client = ClientConfig::builder().identity(IDENTITY.clone()).groups([Group::X25519]);
        let client = client.dangerous_verifier_only(AnyServer).post_handshake_auth(true);
        let server = server.client_auth(ClientAuth::OnRequest);
        Self::shake(&client.build().unwrap(), &server.build().unwrap())
    }

    fn shake(client: &ClientConfig, server: &ServerConfig) -> (TlsStream<Transport>, Self) {
        let (mut to_server, mut to_client) = (Vec::new(), Vec::new());
        let mut server = server.accept();
        let mut client = client.connect("model.test", &mut to_server).unwrap();
        server.advance(&mut std::mem::take(&mut to_server), &mut to_client).unwrap();
        while let (used, Status::NeedsHook) =
            client.advance(&mut to_client, &mut to_server).unwrap()
        {
            to_client.drain(..used);
            let cx = &mut Context::from_waker(Waker::noop());
            assert!(client.poll_hook(cx, &mut to_server).is_ready());
        }
        server.advance(&mut to_server, &mut Vec::new()).unwrap();

        let (sender, receiver) = client.finish().unwrap();
        let peer = Self(Arc::new(Mutex::new(Wire {
            sender,
            receiver,
            to_stream: Vec::new(),
            unflushed: Vec::new(),
            writes: Writes::Free,
            after_update: None,
            read_waker: None,
            write_waker: None,
            watcher: None,
        })));
        let (io, halves) = (Transport(peer.clone()), server.finish().unwrap());
        (TlsStream::new(io, halves, Default::default(), Default::default(), None), peer)
    }

    /// Waits until the peer's counters are as `expected`.
    pub async fn has_received(&self, expected: fn(Counters) -> bool) {
        poll_fn(|cx| {
            let mut wire = self.0.lock().unwrap();
            wire.watcher = Some(cx.waker().clone());
            if expected(wire.sender.control().counters()) { Poll::Ready(()) } else { Poll::Pending }
        })
        .await
    }

    pub fn send(&self, byte: u8) {
        self.act(|wire| wire.send(byte));
    }

    /// The byte arrives before `work`, but its wake comes only afterwards.
    pub fn send_during(&self, byte: u8, work: impl FnOnce()) {
        self.0.lock().unwrap().send(byte);
        work();
        self.act(|_| {});
    }

    pub fn send_garbage(&self) {
        self.act(|wire| wire.to_stream.extend([23, 3, 3, 0, 1, 0]));
    }

    pub fn block_writes(&self) {
        self.act(|wire| {
            if wire.writes == Writes::Free {
                wire.writes = Writes::Blocked;
            }
        });
    }

    pub fn unblock_writes(&self) {
        self.act(|wire| wire.writes = Writes::Free);
    }

    pub fn update_key_and_then_unblock(&self, which: KeyUpdate) {
        self.act(|wire| {
            wire.update_key(which);
            wire.writes = Writes::BlockedUntilRead;
        });
    }

    pub fn ask_for_update_and_then_send(&self, byte: u8) {
        self.act(|wire| {
            wire.update_key(KeyUpdate::Both);
            wire.after_update = Some(byte);
        });
    }

    /// Changes the wire, and then wakes whoever is still registered and can now go on.
    fn act<T>(&self, change: impl FnOnce(&mut Wire) -> T) -> T {
        let outcome = change(&mut self.0.lock().unwrap());
        let mut wire = self.0.lock().unwrap();
        let (can_read, can_write) = (!wire.to_stream.is_empty(), wire.takes_writes());
        let wakers =
            [wire.read_waker.take_if(|_| can_read), wire.write_waker.take_if(|_| can_write)];
        drop(wire);
        wakers.into_iter().flatten().for_each(Waker::wake);
        outcome
    }
}

impl Wire {
    fn takes_writes(&self) -> bool {
        matches!(self.writes, Writes::Free | Writes::FreeForGood)
    }

    fn send(&mut self, byte: u8) {
        self.sender.send(&[&[byte][..]], usize::MAX, &mut self.to_stream).unwrap();
    }

    fn update_key(&mut self, which: KeyUpdate) {
        self.sender.control().request_key_update(which);
        self.sender.send_owed(&mut self.to_stream);
    }

    /// Echoes each 7, and answers a request for a certificate.
    fn serve(&mut self) {
        while let Ok(Some(len)) = self.receiver.record_len(&self.unflushed) {
            let mut record: Vec<u8> = self.unflushed.drain(..len).collect();
            match self.receiver.open_in_place(&mut record) {
                Ok(Received::Data(data)) if record[data.clone()] == [7] => self.send(7),
                Ok(Received::Handled) => {
                    self.after_update.take().into_iter().for_each(|it| self.send(it))
                }
                _ => {}
            }
            self.sender.send_owed(&mut self.to_stream);
            self.watcher.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl AsyncRead for Transport {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.0.act(|wire| {
            wire.read_waker = wire.to_stream.is_empty().then(|| cx.waker().clone());
            if wire.to_stream.is_empty() {
                return Poll::Pending;
            }
            buf.put_slice(&std::mem::take(&mut wire.to_stream));
            if wire.writes == Writes::BlockedUntilRead {
                wire.writes = Writes::FreeForGood;
            }
            Poll::Ready(Ok(()))
        })
    }
}

impl AsyncWrite for Transport {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.act(|wire| {
            wire.write_waker = (!wire.takes_writes()).then(|| cx.waker().clone());
            if !wire.takes_writes() {
                return Poll::Pending;
            }
            wire.unflushed.extend_from_slice(buf);
            Poll::Ready(Ok(buf.len()))
        })
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.act(Wire::serve);
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
