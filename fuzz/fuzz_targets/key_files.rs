#![no_main]

use tls13_fuzz::{key_files, write_seeds};

libfuzzer_sys::fuzz_target!(init: write_seeds(key_files::seeds), |input: &[u8]| key_files::run(input));
