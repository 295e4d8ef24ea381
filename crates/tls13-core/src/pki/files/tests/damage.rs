//! Every fixture, cut and mutated.

use super::*;

fn fixtures() -> Vec<(String, Vec<u8>)> {
    let mut all: Vec<_> = std::fs::read_dir(fixture_path(""))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .filter(|name| [".pem", ".der", ".p12", ".jks"].iter().any(|end| name.ends_with(end)))
        .map(|name| (name.clone(), fixture(&name)))
        .collect();
    all.sort();
    assert!(all.len() > 50);
    all
}

#[test]
fn no_fixture_loads_when_cut_short() {
    for (name, bytes) in fixtures() {
        let end = if name.ends_with(".pem") { bytes.trim_ascii_end().len() } else { bytes.len() };
        for cut in 1..end {
            assert!(parse(&bytes[..cut], PASSWORD).is_err(), "{name} cut at {cut}");
        }
    }
}

#[test]
fn mutations_never_panic_and_errors_never_quote_the_file() {
    let mut state = 0x2545_f491_4f6c_dd1d_u64;
    let mut below = |bound: usize| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state % bound as u64) as usize
    };
    for (name, mut original) in fixtures() {
        lower_iterations(&mut original);
        let is_slow = ["pkcs8-scrypt-default.der", "pkcs8-default.pem"].contains(&&*name);
        let keys = if is_slow { Keys::Skip } else { PASSWORD };
        for _ in 0..300 {
            let mut bytes = original.clone();
            for _ in 0..=below(3) {
                let at = below(bytes.len());
                match below(5) {
                    0 => bytes[at] ^= 1 << below(8),
                    1 => bytes[at] = [0, 0x30, 0x7f, 0x80, 0x84, 0xff, b'-', b'\n'][below(8)],
                    2 => bytes.insert(at, below(256) as u8),
                    3 => drop(bytes.remove(at)),
                    _ => bytes[at..].rotate_left(1),
                }
            }
            if let Err(error) = parse(&bytes, keys) {
                assert_not_quoted(&original, &error);
            }
        }
    }
}

/// Turns the counts of NSS, keytool and OpenSSL into 1, so that hundreds of tries are quick.
fn lower_iterations(file: &mut [u8]) {
    for count in [&b"\x02\x03\x09\x27\xc0"[..], b"\x02\x02\x27\x10", b"\x02\x02\x08\x00"] {
        while let Some(at) = text::find(file, count) {
            file[at + 2..at + count.len()].fill(0);
            file[at + count.len() - 1] = 1;
        }
    }
}

fn assert_not_quoted(file: &[u8], error: &LoadError) {
    let message = format!("{error:?}");
    // `Debug` of a byte slice would show as a list.
    assert!(message.is_ascii() && !message.contains('['), "{message}");
    for word in message.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| word.len() > 11) {
        assert!(text::find(file, word.as_bytes()).is_none(), "{message}");
    }
}
