#![no_main]

use tls13_fuzz::machines::{Role, run, seeds};
use tls13_fuzz::write_seeds;

libfuzzer_sys::fuzz_target!(init: write_seeds(seeds), |input: &[u8]| run(Role::Client, input));
