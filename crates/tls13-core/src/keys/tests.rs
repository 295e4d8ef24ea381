//! Our derivations against aws-lc-rs's HKDF, with each `HkdfLabel` written out afresh.

use aws_lc_rs::hkdf::{self, KeyType, Prk, Salt};

use super::hkdf::{Expander, MAX_LABEL_LEN, expand_label};
use crate::crypto::{HashAlgorithm, Secret};

const HASHES: [(HashAlgorithm, hkdf::Algorithm); 2] =
    [(HashAlgorithm::Sha256, hkdf::HKDF_SHA256), (HashAlgorithm::Sha384, hkdf::HKDF_SHA384)];

struct Length(usize);

impl KeyType for Length {
    fn len(&self) -> usize {
        self.0
    }
}

fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at * 31 + len) as u8).collect()
}

fn expected(secret: &Prk, label: &[u8], context: &[u8], len: usize) -> Vec<u8> {
    let lengths = [(len >> 8) as u8, len as u8, 6 + label.len() as u8];
    let info = [&lengths[..], b"tls13 ", label, &[context.len() as u8], context];
    let mut output = vec![0; len];
    secret.expand(&info, Length(len)).unwrap().fill(&mut output).unwrap();
    output
}

#[test]
fn extract_and_expand_match_aws_lc_at_every_length() {
    for (hash, algorithm) in HASHES {
        // The longer salts and inputs pass the hashes' block sizes.
        for (salt, input) in [(32, 1), (48, 32), (64, 66), (129, 1024)] {
            let (salt, input) = (pattern(salt), pattern(input));
            let ours = Expander::extract(hash, &salt, &input).unwrap();
            let theirs = Salt::new(algorithm, &salt).extract(&input);
            let labels = (1..=MAX_LABEL_LEN).map(|len| (len, 255, hash.len()));
            let contexts = (0..=255).map(|len| (11, len, hash.len()));
            let outputs = (1..=hash.len()).map(|len| (3, 0, len));
            for (label, context, len) in labels.chain(contexts).chain(outputs) {
                let (label, context) = (pattern(label), pattern(context));
                let output = ours.expand(&label, &context, len).unwrap();
                assert_eq!(output.expose(), expected(&theirs, &label, &context, len));
            }
        }
    }
}

#[test]
fn a_stage_of_the_schedule_matches_aws_lc() {
    for (hash, algorithm) in HASHES {
        let ours = Expander::extract(hash, &[0; 32], b"key").unwrap().next_stage(b"share").unwrap();
        let early = Salt::new(algorithm, &[0; 32]).extract(b"key");
        let salt = expected(&early, b"derived", &hash.digest(&[]), hash.len());
        let theirs = Salt::new(algorithm, &salt).extract(b"share");
        let output = ours.derive(b"label", b"context").unwrap();
        assert_eq!(output.expose(), expected(&theirs, b"label", b"context", hash.len()));
    }
}

#[test]
fn outputs_of_several_blocks_match_aws_lc() {
    for (hash, algorithm) in HASHES {
        let secret = Secret::from_slice(&pattern(hash.len())).unwrap();
        let theirs = Prk::new_less_safe(algorithm, secret.expose());
        for len in [1, hash.len(), hash.len() + 1, 256, 255 * hash.len()] {
            let mut output = vec![0; len];
            expand_label(hash, &secret, b"exporter", b"context", &mut output).unwrap();
            assert_eq!(output, expected(&theirs, b"exporter", b"context", len));
        }
    }
}

#[test]
fn what_does_not_fit_a_label_or_a_block_is_an_error() {
    let secret = Expander::extract(HashAlgorithm::Sha256, &[0; 32], b"key").unwrap();
    assert!(secret.expand(&pattern(MAX_LABEL_LEN + 1), &[], 32).is_err());
    assert!(secret.expand(b"label", &pattern(256), 32).is_err());
    assert!(secret.expand(b"label", &[], 33).is_err());
}
