//! Finished (section 4.4.4).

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

/// Proof that the peer's Finished was right. Only [`check_finished`] can make one.
pub(crate) struct FinishedVerified(());

/// Checks the peer's Finished, and adds it to the transcript.
pub(crate) fn check_finished(
    key: &FinishedKey<Receiving>,
    transcript: &mut Transcript,
    message: &Message<'_>,
) -> Result<FinishedVerified> {
    let verify_data = message.expect(HandshakeType::FINISHED)?;
    Violation::BadFinished.unless(key.verifies(&transcript.hash(), verify_data))?;
    transcript.add(message.bytes);
    Ok(FinishedVerified(()))
}
