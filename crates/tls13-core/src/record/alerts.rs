//! Alert records (section 6).

use crate::alert::Alert;
use crate::error::{Error, Result, Violation};
use crate::limits::MAX_WARNING_ALERTS;

const WARNING: u8 = 1;
const FATAL: u8 = 2;

pub(crate) fn alert_record(alert: Alert) -> [u8; 2] {
    [if alert == Alert::CLOSE_NOTIFY { WARNING } else { FATAL }, alert.code()]
}

/// An alert that is not an error.
pub(crate) enum Signal {
    Close,
    Ignored,
}

/// Reads alerts, and counts those that are ignored. A new reader starts the count again.
#[derive(Default)]
pub(crate) struct AlertReader {
    ignored: u8,
}

impl AlertReader {
    /// `mid_message` says that a handshake message is incomplete. An error alert is still reported
    /// then, as it explains more than the interruption does.
    pub(crate) fn read(&mut self, content: &[u8], mid_message: bool) -> Result<Signal> {
        let (level, code) = match *content {
            [level, code] => (level, code),
            [] => return Err(Violation::EmptyControlRecord.into()),
            _ => return Err(Violation::MalformedAlert.into()),
        };
        Violation::UnknownAlertLevel.unless(matches!(level, WARNING | FATAL))?;
        // The description alone decides the severity.
        let signal = match Alert::from_code(code) {
            Alert::CLOSE_NOTIFY => Signal::Close,
            Alert::USER_CANCELED => {
                Violation::TooManyWarnings.count(&mut self.ignored, MAX_WARNING_ALERTS)?;
                Signal::Ignored
            }
            alert => return Err(Error::AlertReceived { alert, withheld: None }),
        };
        if mid_message {
            return Err(Violation::InterleavedRecord.into());
        }
        Ok(signal)
    }
}
