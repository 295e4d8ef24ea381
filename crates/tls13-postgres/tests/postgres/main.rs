//! `tls13-postgres` against a real PostgreSQL, and the channel binding that it rests on.

#[cfg(unix)]
mod beside_psql;
mod end_point;
#[cfg(unix)]
mod real;
#[cfg(unix)]
mod server;
mod settings;

fn cause<T: std::fmt::Debug>(outcome: Result<T, tokio_postgres::Error>) -> String {
    let error = outcome.unwrap_err();
    std::error::Error::source(&error).unwrap_or(&error).to_string()
}
