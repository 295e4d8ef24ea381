use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use super::*;
use crate::client::Client;
use crate::client::offer::Offer;
use crate::handshake::EarlyDataPolicy;
use crate::{Psk, ServerConfig, Status};

fn psk() -> Psk {
    Psk::new("device", [7; 32], HashAlgorithm::Sha256).unwrap()
}

/// Fails unless a server takes `hello`, binder and all, and gives the name that it saw.
fn name_seen_by_a_server(hello: &[u8]) -> String {
    let mut record = [&[22, 3, 3][..], &(hello.len() as u16).to_be_bytes(), hello].concat();
    let seen = crate::HelloReader::default().read(&record).unwrap().unwrap();
    let server = ServerConfig::builder().psk(psk()).build().unwrap();
    let outcome = server.accept().advance(&mut record, &mut Vec::new()).unwrap();
    assert_eq!(outcome, (record.len(), Status::NeedsInput));
    seen.server_name().unwrap().to_owned()
}

#[test]
fn a_hello_encodes_alike_every_time_and_reads_no_clock() {
    static READINGS: AtomicU64 = AtomicU64::new(0);
    let clock = || UNIX_EPOCH + Duration::from_secs(READINGS.fetch_add(1, Ordering::Relaxed));
    let other = Psk::new("other", [8; 48], HashAlgorithm::Sha384).unwrap();
    let config = ClientConfig::builder().psk(psk()).psk(other).dangerous_clock(clock);
    let client = Client::new(&config.build().unwrap(), "inner.test").unwrap();
    let offer = Offer::new(&client, EarlyDataPolicy::Refuse).unwrap();
    let (hello, readings) = (offer.hello(&client).unwrap(), READINGS.load(Ordering::Relaxed));

    let first = hello.encode(None).unwrap().bytes;
    assert_eq!(hello.encode(None).unwrap().bytes, first);
    assert_eq!(READINGS.load(Ordering::Relaxed), readings);
    assert_eq!(name_seen_by_a_server(&first), "inner.test");
}

#[test]
fn one_offer_makes_two_hellos_that_are_each_valid() {
    let config = ClientConfig::builder().psk(psk()).build().unwrap();
    let client = Client::new(&config, "inner.test").unwrap();
    let offer = Offer::new(&client, EarlyDataPolicy::Refuse).unwrap();
    let inner = offer.hello(&client).unwrap();
    let outer = Hello { server_name: Some("outer.test"), ..offer.hello(&client).unwrap() };
    assert_eq!(name_seen_by_a_server(&outer.encode(None).unwrap().bytes), "outer.test");
    assert_eq!(name_seen_by_a_server(&inner.encode(None).unwrap().bytes), "inner.test");
}

#[test]
fn an_earlier_transcript_changes_only_the_binder_and_is_not_changed() {
    let config = ClientConfig::builder().psk(psk()).build().unwrap();
    let client = Client::new(&config, "inner.test").unwrap();
    let offer = Offer::new(&client, EarlyDataPolicy::Refuse).unwrap();
    let hello = offer.hello(&client).unwrap();
    let earlier = Transcript::after_retry(HashAlgorithm::Sha256, &[1; 32]);
    let [alone, after, again] =
        [None, Some(&earlier), Some(&earlier)].map(|earlier| hello.encode(earlier).unwrap().bytes);
    let binder = alone.len() - 32;
    assert_eq!((&alone[..binder], &after), (&after[..binder], &again));
    assert_ne!(alone[binder..], after[binder..]);
}
