//! The transcript and the key schedule, which follow the messages of both sides.

use std::collections::HashMap;

use super::body::vector;
use super::crypto::{Cipher, KeyShare, Suite};
use super::{CertificateRequest, ClientHello, Message, Psk, ServerHello, ext, kind, suite};

/// The keys that protect a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Keys {
    /// None.
    Plain,
    /// The client's early traffic keys.
    Early,
    /// Handshake traffic keys.
    Handshake,
    /// The latest application traffic keys.
    Application,
}

/// Indexes the per-sender arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Client,
    Server,
}

impl Side {
    pub(super) fn other(self) -> Self {
        if self == Self::Client { Self::Server } else { Self::Client }
    }
}

pub(super) struct Session {
    pub(super) side: Side,
    pub(super) suite: Suite,
    pub(super) transcript: Vec<u8>,
    pub(super) client_hello: Option<ClientHello>,
    pub(super) retry: Option<ServerHello>,
    pub(super) server_hello: Option<ServerHello>,
    pub(super) psk: Option<Psk>,
    pub(super) early_offered: bool,
    pub(super) early_accepted: bool,
    /// Requests that no Certificate has answered, oldest first.
    pub(super) requests: Vec<CertificateRequest>,
    /// The keys that each side sends under.
    pub(super) keys: [Keys; 2],
    client_hellos: usize,
    ciphers: HashMap<(Side, Keys), Cipher>,
    pub(super) shares: HashMap<u16, Option<KeyShare>>,
    shared_secret: Option<Vec<u8>>,
    /// The transcript's length after the ServerHello, and after each side's first Finished.
    hello_end: Option<usize>,
    finished_end: [Option<usize>; 2],
}

impl Session {
    pub(super) fn new(side: Side) -> Self {
        Self {
            side,
            suite: Suite(suite::AES_128_GCM),
            transcript: Vec::new(),
            client_hello: None,
            retry: None,
            server_hello: None,
            psk: None,
            early_offered: false,
            early_accepted: false,
            requests: Vec::new(),
            keys: [Keys::Plain; 2],
            client_hellos: 0,
            ciphers: HashMap::new(),
            shares: HashMap::new(),
            shared_secret: None,
            hello_end: None,
            finished_end: [None; 2],
        }
    }

    pub(super) fn has_finished(&self, side: Side) -> bool {
        self.finished_end[side as usize].is_some()
    }

    pub(super) fn owes_client_hello(&self) -> bool {
        self.client_hellos == usize::from(self.retry.is_some())
    }

    pub(super) fn share(&mut self, group: u16) -> Option<&KeyShare> {
        self.shares.entry(group).or_insert_with(|| KeyShare::generate(group)).as_ref()
    }

    /// Takes in a message that `sender` really sent, whether or not it was allowed to.
    pub(super) fn absorb(&mut self, sender: Side, bytes: &[u8], psks: &[Psk]) {
        let message = Message::parse(bytes);
        let finished = self.has_finished(sender);
        if let Message::CertificateRequest(request) = &message {
            self.requests.push(request.clone());
        }
        match &message {
            Message::HelloRetryRequest(retry) if self.retry.is_none() => self.on_retry(retry),
            Message::Certificate(answer) if sender == Side::Client => {
                self.on_answer(&answer.context)
            }
            Message::Other(kind::COMPRESSED_CERTIFICATE, _) if sender == Side::Client => {
                self.on_answer(&[]);
            }
            _ => {}
        }
        self.client_hellos += usize::from(message.is(kind::CLIENT_HELLO));
        let outside = [kind::NEW_SESSION_TICKET, kind::KEY_UPDATE, kind::CERTIFICATE_REQUEST];
        if !(finished && outside.contains(&bytes[0])) {
            self.transcript.extend_from_slice(bytes);
        }
        match message {
            Message::ClientHello(hello) if self.server_hello.is_none() => {
                self.on_client_hello(hello, psks);
            }
            Message::ServerHello(hello) if self.server_hello.is_none() => {
                self.on_server_hello(hello, psks);
            }
            Message::EncryptedExtensions(extensions) if !finished => {
                self.early_accepted = self.early_offered && extensions.has(ext::EARLY_DATA);
                if !self.early_accepted {
                    self.keys[Side::Client as usize] = Keys::Handshake;
                }
            }
            Message::EndOfEarlyData if !finished => self.keys[sender as usize] = Keys::Handshake,
            Message::Finished(_) if !finished => {
                self.finished_end[sender as usize] = Some(self.transcript.len());
                self.keys[sender as usize] = Keys::Application;
            }
            Message::KeyUpdate(_) if finished => self.cipher(sender, Keys::Application).update(),
            _ => {}
        }
    }

    fn on_client_hello(&mut self, hello: ClientHello, psks: &[Psk]) {
        if self.client_hello.is_none() && hello.extensions.has(ext::EARLY_DATA) {
            let psk = offered_psk(&hello, 0, psks);
            let suite = psk.map_or(self.suite, |psk| Suite(psk.suite));
            let early = suite.early_secret(psk.map(|psk| &psk.secret[..]));
            let secret = suite.derive(&early, "c e traffic", &self.transcript);
            self.ciphers.insert((Side::Client, Keys::Early), Cipher::new(suite, secret));
            self.keys[Side::Client as usize] = Keys::Early;
            self.early_offered = true;
        }
        self.client_hello = Some(hello);
    }

    /// Section 4.4.1.
    fn on_retry(&mut self, retry: &ServerHello) {
        self.suite = Suite(retry.suite);
        let hash = self.suite.hash(&self.transcript);
        self.transcript = [vec![kind::MESSAGE_HASH], vector(3, &hash)].concat();
        self.keys[Side::Client as usize] = Keys::Plain;
        self.retry = Some(retry.clone());
    }

