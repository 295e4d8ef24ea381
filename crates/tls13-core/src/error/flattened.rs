//! Finding an error again after a library has kept only its message, as the `h2` crate does.

use std::collections::BTreeMap;
use std::error::Error as StdError;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::Error;

/// [`Error::find`] lends its answer, so an entry lasts as long as the process. Every alert and every
/// violation after a handshake fits twice over, and a peer can fill a few megabytes at most.
const MAX_ENTRIES: usize = 1024;
const MAX_MESSAGE_LEN: usize = 2048;

fn by_message() -> MutexGuard<'static, BTreeMap<String, &'static Error>> {
    static BY_MESSAGE: Mutex<BTreeMap<String, &'static Error>> = Mutex::new(BTreeMap::new());
    BY_MESSAGE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Error {
    /// Lets [`find`](Self::find) recognise a stream's `error` by its message alone. An adapter calls
    /// this before it gives the error to a library that keeps nothing else, such as `h2`.
    ///
    /// A process keeps up to 1,024 different messages of up to 2 KiB. A hook's error is not kept.
    pub fn keep_findable(error: &io::Error) {
        let Some(found) = Self::find(error).filter(|found| !matches!(found, Self::Hook(_))) else {
            return;
        };
        let (message, mut known) = (error.to_string(), by_message());
        if known.len() < MAX_ENTRIES && message.len() <= MAX_MESSAGE_LEN {
            known.entry(message).or_insert_with(|| Box::leak(Box::new(found.clone())));
        }
    }
}

pub(super) fn find(flattened: &dyn StdError) -> Option<&'static Error> {
    let message = flattened.to_string();
    by_message().get(&message).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_whole_message_of_a_kept_error_is_recognised() {
        let flattened = |prefix: &str| io::Error::other(format!("{prefix}{}", Error::Truncated));
        assert!(Error::find(&flattened("")).is_none());
        Error::keep_findable(&Error::Truncated.into());
        assert!(matches!(Error::find(&flattened("")), Some(Error::Truncated)));
        assert!(Error::find(&flattened("the server says: ")).is_none());
    }
}
