//! The correct message for this point of the handshake.

use super::body::{self, OfferedPsks};
use super::codec::retry_random;
use super::crypto::{self, Suite, VERIFIERS, random};
use super::session::{Side, offered_psk};
use super::{
    Certificate, CertificateRequest, ClientHello, Extensions, Message, NewSessionTicket, Peer,
    ServerHello, ext, psk_mode, version,
};

fn signature_algorithms() -> Vec<u8> {
    body::numbers(&VERIFIERS.map(|(scheme, _)| scheme))
}

/// Making messages. Each is right for the transcript so far, and has no effect until it is sent.
impl<IO> Peer<IO> {
    /// Our public key share for a group, the same throughout the connection. Panics for a group
    /// that the peer cannot run.
    pub fn key_share(&mut self, group: u16) -> Vec<u8> {
        let share = self.session.share(group);
        share.unwrap_or_else(|| panic!("the scripted peer cannot run group {group:#06x}")).public()
    }

    /// Takes over an earlier connection's key shares, so that its replayed hello can be followed up.
    pub fn reuse_key_shares_of(&mut self, earlier: Self) {
        self.session.shares = earlier.session.shares;
    }

    /// The first ClientHello; or after a retry, the hello as sent with the changes asked for.
    /// Binders are zeros until it is sent, so they cover any edit.
    pub fn make_client_hello(&mut self) -> Message {
        let hello = match self.session.retry.clone() {
            None => self.first_hello(),
            Some(retry) => self.second_hello(&retry),
        };
        Message::ClientHello(hello)
    }

    fn first_hello(&mut self) -> ClientHello {
        let settings = self.settings.clone();
        let shares: Vec<_> = settings.shares.iter().map(|&g| (g, self.key_share(g))).collect();
        let mut extensions = Extensions::default();
        if let Some(name) = &settings.server_name {
            extensions.push(ext::SERVER_NAME, body::server_name(name));
        }
        extensions.push(ext::SUPPORTED_VERSIONS, body::versions(&[version::TLS13]));
        extensions.push(ext::SUPPORTED_GROUPS, body::numbers(&settings.groups));
        extensions.push(ext::SIGNATURE_ALGORITHMS, signature_algorithms());
        extensions.push(ext::KEY_SHARE, body::key_shares(&shares));
        extensions.push(ext::PSK_KEY_EXCHANGE_MODES, body::vector(1, &settings.psk_modes));
        if !settings.alpn.is_empty() {
            extensions.push(ext::ALPN, body::alpn(&settings.alpn));
        }
        if settings.post_handshake_auth {
            extensions.push(ext::POST_HANDSHAKE_AUTH, []);
        }
        if settings.early_data.is_some() {
            extensions.push(ext::EARLY_DATA, []);
        }
        self.offer_psks(&mut extensions);
        ClientHello {
            version: version::TLS12,
            random: random(),
            session_id: if settings.compatibility { random::<32>().into() } else { Vec::new() },
            suites: settings.suites,
            compression: vec![0],
            extensions,
        }
    }

    /// Section 4.1.2.
    fn second_hello(&mut self, retry: &ServerHello) -> ClientHello {
        let mut hello = self.client_hello().clone();
        let extensions = &mut hello.extensions;
        extensions.0.retain(|(kind, _)| *kind != ext::EARLY_DATA);
        if let Some(group) = retry.extensions.number(ext::KEY_SHARE) {
            extensions.set(ext::KEY_SHARE, body::key_shares(&[(group, self.key_share(group))]));
        }
        if let Some(cookie) = retry.extensions.get(ext::COOKIE) {
            extensions.set(ext::COOKIE, cookie);
        }
        self.offer_psks(extensions);
        hello
    }

    fn offer_psks(&self, extensions: &mut Extensions) {
        let psks = &self.settings.psks;
        if !psks.is_empty() {
            let identities =
                psks.iter().map(|p| (p.identity.clone(), p.obfuscated_age())).collect();
            let binders = psks.iter().map(|psk| Suite(psk.suite).zeros()).collect();
            extensions.set(ext::PRE_SHARED_KEY, OfferedPsks { identities, binders }.encode());
        }
    }

    /// The index and suite of the first offered key that we hold.
    fn known_psk(&self) -> Option<(u16, u16)> {
        let hello = self.client_hello();
        (0..hello.extensions.offered_psks()?.identities.len()).find_map(|index| {
            offered_psk(hello, index, &self.settings.psks).map(|psk| (index as u16, psk.suite))
        })
    }

    fn wants_key_exchange(&self) -> bool {
        self.known_psk().is_none() || self.settings.psk_modes.first() != Some(&psk_mode::KE)
    }

    fn group_with_share(&self) -> Option<u16> {
        let shares = self.client_hello().extensions.key_shares();
        self.settings.groups.iter().copied().find(|&g| shares.iter().any(|share| share.0 == g))
    }

