//! What the library logs on the current test's thread.

use std::cell::RefCell;
use std::io;

thread_local! {
    static TEXT: RefCell<String> = RefCell::default();
}

struct Writer;

impl io::Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        TEXT.with_borrow_mut(|text| text.push_str(&String::from_utf8_lossy(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts this thread's log afresh. One subscriber serves all tests, because `tracing` caches for
/// the whole process whether anyone listens to an event.
pub fn start() {
    let _ = tracing_subscriber::fmt().with_writer(|| Writer).try_init();
    TEXT.take();
}

pub fn lines_with(needle: &str) -> Vec<String> {
    TEXT.with_borrow(|text| text.lines().filter(|l| l.contains(needle)).map(Into::into).collect())
}
