//! Seeded properties of the encodings: what is written parses to the same value, and no shorter
//! or longer form of it parses.

use std::sync::Arc;
use std::time::Duration;

use crate::crypto::{AwsLc, CipherSuite, Secret, SignatureScheme};
use crate::info::Peer;
use crate::pki::{CredentialKind, PeerCertificates};
use crate::record::{
    ContentType, HEADER_LEN, Header, OpeningKey, Reassembler, RecordLimit, RecordReader,
    RecordShape, RecordWriter, SealingKey,
};
use crate::session::{EarlyTerms, Purpose, RotatingKeys, Sealer, Session};
use crate::time::Timestamp;
use crate::wire::{
    CertificateMessage, CertificateVerify, CompressedCertificate, EncryptedExtensions, Extension,
    ExtensionSet, HandshakeType, MESSAGE_HEADER_LEN, NewSessionTicket, RETRY_RANDOM, ServerHello,
    ServerHelloFields, Staples, Writer,
};
use crate::{CertificateCompression, RecordPadding, SessionCache};

/// A linear congruential generator, of which the high half is used.
struct Random(u64);

impl Random {
    fn u32(&mut self) -> u32 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 32) as u32
    }

    fn below(&mut self, bound: usize) -> usize {
        self.u32() as usize % bound
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.pick(&[false, true]).then(|| make(self))
    }

    /// The shortest and the longest come often.
    fn bytes(&mut self, least: usize, most: usize) -> Vec<u8> {
        let between = least + self.below(most - least + 1);
        (0..self.pick(&[least, between, between, most])).map(|_| self.u32() as u8).collect()
    }
}

fn for_each_seed(check: impl Fn(&mut Random)) {
    for seed in 0..100 {
        // Shown only if the test fails.
        println!("seed {seed}");
        check(&mut Random(seed));
    }
}

fn written(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::append(&mut bytes, write).unwrap();
    bytes
}

fn body(write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    written(write).split_off(MESSAGE_HEADER_LEN)
}

#[track_caller]
fn assert_only_whole(bytes: &[u8], parses: impl Fn(&[u8]) -> bool) {
    assert_eq!((0..bytes.len()).find(|&len| parses(&bytes[..len])), None);
    assert!(!parses(&[bytes, &[0]].concat()));
}

fn set(extensions: &[Extension]) -> ExtensionSet {
    extensions.iter().copied().fold(ExtensionSet::EMPTY, ExtensionSet::with)
}

#[test]
fn server_hellos_and_retry_requests_round_trip() {
    let offered =
        set(&[Extension::KeyShare, Extension::PreSharedKey, Extension::SupportedVersions]);
    for_each_seed(|random| {
        let cookie = random.maybe(|random| random.bytes(1, 300));
        let share = if cookie.is_some() { Vec::new() } else { random.bytes(1, 300) };
        let sent = ServerHelloFields {
            ech_confirmation: None,
            random: if cookie.is_some() { RETRY_RANDOM } else { [random.u32() as u8; 32] },
            session_id: &random.bytes(0, 32),
            suite: random.u32() as u16,
            key_share: random.maybe(|random| (random.u32() as u16, &share[..])),
            selected_psk: if cookie.is_some() {
                None
            } else {
                random.maybe(|random| random.u32() as u16)
            },
            cookie: cookie.as_deref(),
        };
        let body = body(|w| sent.write(w));
        let read = ServerHello::parse(&body).unwrap().fields(offered).unwrap();
        let [sent, read] = [sent, read].map(|it| {
            (it.random, it.session_id, it.suite, it.key_share, it.selected_psk, it.cookie)
        });
        assert_eq!(sent, read);
        // Without extensions it is a hello of an older version.
        assert_only_whole(&body, |body| {
            ServerHello::parse(body).is_ok_and(|hello| hello.selected_version.is_some())
        });
    });
}

#[test]
fn encrypted_extensions_round_trip() {
    use Extension::*;
    let offered = set(&[ServerName, Alpn, MaxFragmentLength, RecordSizeLimit, EarlyData])
        .with(ClientCertificateType)
        .with(ServerCertificateType);
    for_each_seed(|random| {
        let alpn = random.maybe(|random| random.bytes(1, 255));
        let sent = EncryptedExtensions {
            expected_tickets: None,
            retry_configs: None,
            server_name_used: random.pick(&[false, true]),
            alpn: alpn.as_deref(),
            max_fragment_length: random.maybe(|random| random.u32() as u8),
            record_size_limit: random.maybe(|random| random.u32() as u16),
            client_certificate_type: random.maybe(|random| random.u32() as u8),
            server_certificate_type: random.maybe(|random| random.u32() as u8),
            early_data: random.pick(&[false, true]),
        };
        let body = body(|w| sent.write(w));
        assert_eq!(EncryptedExtensions::parse(&body, offered).unwrap(), sent);
        assert_only_whole(&body, |body| EncryptedExtensions::parse(body, offered).is_ok());
    });
}

