//! Bounds on what a peer can make us hold or do. docs/reference/limits.md states each one.

use std::time::Duration;

/// A Certificate message, also once decompressed. Five ML-DSA-87 certificates take 40 KiB.
pub(crate) const MAX_CERTIFICATE_MESSAGE: usize = 128 * 1024;

/// Any other handshake message: one full 16-bit vector and the fields around it.
pub(crate) const MAX_HANDSHAKE_MESSAGE: usize = 66 * 1024;

/// Certificates in a chain. Real chains have two to five.
pub(crate) const MAX_CHAIN_LENGTH: usize = 64;

/// Identities in a ClientHello. Each may cost a decryption or a lookup; real clients send one or two.
pub(crate) const MAX_PSK_IDENTITIES: usize = 32;

/// Keys tried on one ClientHello. Only those with the hello's one-byte `config_id` are candidates,
/// so more than one is a coincidence.
pub(crate) const MAX_ECH_DECRYPTIONS: usize = 4;

/// Empty application data records in a burst.
pub(crate) const MAX_EMPTY_RECORDS: u8 = 32;

/// ChangeCipherSpec records in a handshake. Compatibility mode needs one.
pub(crate) const MAX_CHANGE_CIPHER_SPECS: u8 = 32;

/// `user_canceled` alerts in a handshake or a burst. Java sends one before `close_notify`.
pub(crate) const MAX_WARNING_ALERTS: u8 = 4;

/// KeyUpdates in a burst, beyond those that our own can have caused.
pub(crate) const MAX_KEY_UPDATES_IN_BURST: u8 = 32;

/// NewSessionTicket and CertificateRequest messages in a burst. Real servers send up to four.
pub(crate) const MAX_TICKETS_IN_BURST: u8 = 128;

/// A burst ends after this long, or when application data moves either way.
pub(crate) const BURST_LENGTH: Duration = Duration::from_secs(1);

/// Answers to post-handshake CertificateRequests that the server has not read.
pub(crate) const MAX_UNSENT_ANSWERS: usize = 8;

/// Rejected early data is skipped up to this, or up to our own limit if that is higher: the
/// ticket may come from a server that allowed early data when we do not.
pub(crate) const MIN_SKIPPED_EARLY_DATA: u32 = 16 * 1024;

/// Stateless tickets that a client can ask for. Each costs one encryption, and our cache keeps this many.
pub(crate) const MAX_REQUESTED_TICKETS: u8 = 8;

/// Larger tickets are neither issued nor kept, so that a ClientHello always has room for one.
pub(crate) const MAX_TICKET_LEN: usize = 32 * 1024;

/// How long one full handshake vouches for the sessions that descend from it (section 4.6.1).
pub(crate) const MAX_SESSION_LIFETIME: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// KeyUpdates that one end may send (RFC 9846).
pub(crate) const MAX_KEY_UPDATES: u64 = (1 << 48) - 1;

/// A longer `certificate_authorities` list is left out, as some peers refuse large messages.
pub(crate) const MAX_AUTHORITIES_LEN: usize = 16 * 1024;

/// A cookie is for the very next flight.
pub(crate) const COOKIE_LIFETIME: Duration = Duration::from_secs(60);
