//! Finished (section 4.4.4).

use crate::crypto::{Secret, constant_time_eq};
use crate::error::{Result, Violation};
use crate::keys::{FinishedKey, Receiving, Sending, Transcript};
use crate::wire::{HandshakeType, Message, Writer};

/// Appends our Finished to `messages` and to the transcript.
pub(crate) fn write_finished(
    key: &FinishedKey<Sending>,
    transcript: &mut Transcript,
    messages: &mut Vec<u8>,
) -> Result<()> {
    let (verify_data, start) = (key.sign(&transcript.hash())?, messages.len());
    Writer::append(messages, |w| {
        w.message(HandshakeType::FINISHED, |w| w.bytes(verify_data.expose()))
    })?;
    transcript.add(&messages[start..]);
    Ok(())
}

/// Proof that the peer's Finished was right. Only [`ExpectedFinished::check`] can make one.
pub(crate) struct FinishedVerified(());

/// The `verify_data` of the one Finished that the peer may send next.
pub(crate) struct ExpectedFinished(Secret);

impl ExpectedFinished {
    /// Works out the peer's Finished, and adds it to the transcript.
    pub(crate) fn new(key: &FinishedKey<Receiving>, transcript: &mut Transcript) -> Result<Self> {
        let verify_data = key.sign(&transcript.hash())?;
        transcript.add(&[HandshakeType::FINISHED.0, 0, 0, verify_data.expose().len() as u8]);
        transcript.add(verify_data.expose());
        Ok(Self(verify_data))
    }

    pub(crate) fn check(&self, message: &Message<'_>) -> Result<FinishedVerified> {
        let verify_data = message.expect(HandshakeType::FINISHED)?;
        Violation::BadFinished.unless(constant_time_eq(self.0.expose(), verify_data))?;
        Ok(FinishedVerified(()))
    }
}

/// Checks the peer's Finished, and adds it to the transcript.
pub(crate) fn check_finished(
    key: &FinishedKey<Receiving>,
    transcript: &mut Transcript,
    message: &Message<'_>,
) -> Result<FinishedVerified> {
    ExpectedFinished::new(key, transcript)?.check(message)
}
