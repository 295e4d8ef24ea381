use super::*;
use crate::{CipherSuite, ClientConfig, HashAlgorithm, Psk, Received, Receiver, ServerConfig};

/// A client's sender, whose key is `records` short of being retired, and the server's receiver.
fn nearly_worn(records: u64) -> (Sender, Receiver) {
    let key = Psk::new("device", [7; 32], HashAlgorithm::Sha256).unwrap();
    let (mut to_server, mut to_client) = (Vec::new(), Vec::new());
    let mut server = ServerConfig::builder().psk(key.clone()).build().unwrap().accept();
    let client = ClientConfig::builder().psk(key).cipher_suites([CipherSuite::Aes128GcmSha256]);
    let mut client = client.build().unwrap().connect("example.test", &mut to_server).unwrap();
    server.advance(&mut std::mem::take(&mut to_server), &mut to_client).unwrap();
    client.advance(&mut to_client, &mut to_server).unwrap();
    server.advance(&mut to_server, &mut Vec::new()).unwrap();

    let (mut sender, mut receiver) = (client.finish().unwrap().0, server.finish().unwrap().1);
    // Section 5.5 allows AES-GCM 2^24.5 records.
    assert!(sender.writer.records_left() < 23_726_566);
    let skipped = sender.writer.records_left() - SPARE_RECORDS + 1 - records;
    sender.writer.advance(skipped);
    receiver.reader.advance(skipped).unwrap();
    (sender, receiver)
}

/// `d` for each record of data, and `u` for each KeyUpdate.
fn open_all(receiver: &mut Receiver, mut wire: &mut [u8]) -> String {
    let mut kinds = String::new();
    while let Some(len) = receiver.record_len(wire).unwrap() {
        let received = receiver.open_in_place(wire.split_off_mut(..len).unwrap()).unwrap();
        kinds.push(if received == Received::Handled { 'u' } else { 'd' });
    }
    kinds
}

#[test]
fn a_key_is_replaced_before_its_aead_limit() {
    let ((mut sender, mut receiver), mut wire) = (nearly_worn(3), Vec::new());
    for _ in 0..6 {
        sender.send(&[&b"x"[..]], usize::MAX, &mut wire).unwrap();
    }
    assert_eq!(open_all(&mut receiver, &mut wire), "ddduddd");
    assert_eq!(sender.control().counters().key_updates_sent, 1);
}

#[test]
fn a_key_is_replaced_in_the_midst_of_one_large_write() {
    let ((mut sender, mut receiver), mut wire) = (nearly_worn(2), Vec::new());
    let data = vec![0; 5 * 16_384];
    assert_eq!(sender.send(&[&data[..]], usize::MAX, &mut wire).unwrap(), data.len());
    assert_eq!(open_all(&mut receiver, &mut wire), "dduddd");
}
