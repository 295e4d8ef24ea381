//! Lets a test or a fuzzer change bytes as this thread makes them. No ordinary build has this, and
//! it does nothing until an editor is set.

use std::cell::Cell;

/// What the bytes given to an editor are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Site {
    /// The contents of a vector, before its length is filled in.
    Vector,
    /// A whole extension.
    Extension,
    /// A whole handshake message, before it enters the transcript.
    Message,
    /// Fresh random bytes, whose number must not change.
    Random,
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

pub(crate) fn edited(site: Site, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    edit(site, &mut bytes, 0);
    bytes
}
