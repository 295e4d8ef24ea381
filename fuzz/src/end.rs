//! One end of a connection, driven as an I/O layer would drive it.

use std::pin::pin;
use std::task::{Context, Waker};

use tls13_core::{Control, Error, Handshake, Received, Receiver, Sender, Status};

#[derive(Default)]
pub struct End {
    handshake: Option<Handshake>,
    halves: Option<(Sender, Receiver)>,
    input: Vec<u8>,
    pub output: Vec<u8>,
    pub sent: Vec<u8>,
    pub received: Vec<u8>,
    pub received_early: Vec<u8>,
    pub saw_close: bool,
    pub error: Option<Error>,
}

pub fn context() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

impl End {
    pub fn new(handshake: Option<Handshake>, output: Vec<u8>) -> Self {
        Self { handshake, output, ..Self::default() }
    }

    pub fn control(&self) -> Option<&Control> {
        self.halves.as_ref().map(|(sender, _)| sender.control())
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        self.input.extend(bytes);
        if self.error.is_none() {
            self.error = self.shake().and_then(|()| self.open_records()).err();
        } else if let Some(handshake) = &mut self.handshake {
            assert!(handshake.advance(&mut self.input, &mut Vec::new()).is_err());
        }
        if let Some((sender, receiver)) = &mut self.halves {
            let _awaited = receiver.poll_authentication(&mut context());
            sender.send_owed(&mut self.output);
            while let Some(write) = sender.next_session_write() {
                assert!(pin!(write).poll(&mut context()).is_ready());
            }
        }
    }

    pub fn send_early(&mut self, data: &[u8]) {
        if let Some(handshake) = &mut self.handshake {
            _ = handshake.send_early(data, &mut self.output);
        }
    }

    pub fn send(&mut self, data: &[u8]) {
        let Some((sender, _)) = &mut self.halves else { return };
        let (head, tail) = data.split_at(data.len() / 3);
        let taken = sender.send(&[head, tail], usize::MAX, &mut self.output).unwrap_or(0);
        self.sent.extend(&data[..taken]);
    }

    pub fn close(&mut self) {
        if let Some((sender, _)) = &mut self.halves {
            sender.close(&mut self.output);
        }
    }

    fn shake(&mut self) -> Result<(), Error> {
        while let Some(handshake) = &mut self.handshake {
            let (used, status) = handshake.advance(&mut self.input, &mut self.output)?;
            match status {
                Status::NeedsHook => {
                    let std::task::Poll::Ready(outcome) =
                        handshake.poll_hook(&mut context(), &mut self.output)
                    else {
                        panic!("every hook here is ready at once")
                    };
                    outcome?;
                }
                Status::Complete => {
                    self.halves = self.handshake.take().map(|done| done.finish().unwrap());
                }
                _ => {}
            }
            self.input.drain(..used);
            if status == Status::NeedsInput {
                break;
            }
        }
        Ok(())
    }

    fn open_records(&mut self) -> Result<(), Error> {
        let Some((_, receiver)) = &mut self.halves else { return Ok(()) };
        while !self.saw_close
            && let Some(len) = receiver.record_len(&self.input)?
        {
            let mut text: Vec<_> = self.input.drain(..len).collect();
            let received = if len.is_multiple_of(2) || receiver.is_early() {
                receiver.open_in_place(&mut text)?
            } else {
                let record = std::mem::replace(&mut text, vec![0; receiver.opened_len(len)]);
                receiver.open_into(&record, &mut text)?
            };
            match received {
                Received::Data(data) => self.received.extend(&text[data]),
                Received::EarlyData(data) => self.received_early.extend(&text[data]),
                Received::Closed => self.saw_close = true,
                _ => {}
            }
        }
        Ok(())
    }
}
