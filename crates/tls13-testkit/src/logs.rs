//! Warnings, as a test reads them.

use std::io;
use std::sync::{Arc, Mutex};

use tracing::Dispatch;
use tracing::subscriber::{DefaultGuard, NoSubscriber};

/// Collects what this thread logs at the level of a warning, until it is dropped.
#[derive(Debug)]
pub struct Warnings {
    text: Text,
    _subscribers: (DefaultGuard, Dispatch),
}

#[derive(Clone, Debug, Default)]
struct Text(Arc<Mutex<Vec<u8>>>);

impl Warnings {
    /// Starts collecting.
    pub fn collect() -> Self {
        Self::down_to(tracing::Level::WARN)
    }

    /// Also collects the lesser events, down to `level`.
    pub fn down_to(level: tracing::Level) -> Self {
        // With a single subscriber, `tracing` caches the interest of whichever thread comes first.
        let second = Dispatch::new(NoSubscriber::new());
        let text = Text::default();
        let writer = text.clone();
        let subscriber = tracing_subscriber::fmt().with_max_level(level);
        let subscriber = subscriber.with_writer(move || writer.clone()).finish();
        Self { text, _subscribers: (tracing::subscriber::set_default(subscriber), second) }
    }

    /// What was logged since the last call.
    pub fn take(&self) -> String {
        String::from_utf8(std::mem::take(&mut self.text.0.lock().unwrap())).unwrap()
    }
}

impl io::Write for Text {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
