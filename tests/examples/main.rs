//! Runs the examples that need neither hyper nor Redis, and the file watcher behind one of them.

mod full_x509;
mod programs;
mod watcher;
