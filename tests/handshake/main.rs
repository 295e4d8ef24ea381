//! Handshakes that succeed, and what they negotiate.

mod full;
