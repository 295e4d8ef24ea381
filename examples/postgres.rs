//! Runs a query on PostgreSQL, and prints the first column of each row as text.
//!
//! ```text
//! postgres 'postgres://user:password@host/db?sslrootcert=root.crt' 'SELECT version()'
//! ```

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use tls13_postgres::PostgresConnector;
use tokio_postgres::SimpleQueryMessage;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(error) = run().await else { return ExitCode::SUCCESS };
    let causes = std::iter::successors(Some(&*error), |&error| error.source());
    eprintln!("postgres: {}", causes.map(ToString::to_string).collect::<Vec<_>>().join(": "));
    ExitCode::FAILURE
}

async fn run() -> Result<(), Box<dyn Error>> {
    let [_, url, query] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: postgres URL QUERY".into());
    };
    let (config, tls) = PostgresConnector::configure(url)?;
    let (client, connection) = config.connect(tls).await?;
    let connection = tokio::spawn(connection);
    for message in client.simple_query(query).await? {
        if let SimpleQueryMessage::Row(row) = message {
            writeln!(io::stdout(), "{}", row.try_get(0)?.unwrap_or_default())?;
        }
    }
    // Dropping the client ends the session, which the server would otherwise log as cut short.
    drop(client);
    Ok(connection.await??)
}
