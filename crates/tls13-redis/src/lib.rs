//! Replay and session stores on Redis.
