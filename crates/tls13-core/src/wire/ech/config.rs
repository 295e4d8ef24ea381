//! ECHConfig and ECHConfigList (RFC 9849 section 4).

use super::extension;
use crate::violation::Violation;
use crate::wire::{Parsed, Reader, Writer};

const VERSION: u16 = 0xfe0d;

/// An extension with this bit in its type must be understood (RFC 9849 section 4.2).
const MANDATORY: u16 = 0x8000;

/// A configuration of the one version that we know.
pub(crate) struct EchConfig<'a> {
    pub(crate) id: u8,
    pub(crate) kem: u16,
    pub(crate) public_key: &'a [u8],
    /// Each suite is the identifiers of a KDF and an AEAD.
    pub(crate) suites: Vec<[u16; 2]>,
    pub(crate) max_name_len: u8,
    pub(crate) public_name: &'a [u8],
    pub(crate) extensions: &'a [u8],
}

impl<'a> EchConfig<'a> {
    /// Checks a whole list, and gives each entry of our version with its encoding.
    pub(crate) fn parse_list(list: &'a [u8]) -> Parsed<Vec<(Self, &'a [u8])>> {
        let mut entries = Reader::whole(list, Reader::non_empty16)?;
        let mut configs = Vec::new();
        while !entries.is_empty() {
            let mut r = Reader::new(entries);
            let (version, contents) = (r.u16()?, r.vec16()?);
            if version == VERSION {
                configs
                    .push((Reader::whole(contents, Self::read)?, &entries[..4 + contents.len()]));
            }
            entries = r.rest();
        }
        Ok(configs)
    }

    fn read(r: &mut Reader<'a>) -> Parsed<Self> {
        let (id, kem, public_key) = (r.u8()?, r.u16()?, r.non_empty16()?);
        let suite = |r: &mut Reader<'a>| Ok::<_, Violation>([r.u16()?, r.u16()?]);
        let suites = Reader::items(r.list16(suite)?, suite).collect();
        let (max_name_len, public_name, extensions) = (r.u8()?, r.non_empty8()?, r.vec16()?);
        Reader::count(extensions, extension)?;
        Ok(Self { id, kem, public_key, suites, max_name_len, public_name, extensions })
    }

    /// We know no extension, so any mandatory one makes the configuration unusable.
    pub(crate) fn has_mandatory_extension(&self) -> bool {
        Reader::items(self.extensions, extension).any(|(code, _)| code & MANDATORY != 0)
    }

    /// Writes a list of this configuration alone.
    pub(crate) fn write_list(&self, w: &mut Writer<'_>) {
        w.nest16(|w| {
            w.u16(VERSION);
            w.nest16(|w| {
                w.u8(self.id);
                w.u16(self.kem);
                w.vec16(self.public_key);
                w.nest16(|w| w.codes(self.suites.concat()));
                w.u8(self.max_name_len);
                w.vec8(self.public_name);
                w.vec16(self.extensions);
            });
        });
    }
}
