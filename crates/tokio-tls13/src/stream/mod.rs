//! An established connection.

mod access;
mod background;
mod control;
mod early;
mod engine;
mod linger;
mod read_credit;
mod read_side;
mod split;
mod waiters;
mod whole;
mod write_debt;
mod write_side;

pub use background::BackgroundStream;
pub use control::Control;
pub use early::EarlyDataStream;
pub use split::{ReadHalf, ReuniteError, WriteHalf};
pub use whole::TlsStream;
