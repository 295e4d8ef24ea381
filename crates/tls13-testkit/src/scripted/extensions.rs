//! An editable extension list.

use super::body::{self, OfferedPsks};
use super::ext;
use super::reader::Reader;

/// Extensions as (type, body), in wire order.
///
/// The parsing accessors give `None`, or an empty list, for one that is absent or malformed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extensions(pub Vec<(u16, Vec<u8>)>);

impl Extensions {
    /// The body of the first extension of this type.
    pub fn get(&self, kind: u16) -> Option<&[u8]> {
        self.0.iter().find(|(k, _)| *k == kind).map(|(_, body)| &body[..])
    }

    /// The body of the first extension of this type, to change.
    pub fn get_mut(&mut self, kind: u16) -> Option<&mut Vec<u8>> {
        self.0.iter_mut().find(|(k, _)| *k == kind).map(|(_, body)| body)
    }

    /// Whether there is one of this type.
    pub fn has(&self, kind: u16) -> bool {
        self.get(kind).is_some()
    }

    /// The types, in order.
    pub fn kinds(&self) -> Vec<u16> {
        self.0.iter().map(|(kind, _)| *kind).collect()
    }

    /// Replaces the body, or adds the extension, keeping `pre_shared_key` last.
    pub fn set(&mut self, kind: u16, body: impl Into<Vec<u8>>) {
        if let Some(old) = self.get_mut(kind) {
            *old = body.into();
        } else {
            let psk = self.0.iter().position(|(k, _)| *k == ext::PRE_SHARED_KEY);
            self.0.insert(psk.unwrap_or(self.0.len()), (kind, body.into()));
        }
    }

    /// Appends, even if that makes a duplicate or follows `pre_shared_key`.
    pub fn push(&mut self, kind: u16, body: impl Into<Vec<u8>>) {
        self.0.push((kind, body.into()));
    }

    /// Removes the extension and returns its body. Panics if there is none, so that a test cannot
    /// pass by changing nothing.
    #[track_caller]
    pub fn remove(&mut self, kind: u16) -> Vec<u8> {
        let Some(index) = self.0.iter().position(|(k, _)| *k == kind) else {
            panic!("no extension {kind} among {:?}", self.kinds())
        };
        self.0.remove(index).1
    }

    fn read<T>(&self, kind: u16, read: impl FnOnce(&mut Reader<'_>) -> Option<T>) -> Option<T> {
        read(&mut Reader(self.get(kind)?))
    }

    /// The number that starts the body. See [`body::number`]; also a ServerHello's group.
    pub fn number(&self, kind: u16) -> Option<u16> {
        self.read(kind, |r| r.u16())
    }

    /// The list in the body. See [`body::numbers`] and [`body::versions`].
    pub fn numbers(&self, kind: u16) -> Vec<u16> {
        let short = matches!(kind, ext::SUPPORTED_VERSIONS | ext::COMPRESS_CERTIFICATE);
        self.read(kind, |r| r.list(if short { 1 } else { 2 }, |r| r.u16())).unwrap_or_default()
    }

    /// A ClientHello's host name.
    pub fn server_name(&self) -> Option<String> {
        let names = self.read(ext::SERVER_NAME, |r| r.list(2, |r| r.u8().and(r.vector(2))))?;
        String::from_utf8(names.into_iter().next()?).ok()
    }

    /// The ALPN protocols.
    pub fn alpn(&self) -> Vec<String> {
        let names = self.read(ext::ALPN, |r| r.list(2, |r| r.vector(1))).unwrap_or_default();
        names.iter().map(|name| String::from_utf8_lossy(name).into_owned()).collect()
    }

    /// A ClientHello's key shares.
    pub fn key_shares(&self) -> Vec<(u16, Vec<u8>)> {
        self.read(ext::KEY_SHARE, |r| r.list(2, tagged)).unwrap_or_default()
    }

    /// A ServerHello's key share.
    pub fn key_share(&self) -> Option<(u16, Vec<u8>)> {
        self.read(ext::KEY_SHARE, tagged)
    }

    /// A ClientHello's pre-shared keys.
    pub fn offered_psks(&self) -> Option<OfferedPsks> {
        self.read(ext::PRE_SHARED_KEY, |r| {
            let identities = r.list(2, |r| Some((r.vector(2)?, r.int(4)?)))?;
            let binders = r.list(2, |r| r.vector(1))?;
            r.0.is_empty().then_some(OfferedPsks { identities, binders })
        })
    }

    /// A NewSessionTicket's limit on early data.
    pub fn max_early_data(&self) -> Option<u32> {
        self.read(ext::EARLY_DATA, |r| r.int(4))
    }

    /// The list as it goes on the wire, with its length.
    pub fn encode(&self) -> Vec<u8> {
        // An extension and a key share entry have the same shape.
        body::key_shares(&self.0)
    }

    pub(super) fn parse(reader: &mut Reader<'_>) -> Option<Self> {
        reader.list(2, tagged).map(Self)
    }
}

fn tagged(reader: &mut Reader<'_>) -> Option<(u16, Vec<u8>)> {
    Some((reader.u16()?, reader.vector(2)?))
}
