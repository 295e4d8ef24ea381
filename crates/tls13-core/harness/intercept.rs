//! Lets a test or a fuzzer change the messages, tickets and cookies that this thread makes.

use std::cell::Cell;
use std::sync::Arc;

use crate::ServerConfig;
use crate::crypto::{CryptoError, Provider, SecretVec};
use crate::session::{Purpose, Sealer};
use crate::time::Timestamp;

/// What the bytes given to an editor are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Site {
    /// The contents of a vector, before its length is filled in.
    Vector,
    /// A whole extension.
    Extension,
    /// A whole handshake message, before it enters the transcript.
    Message,
    /// The plaintext of a ticket or cookie that is about to be sealed.
    ToSeal,
    /// A ticket or cookie that has just been sealed.
    Sealed,
    /// A ticket or cookie that is about to be opened.
    ToOpen,
}

type Editor = Box<dyn FnMut(Site, &mut Vec<u8>)>;

thread_local! {
    static EDITOR: Cell<Option<Editor>> = const { Cell::new(None) };
}

/// Runs `work`, during which `editor` sees every site.
pub fn with_editor<T>(
    editor: impl FnMut(Site, &mut Vec<u8>) + 'static,
    work: impl FnOnce() -> T,
) -> T {
    let outer = EDITOR.replace(Some(Box::new(editor)));
    let value = work();
    EDITOR.set(outer);
    value
}

/// Offers `bytes[start..]` to the editor.
pub(crate) fn edit(site: Site, bytes: &mut Vec<u8>, start: usize) {
    // It is taken out, so that it can use the code that it intercepts.
    let Some(mut editor) = EDITOR.take() else { return };
    let mut part = bytes.split_off(start);
    editor(site, &mut part);
    bytes.append(&mut part);
    EDITOR.set(Some(editor));
}

fn edited(site: Site, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    edit(site, &mut bytes, 0);
    bytes
}

/// Shows the editor what `server`, which must not have been cloned, seals and opens.
pub fn intercept_sealer(server: &mut ServerConfig) {
    let options = Arc::get_mut(&mut server.options).expect("the configuration is not shared");
    options.sealer = Arc::new(Intercepted(Arc::clone(&options.sealer)));
}

struct Intercepted(Arc<dyn Sealer>);

impl Sealer for Intercepted {
    fn seal(
        &self,
        purpose: Purpose,
        binding: &[u8],
        plaintext: &[u8],
        now: Timestamp,
        provider: &dyn Provider,
    ) -> Result<Vec<u8>, CryptoError> {
        let sealed =
            self.0.seal(purpose, binding, &edited(Site::ToSeal, plaintext), now, provider)?;
        Ok(edited(Site::Sealed, &sealed))
    }

    fn open(
        &self,
        purpose: Purpose,
        binding: &[u8],
        sealed: &[u8],
        now: Timestamp,
    ) -> Option<SecretVec> {
        self.0.open(purpose, binding, &edited(Site::ToOpen, sealed), now)
    }
}
