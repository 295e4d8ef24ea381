#![no_main]

use tls13_fuzz::{stored, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(stored::seeds), |input: &[u8]| stored::run(input));