    pub(super) fn must_retry(&self) -> bool {
        let lacks_share = self.wants_key_exchange() && self.group_with_share().is_none();
        self.session.retry.is_none() && (lacks_share || self.settings.cookie.is_some())
    }

    fn bare_server_hello(&self, random: [u8; 32]) -> ServerHello {
        let (offer, ours) = (self.client_hello(), &self.settings.suites);
        let mut common = ours.iter().copied().filter(|suite| offer.suites.contains(suite));
        let of_psk = self.known_psk().and_then(|(_, suite)| common.clone().find(|&s| s == suite));
        ServerHello {
            version: version::TLS12,
            random,
            session_id: offer.session_id.clone(),
            suite: of_psk.or(common.next()).unwrap_or(ours[0]),
            compression: 0,
            extensions: Extensions(vec![(ext::SUPPORTED_VERSIONS, body::number(version::TLS13))]),
        }
    }

    /// A HelloRetryRequest with the cookie of the settings, which asks for the first of our groups
    /// unless the client sent a usable share.
    pub fn make_retry_request(&self) -> Message {
        let mut retry = self.bare_server_hello(retry_random());
        if self.group_with_share().is_none() {
            retry.extensions.push(ext::KEY_SHARE, body::number(self.settings.groups[0]));
        }
        if let Some(cookie) = &self.settings.cookie {
            retry.extensions.push(ext::COOKIE, body::cookie(cookie));
        }
        Message::HelloRetryRequest(retry)
    }

    /// The ServerHello, which selects a pre-shared key if we hold one that was offered.
    pub fn make_server_hello(&mut self) -> Message {
        let mut hello = self.bare_server_hello(random());
        if self.wants_key_exchange() {
            let group = self.group_with_share().unwrap_or(self.settings.groups[0]);
            hello.extensions.push(ext::KEY_SHARE, body::key_share(group, &self.key_share(group)));
        }
        if let Some((index, _)) = self.known_psk() {
            hello.extensions.push(ext::PRE_SHARED_KEY, body::number(index));
        }
        Message::ServerHello(hello)
    }

    /// EncryptedExtensions, with ALPN and early data as the settings allow.
    pub fn make_encrypted_extensions(&self) -> Message {
        let offer = &self.client_hello().extensions;
        let mut extensions = Extensions::default();
        let offered = offer.alpn();
        if let Some(name) =
            self.settings.alpn.iter().find(|name| offered.iter().any(|o| o == *name))
        {
            extensions.push(ext::ALPN, body::alpn(&[name]));
        }
        let first_psk = self.session.psk.is_some() && matches!(self.known_psk(), Some((0, _)));
        if first_psk && offer.has(ext::EARLY_DATA) && self.settings.max_early_data > 0 {
            extensions.push(ext::EARLY_DATA, []);
        }
        Message::EncryptedExtensions(extensions)
    }

    /// A CertificateRequest. After the handshake it has a random context.
    pub fn make_certificate_request(&self) -> Message {
        let late = self.session.has_finished(Side::Server);
        Message::CertificateRequest(CertificateRequest {
            context: if late { random::<8>().into() } else { Vec::new() },
            extensions: Extensions(vec![(ext::SIGNATURE_ALGORITHMS, signature_algorithms())]),
        })
    }

    /// Our chain. A client's has the context of the oldest request that is unanswered.
    pub fn make_certificate(&self) -> Message {
        let request = self.session.requests.first().filter(|_| self.session.side == Side::Client);
        let chain = self.settings.identity.iter().flat_map(|identity| identity.chain_der());
        Message::Certificate(Certificate {
            context: request.map(|request| request.context.clone()).unwrap_or_default(),
            entries: chain.map(|der| (der.to_vec(), Extensions::default())).collect(),
        })
    }

    /// Our signature over the transcript. Panics without an identity.
    pub fn make_certificate_verify(&self) -> Message {
        let identity = self.settings.identity.as_ref().expect("an identity to sign with");
        let content = self.session.signed_content(self.session.side);
        Message::CertificateVerify(crypto::sign(identity, self.settings.scheme, &content))
    }

    /// Our Finished, for the handshake or for post-handshake authentication.
    pub fn make_finished(&mut self) -> Message {
        Message::Finished(self.session.verify_data(self.session.side))
    }

    /// A random ticket, good for an hour. [`Peer::psk_for`] gives its key.
    pub fn make_ticket(&self) -> NewSessionTicket {
        let mut extensions = Extensions::default();
        if self.settings.max_early_data > 0 {
            extensions.push(ext::EARLY_DATA, self.settings.max_early_data.to_be_bytes());
        }
        NewSessionTicket {
            lifetime: 3600,
            age_add: u32::from_be_bytes(random()),
            nonce: random::<8>().into(),
            ticket: random::<32>().into(),
            extensions,
        }
    }
}
