//! NewSessionTicket (section 4.6.1).

use super::extensions::{Carrier, Extensions};
use super::{Extension, HandshakeType, Parsed, Reader, Writer};

#[derive(Debug, PartialEq)]
pub(crate) struct NewSessionTicket<'a> {
    pub(crate) lifetime_seconds: u32,
    pub(crate) age_add: u32,
    pub(crate) nonce: &'a [u8],
    pub(crate) ticket: &'a [u8],
    /// Zero if the ticket allows no early data.
    pub(crate) max_early_data: u32,
}

impl<'a> NewSessionTicket<'a> {
    pub(crate) fn parse(body: &'a [u8]) -> Parsed<Self> {
        Reader::whole(body, |r| {
            let (lifetime_seconds, age_add) = (r.u32()?, r.u32()?);
            let (nonce, ticket) = (r.vec8()?, r.non_empty16()?);
            let block = Extensions::parse(r.vec16()?)?;
            block.present.check_placement(Carrier::NewSessionTicket)?;
            let max_early_data = block.read(Extension::EarlyData, Reader::u32)?.unwrap_or(0);
            Ok(Self { lifetime_seconds, age_add, nonce, ticket, max_early_data })
        })
    }

    pub(crate) fn write(&self, w: &mut Writer<'_>) {
        w.message(HandshakeType::NEW_SESSION_TICKET, |w| {
            w.u32(self.lifetime_seconds);
            w.u32(self.age_add);
            w.vec8(self.nonce);
            w.vec16(self.ticket);
            w.nest16(|w| {
                if self.max_early_data > 0 {
                    w.extension(Extension::EarlyData, |w| w.u32(self.max_early_data));
                }
            });
        });
    }
}