#[test]
fn certificate_messages_round_trip() {
    let offered = set(&[Extension::StatusRequest, Extension::SignedCertificateTimestamp]);
    for_each_seed(|random| {
        let entries: Vec<_> = (0..random.below(4)).map(|_| random.bytes(1, 300)).collect();
        let ocsp = random.maybe(|random| random.bytes(1, 300));
        let timestamps =
            random.maybe(|random| written(|w| w.nest16(|w| w.vec16(&random.bytes(1, 50)))));
        let staples = Staples { ocsp: ocsp.as_deref(), timestamps: timestamps.as_deref() };
        let sent = CertificateMessage {
            context: &random.bytes(0, 255),
            entries: entries.iter().map(Vec::as_slice).collect(),
            staples: if entries.is_empty() { Staples::default() } else { staples },
        };
        let body = written(|w| sent.write_body(w));
        assert_eq!(CertificateMessage::parse(&body, offered).unwrap(), sent);
        assert_only_whole(&body, |body| CertificateMessage::parse(body, offered).is_ok());
    });
}

#[test]
fn compressed_certificates_round_trip() {
    for_each_seed(|random| {
        let (algorithm, expanded_len) = (random.u32() as u16, random.below(1 << 24));
        let data = &random.bytes(1, 300)[..];
        let body = body(|w| CompressedCertificate { algorithm, expanded_len, data }.write(w));
        let read = CompressedCertificate::parse(&body).unwrap();
        assert_eq!((read.algorithm, read.expanded_len, read.data), (algorithm, expanded_len, data));
        assert_only_whole(&body, |body| CompressedCertificate::parse(body).is_ok());
    });
    let text = Random(0).bytes(50, 300).repeat(3);
    for algorithm in CertificateCompression::ALL {
        let data = algorithm.compress(&text).unwrap();
        assert_eq!(algorithm.decompress(&data, text.len()).unwrap(), text);
    }
}

#[test]
fn certificate_verify_round_trips() {
    for_each_seed(|random| {
        let (scheme, signature) = (random.u32() as u16, &random.bytes(0, 600)[..]);
        let body = body(|w| CertificateVerify { scheme, signature }.write(w));
        let read = CertificateVerify::parse(&body).unwrap();
        assert_eq!((read.scheme, read.signature), (scheme, signature));
        assert_only_whole(&body, |body| CertificateVerify::parse(body).is_ok());
    });
}

#[test]
fn new_session_tickets_round_trip() {
    for_each_seed(|random| {
        let sent = NewSessionTicket {
            lifetime_seconds: random.u32(),
            age_add: random.u32(),
            nonce: &random.bytes(0, 255),
            ticket: &random.bytes(1, 300),
            max_early_data: random.maybe(Random::u32).unwrap_or(0),
        };
        let body = body(|w| sent.write(w));
        assert_eq!(NewSessionTicket::parse(&body).unwrap(), sent);
        assert_only_whole(&body, |body| NewSessionTicket::parse(body).is_ok());
    });
}

