//! The record protocol (section 5): framing, protection and reassembly.

mod alerts;
mod frame;
mod inbound;
mod protection;
mod reassembly;
mod shape;

pub(crate) use alerts::{AlertReader, Signal, alert_record};
pub use frame::MAX_RECORD_LEN;
pub(crate) use frame::{ContentType, HEADER_LEN, Header, MAX_CONTENT_LEN, write_plaintext};
pub(crate) use inbound::{Content, Inbound, ReadLevel};
pub(crate) use protection::{Inner, OpeningKey, RecordReader, RecordWriter, SealingKey};
pub(crate) use reassembly::Reassembler;
pub use shape::RecordPadding;
pub(crate) use shape::{RecordLimit, RecordShape, alpn_slack, ech_padded_len};
