//! Runs the examples that need neither hyper nor Redis, and the file watcher behind one of them.

mod programs;
mod watcher;
