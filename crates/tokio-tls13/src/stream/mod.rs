//! An established connection.

mod access;
mod background;
mod control;
mod engine;
mod linger;
mod message_rate;
mod quiet;
mod read_credit;
mod read_side;
mod split;
mod waiters;
mod whole;
mod withheld;
mod write_debt;
mod write_side;

pub use background::BackgroundStream;
pub use control::Control;
pub use split::{ReadHalf, ReuniteError, WriteHalf};
pub use whole::TlsStream;
