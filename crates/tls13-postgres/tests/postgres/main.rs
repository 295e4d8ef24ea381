//! `tls13-postgres` against a real PostgreSQL, and the channel binding that it rests on.

mod end_point;
#[cfg(unix)]
mod real;
#[cfg(unix)]
mod server;
