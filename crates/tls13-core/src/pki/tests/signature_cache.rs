//! A remembered signature stands for nothing but itself.

use std::num::NonZeroUsize;
use std::sync::Arc;

use super::*;

#[test]
fn a_change_to_any_byte_of_a_known_chain_is_refused() {
    let (root, cache) = (Made::root("root"), Arc::new(SignatureCache::new(NonZeroUsize::MAX)));
    let middle = root.intermediate("middle");
    let (chain, roots) = ([middle.leaf().der, middle.der], root.roots());
    let verify = |[leaf, middle]: &[Vec<u8>; 2]| {
        let mut request = VerifyRequest::new(peer(&[leaf, middle]), ServerName::parse(NAME), now());
        request.signatures = Some(Arc::clone(&cache));
        roots.verify(&request)
    };
    assert_eq!(verify(&chain), Ok(()));
    for which in 0..2 {
        for at in 0..chain[which].len() {
            let mut forged = chain.clone();
            forged[which][at] ^= 1;
            assert!(verify(&forged).is_err(), "certificate {which}, byte {at}");
        }
    }
}
