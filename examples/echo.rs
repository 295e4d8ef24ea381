//! Runs both ends of a connection.

fn main() {}