#[test]
fn a_vector_too_long_for_its_length_is_an_error() {
    let fits = |write: &dyn Fn(&mut Writer<'_>)| Writer::append(&mut Vec::new(), write).is_ok();
    assert!(fits(&|w| w.vec8(&[0; 255])) && !fits(&|w| w.vec8(&[0; 256])));
    assert!(fits(&|w| w.vec16(&[0; 65_535])) && !fits(&|w| w.vec16(&[0; 65_536])));
    assert!(fits(&|w| w.u24((1 << 24) - 1)) && !fits(&|w| w.u24(1 << 24)));
}

#[test]
fn messages_survive_any_record_size_and_padding() {
    for_each_seed(|random| {
        let suite = random.pick(CipherSuite::ALL);
        let (key, iv) = (random.bytes(suite.key_len(), suite.key_len()), random.bytes(12, 12));
        let multiple = RecordPadding::Multiple(random.below(100) as u16);
        let shape = RecordShape {
            ech_slack: random.pick(&[None, Some(0), Some(262)]),
            limit: RecordLimit::from_size_limit(64 + random.below(300) as u16).unwrap(),
            padding: random.pick(&[RecordPadding::None, multiple, RecordPadding::Full]),
        };
        let message = |random: &mut Random| {
            written(|w| w.message(HandshakeType::FINISHED, |w| w.bytes(&random.bytes(0, 400))))
        };
        let sent: Vec<_> = (0..4).map(|_| message(random)).collect();
        let (mut sealing, mut wire) =
            (RecordWriter::new(SealingKey::new(suite, &key, &iv).unwrap()), Vec::new());
        sealing.seal_all(ContentType::Handshake, &sent.concat(), shape, &mut wire).unwrap();

        let mut opening = RecordReader::new(OpeningKey::new(suite, &key, &iv).unwrap());
        let (mut messages, mut received) = (Reassembler::default(), Vec::new());
        while let Some(header) = Header::of_whole_record(&wire).unwrap() {
            let mut record: Vec<_> = wire.drain(..header.record_len).collect();
            let inner = opening.open_in_place(&mut record, shape.limit).unwrap();
            assert_eq!(inner.kind, ContentType::Handshake);
            messages.push(&record[HEADER_LEN..][..inner.len]).unwrap();
            while let Some(message) = messages.next().unwrap() {
                received.push(message.bytes.to_vec());
            }
        }
        assert_eq!(received, sent);
    });
}

fn session(random: &mut Random) -> Session {
    let suite = random.pick(CipherSuite::ALL);
    let peer = random.maybe(|random| {
        let kind = random.pick(&[CredentialKind::X509, CredentialKind::RawPublicKey]);
        let entries = [random.bytes(1, 100), random.bytes(1, 100)];
        let entries =
            &[&entries[0][..], &entries[1]][..1 + usize::from(kind == CredentialKind::X509)];
        let [ocsp, list] = [(); 2].map(|()| random.maybe(|random| random.bytes(1, 50)));
        let certificates = PeerCertificates::new(kind, entries, ocsp.as_deref(), list.as_deref());
        Peer { certificates, scheme: random.pick(SignatureScheme::ALL) }
    });
    let [issued, expires, trusted_until] =
        [(); 3].map(|()| Timestamp(u64::from(random.u32()) << 12 | 1));
    Session {
        psk: Secret::from_slice(&random.bytes(suite.hash().len(), suite.hash().len())).unwrap(),
        issued,
        expires,
        trusted_until,
        age_add: random.u32(),
        terms: EarlyTerms {
            limit: random.u32(),
            suite,
            alpn: random.maybe(|random| Arc::from(random.bytes(1, 255))),
            record_limit: RecordLimit::from_size_limit(64 + random.below(20_000) as u16).unwrap(),
        },
        peer,
    }
}

/// Every field, read without the encoding under test.
fn describe(session: &Session) -> String {
    let Session { psk, issued, expires, trusted_until, age_add, terms, peer } = session;
    let EarlyTerms { limit, suite, alpn, record_limit } = terms;
    let peer = peer.as_ref().map(|Peer { certificates: it, scheme }| {
        let entries: Vec<_> = it.entries().collect();
        (scheme, it.kind(), entries, it.ocsp_response(), it.signed_certificate_timestamps())
    });
    let times = (issued, expires, trusted_until, age_add);
    format!("{:?}", (psk.expose(), times, limit, suite, alpn, record_limit, peer))
}

#[test]
fn sessions_round_trip_within_their_stated_length() {
    for_each_seed(|random| {
        let session = session(random);
        let text = written(|w| session.write(w));
        assert!(text.len() <= session.max_encoded_len());
        assert_eq!(describe(&Session::parse(&text).unwrap()), describe(&session));
        assert_eq!((0..text.len()).find(|&len| Session::parse(&text[..len]).is_ok()), None);

        let mut padded = session.encode_padded().unwrap();
        assert_eq!(describe(&Session::parse(&padded).unwrap()), describe(&session));
        padded.push(1);
        assert!(Session::parse(&padded).is_err());
    });
}

#[test]
fn saved_sessions_round_trip_and_refuse_a_changed_bit() {
    for_each_seed(|random| {
        let (binding, ticket, session) =
            ([random.u32() as u8; 32], random.bytes(1, 300), session(random));
        let (cache, description) = (SessionCache::default(), describe(&session));
        cache.insert(binding, &ticket, session);
        let mut saved = cache.save();
        cache.restore(&saved).unwrap();
        let held = cache.take(binding, Timestamp(0)).unwrap();
        assert_eq!((&*held.ticket, describe(&held.session)), (&ticket[..], description));

        let at = random.below(saved.len());
        saved[at] ^= 1 << random.below(8);
        assert!(cache.restore(&saved).is_err() && cache.is_empty());
    });
}

#[test]
fn sealed_bytes_open_only_unchanged_and_for_their_purpose_and_binding() {
    let (sealer, now) = (RotatingKeys::new(Duration::from_secs(60)), Timestamp(0));
    for_each_seed(|random| {
        let (binding, text) = (random.bytes(1, 32), random.bytes(0, 40));
        let mut sealed = sealer.seal(Purpose::Ticket, &binding, &text, now, &AwsLc).unwrap();
        let open = |sealed: &[u8]| sealer.open(Purpose::Ticket, &binding, sealed, now);
        assert_eq!(*open(&sealed).unwrap(), text);
        assert!(sealer.open(Purpose::Cookie, &binding, &sealed, now).is_none());
        let relabelled = [&[sealed[0], Purpose::Cookie as u8], &sealed[2..]].concat();
        assert!(sealer.open(Purpose::Cookie, &binding, &relabelled, now).is_none());
        assert!(open(&[&[1], &sealed[1..]].concat()).is_none(), "as version 1");
        assert!(sealer.open(Purpose::Ticket, &binding[1..], &sealed, now).is_none());
        assert_only_whole(&sealed, |sealed| open(sealed).is_some());
        for at in 0..sealed.len() {
            let bit = 1 << random.below(8);
            sealed[at] ^= bit;
            assert!(open(&sealed).is_none());
            sealed[at] ^= bit;
        }
    });
}