    fn on_server_hello(&mut self, hello: ServerHello, psks: &[Psk]) {
        let offer = self.client_hello.clone().unwrap_or_default();
        self.suite = Suite(hello.suite);
        let selected = hello.extensions.number(ext::PRE_SHARED_KEY);
        self.psk = selected.and_then(|index| offered_psk(&offer, index.into(), psks)).cloned();
        self.shared_secret = hello.extensions.key_share().and_then(|(group, server_share)| {
            let theirs = match self.side {
                Side::Client => server_share,
                Side::Server => offer.extensions.key_shares().into_iter().find(|s| s.0 == group)?.1,
            };
            self.share(group)?.agree(&theirs)
        });
        self.hello_end = Some(self.transcript.len());
        self.server_hello = Some(hello);
        // Keys forced into use before now were made from a guess.
        self.ciphers.retain(|(_, keys), _| *keys == Keys::Early);
        self.keys[Side::Server as usize] = Keys::Handshake;
        if self.keys[Side::Client as usize] == Keys::Plain {
            self.keys[Side::Client as usize] = Keys::Handshake;
        }
    }

    /// Each post-handshake authentication continues the main handshake alone (section 4.4.1).
    fn on_answer(&mut self, context: &[u8]) {
        let index = self.requests.iter().position(|request| request.context == context);
        let request = (!self.requests.is_empty()).then(|| self.requests.remove(index.unwrap_or(0)));
        if let Some(end) = self.finished_end[Side::Client as usize] {
            self.transcript.truncate(end);
            self.transcript.extend(
                request
                    .iter()
                    .flat_map(|request| Message::CertificateRequest(request.clone()).encode()),
            );
        }
    }

    fn handshake_secret(&self) -> Vec<u8> {
        let early = self.suite.early_secret(self.psk.as_ref().map(|psk| &psk.secret[..]));
        self.suite.next_secret(&early, self.shared_secret.as_deref())
    }

    /// The transcript up to `end`, or all of it if that point has not come.
    fn messages(&self, end: Option<usize>) -> &[u8] {
        end.and_then(|end| self.transcript.get(..end)).unwrap_or(&self.transcript)
    }

    /// A secret from the master secret and the transcript through `side`'s Finished.
    pub(super) fn master_derived(&self, label: &str, side: Side) -> Vec<u8> {
        let master = self.suite.next_secret(&self.handshake_secret(), None);
        self.suite.derive(&master, label, self.messages(self.finished_end[side as usize]))
    }

    /// Made at first use, so that a test can use keys out of turn.
    pub(super) fn cipher(&mut self, sender: Side, keys: Keys) -> &mut Cipher {
        if !self.ciphers.contains_key(&(sender, keys)) {
            let letter = if sender == Side::Client { 'c' } else { 's' };
            let secret = match keys {
                Keys::Plain | Keys::Early => self.suite.zeros(),
                Keys::Handshake => self.suite.derive(
                    &self.handshake_secret(),
                    &format!("{letter} hs traffic"),
                    self.messages(self.hello_end),
                ),
                Keys::Application => {
                    self.master_derived(&format!("{letter} ap traffic"), Side::Server)
                }
            };
            self.ciphers.insert((sender, keys), Cipher::new(self.suite, secret));
        }
        self.ciphers.get_mut(&(sender, keys)).expect("inserted above")
    }

    /// Decrypts with whichever of the other side's keys fits, the current ones first.
    pub(super) fn open(&mut self, record: &[u8]) -> Option<(Keys, Vec<u8>)> {
        let sender = self.side.other();
        let current = self.keys[sender as usize];
        [current, Keys::Early, Keys::Handshake, Keys::Application].into_iter().find_map(|keys| {
            let known = match keys {
                Keys::Plain => false,
                Keys::Early => self.early_offered && sender == Side::Client,
                Keys::Handshake => self.server_hello.is_some(),
                Keys::Application => self.has_finished(Side::Server),
            };
            Some((keys, known.then(|| self.cipher(sender, keys).open(record))??))
        })
    }

    /// What `sender`'s Finished would hold now (section 4.4).
    pub(super) fn verify_data(&mut self, sender: Side) -> Vec<u8> {
        let keys = if self.has_finished(sender) { Keys::Application } else { Keys::Handshake };
        let base_key = self.cipher(sender, keys).secret.clone();
        self.suite.finished(&base_key, &self.transcript)
    }

    /// What `sender`'s CertificateVerify would sign now (section 4.4.3).
    pub(super) fn signed_content(&self, sender: Side) -> Vec<u8> {
        let role = if sender == Side::Client { "client" } else { "server" };
        let prefix = format!("{:64}TLS 1.3, {role} CertificateVerify\0", "");
        [prefix.into_bytes(), self.suite.hash(&self.transcript)].concat()
    }

    /// The right binder for the key at `index` of `hello`, which is not yet in the transcript.
    pub(super) fn binder(
        &self,
        hello: &ClientHello,
        index: usize,
        psks: &[Psk],
    ) -> Option<Vec<u8>> {
        let psk = offered_psk(hello, index, psks)?;
        let binders = hello.extensions.offered_psks()?.encode_binders();
        let bytes = Message::ClientHello(hello.clone()).encode();
        Some(psk.binder(&[&self.transcript, &bytes[..bytes.len() - binders.len()]].concat()))
    }
}

/// The key among `psks` whose identity `hello` offers at `index`.
pub(super) fn offered_psk<'a>(
    hello: &ClientHello,
    index: usize,
    psks: &'a [Psk],
) -> Option<&'a Psk> {
    let offer = hello.extensions.offered_psks()?;
    let (identity, _) = offer.identities.get(index)?;
    psks.iter().find(|psk| psk.identity == *identity)
}
