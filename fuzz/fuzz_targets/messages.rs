#![no_main]

use tls13_fuzz::{messages, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(messages::seeds), |input: &[u8]| messages::run(input));
