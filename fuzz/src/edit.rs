//! The changes that an input makes to what the hostile end sends.

use std::ops::Range;

use tls13_core::fuzzing::{Site, Wiretap};

use crate::input::Input;

const RECORD_HEADER_LEN: usize = 5;
const PROTECTED: u8 = 23;

/// Repeating bytes stops at this length, which is past every limit of the protocol.
const MAX_GROWTH: usize = 140_000;

#[derive(Clone, Copy)]
enum Change {
    Flip,
    Overwrite,
    Insert,
    Append,
    Prepend,
    Replace,
    Cut,
    Truncate,
    Repeat,
    /// These are for records only: two records from one, and new records ahead of it.
    Split,
    Inject,
}

pub struct Edit {
    /// Which field or record, counted in the order in which they are made.
    target: usize,
    change: Change,
    position: usize,
    bytes: Vec<u8>,
}

impl Edit {
    pub fn read(input: &mut Input<'_>) -> Self {
        use Change::*;
        let changes = [
            Flip, Overwrite, Insert, Append, Prepend, Replace, Cut, Truncate, Repeat, Split, Inject,
        ];
        Self {
            target: input.byte().into(),
            change: input.pick(&changes),
            position: u16::from_le_bytes([input.byte(), input.byte()]).into(),
            bytes: input.bytes().to_vec(),
        }
    }

    fn apply(&self, text: &mut Vec<u8>) {
        let (len, new) = (text.len(), &self.bytes[..]);
        let at = self.position % (len + 1);
        let covered = at..len.min(at + new.len());
        let mut splice = |range: Range<usize>, new: &[u8]| drop(text.splice(range, new.to_vec()));
        match self.change {
            Change::Overwrite => splice(covered.clone(), &new[..covered.len()]),
            Change::Insert => splice(at..at, new),
            Change::Append => splice(len..len, new),
            Change::Prepend => splice(0..0, new),
            Change::Replace => splice(0..len, new),
            Change::Cut => splice(covered, &[]),
            Change::Truncate => text.truncate(at),
            Change::Flip => text[at..].iter_mut().zip(new).for_each(|(old, new)| *old ^= new),
            Change::Repeat => *text = text.repeat(self.copies(len)),
            Change::Split | Change::Inject => {}
        }
    }

    fn copies(&self, len: usize) -> usize {
        (self.position % 300).min(MAX_GROWTH / len.max(1))
    }
}

#[derive(Default)]
pub struct Edits {
    pub fields: Vec<Edit>,
    pub records: Vec<Edit>,
    /// Whether any edit has changed a byte.
    pub took_effect: bool,
    fields_seen: usize,
    records_seen: usize,
}

impl Edits {
    /// The lengths around the field, the transcript and so the signatures all follow the change.
    pub fn edit_field(&mut self, site: Site, field: &mut Vec<u8>) {
        if !matches!(site, Site::Vector | Site::Extension | Site::Message) {
            return;
        }
        // The writers of these two go on to cut off the binders, and the header.
        let least = match (site, field.first()) {
            (Site::Message, Some(1)) => 100,
            (Site::Message, Some(11)) => 4,
            _ => 0,
        };
        for edit in self.fields.iter().filter(|edit| edit.target == self.fields_seen) {
            let before = field.clone();
            edit.apply(field);
            self.took_effect |= *field != before;
        }
        field.resize(field.len().max(least), 0);
        self.fields_seen += 1;
    }

    /// With a wiretap, edits go to a protected record's plaintext, which is then sealed again.
    pub fn edit_records(&mut self, original: &[u8], mut wiretap: Option<&mut Wiretap>) -> Vec<u8> {
        let (mut flight, mut wire) = (original, Vec::new());
        while let Some(&[kind, major, minor, high, low]) = flight.first_chunk() {
            let len = RECORD_HEADER_LEN + usize::from(u16::from_be_bytes([high, low]));
            let whole = flight.split_off(..len).expect("an end writes whole records");
            let (text, wiretap) = match wiretap.as_deref_mut() {
                Some(wiretap) if kind == PROTECTED => (wiretap.open(whole), Some(wiretap)),
                _ => (whole[RECORD_HEADER_LEN..].to_vec(), None),
            };
            let mut record = Record { start: [kind, major, minor], text, wiretap };
            let mut copies = 1;
            for edit in self.records.iter().filter(|edit| edit.target == self.records_seen) {
                match edit.change {
                    Change::Repeat => copies = edit.copies(len),
                    Change::Split => record.split(edit.position, &mut wire),
                    Change::Inject => record.inject(edit, &mut wire),
                    _ => edit.apply(&mut record.text),
                }
            }
            let text = std::mem::take(&mut record.text);
            (0..copies).for_each(|_| record.write(&text, &mut wire));
            self.records_seen += 1;
        }
        self.took_effect |= wire != original;
        wire
    }
}

struct Record<'a> {
    start: [u8; 3],
    /// If it is protected, this ends in the true content type and any padding.
    text: Vec<u8>,
    wiretap: Option<&'a mut Wiretap>,
}

impl Record<'_> {
    fn write(&mut self, text: &[u8], wire: &mut Vec<u8>) {
        wire.extend(match &mut self.wiretap {
            Some(wiretap) => wiretap.seal(text),
            None => [&self.start[..], &(text.len() as u16).to_be_bytes(), text].concat(),
        });
    }

    fn split(&mut self, position: usize, wire: &mut Vec<u8>) {
        let mut head: Vec<_> = self.text.drain(..position % (self.text.len() + 1)).collect();
        if self.start[0] == PROTECTED {
            head.extend(self.text.iter().rfind(|&&byte| byte != 0));
        }
        self.write(&head, wire);
    }

    /// The new records go either under this record's key, or as they are.
    fn inject(&mut self, edit: &Edit, wire: &mut Vec<u8>) {
        for _ in 0..=edit.position & 0xff {
            match edit.position & 0x100 {
                0 => self.write(&edit.bytes, wire),
                _ => wire.extend(&edit.bytes),
            }
        }
    }
}
