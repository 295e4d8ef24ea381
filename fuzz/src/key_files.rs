//! The `key_files` target: identities, roots, CRLs, pins, ECH keys and lists, and a peer's certificates.
//!
//! An input is a byte that names the loader, and then a file.

use std::fmt::Debug;
use std::hint::black_box;

use tls13_core::fuzzing::{judge_peer, refuse_costly_passwords};
use tls13_core::pki_types::CertificateDer;
use tls13_core::{Certificate, EchConfigList, EchKey, Identity, LoadError, PeerPin, Roots};

use crate::fixtures::{CERTIFICATE, ECH_KEY, KEY, REVOKED, ROOTS, start_time};

const LOADERS: u8 = 11;

pub fn run(input: &[u8]) {
    let Some((&loader, file)) = input.split_first() else { return };
    refuse_costly_passwords();
    match loader % LOADERS {
        0 => drop(shown(Identity::from_pem(file, file))),
        1 => drop(shown(Identity::from_pem(file, KEY))),
        2 => drop(shown(Identity::from_pem_with_password(CERTIFICATE, file, "secret"))),
        3 => drop(shown(Identity::from_pem_with_password(file, file, "pä€🔑"))),
        4 => drop(shown(Identity::raw_public_key(file))),
        5 => _ = (shown(PeerPin::certificate(file)), shown(PeerPin::public_key(file))),
        6 => judge_fixtures(Roots::from_pem(file)),
        7 => judge_fixtures(ROOTS.clone().with_crls(file)),
        9 => {
            if let Some(key) = shown(EchKey::from_pem(file)) {
                assert_eq!(
                    EchKey::from_pem(key.to_pem()).unwrap().config_list(),
                    key.config_list()
                );
            }
        }
        10 => _ = (shown(EchConfigList::from_bytes(file)), shown(EchConfigList::from_base64(file))),
        _ => {
            let chain = Certificate::all_from_bytes(file)
                .unwrap_or_else(|_| vec![CertificateDer::from(file).into()]);
            chain.iter().for_each(inspect);
            let entries: Vec<_> = chain.iter().map(Certificate::der).collect();
            judge_peer(&entries, &ROOTS, start_time());
        }
    }
}

fn shown<T: Debug>(loaded: Result<T, LoadError>) -> Option<T> {
    black_box(format!("{:?}", loaded.as_ref().map_err(LoadError::to_string)));
    loaded.ok()
}

fn judge_fixtures(roots: Result<Roots, LoadError>) {
    let Some(roots) = shown(roots) else { return };
    for leaf in [CERTIFICATE, REVOKED] {
        judge_peer(&[leaf], &roots, start_time());
    }
}

fn inspect(it: &Certificate) {
    black_box((it.subject(), it.issuer(), it.common_name(), it.names(), it.uris()));
    black_box((it.not_before(), it.not_after(), it.public_key()));
}

/// The core's fixtures, for each loader.
pub fn seeds() -> Vec<Vec<u8>> {
    let core = concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/tls13-core");
    let (pem, list) = (ECH_KEY.to_pem(), ECH_KEY.config_list());
    let mut seeds = vec![[&[9], pem.as_bytes()].concat(), [&[10], list.as_bytes()].concat()];
    for directory in ["tests/fixtures/key-files", "src/pki/tests/fixtures"] {
        for entry in std::fs::read_dir(format!("{core}/{directory}")).unwrap() {
            let file = std::fs::read(entry.unwrap().path()).unwrap();
            seeds.extend((0..LOADERS).map(|loader| [&[loader], &file[..]].concat()));
        }
    }
    seeds
}
