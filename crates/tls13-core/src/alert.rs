//! Alert descriptions (RFC 8446 section 6).

use std::fmt;

/// A TLS alert description. Compare it with, or match it against, the constants.
///
/// An alert prints as the RFC's name, such as `unknown_ca`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Alert(u8);

macro_rules! alerts {
    ($($code:literal $constant:ident $name:literal $doc:literal;)*) => {
        impl Alert {
            $(#[doc = $doc] pub const $constant: Self = Self($code);)*

            fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($name),)*
                    _ => None,
                }
            }

            pub(crate) fn label_as_received(self) -> &'static str {
                match self.0 {
                    $($code => concat!("peer_", $name),)*
                    _ => "peer_unknown_alert",
                }
            }
        }
    };
}

alerts! {
    0 CLOSE_NOTIFY "close_notify" "The sender will send no more.";
    10 UNEXPECTED_MESSAGE "unexpected_message" "A message came out of order.";
    20 BAD_RECORD_MAC "bad_record_mac" "A record failed authentication.";
    22 RECORD_OVERFLOW "record_overflow" "A record was too long.";
    40 HANDSHAKE_FAILURE "handshake_failure" "The two ends share no acceptable parameters.";
    42 BAD_CERTIFICATE "bad_certificate" "A certificate was corrupt or unacceptable.";
    43 UNSUPPORTED_CERTIFICATE "unsupported_certificate" "A certificate was of an unsupported type.";
    44 CERTIFICATE_REVOKED "certificate_revoked" "A certificate was revoked.";
    45 CERTIFICATE_EXPIRED "certificate_expired" "A certificate has expired or is not yet valid.";
    46 CERTIFICATE_UNKNOWN "certificate_unknown" "A certificate was refused for another reason.";
    47 ILLEGAL_PARAMETER "illegal_parameter" "A field was well formed but wrong.";
    48 UNKNOWN_CA "unknown_ca" "A chain led to no trusted root.";
    49 ACCESS_DENIED "access_denied" "The peer was authenticated but is not allowed.";
    50 DECODE_ERROR "decode_error" "A message could not be parsed.";
    51 DECRYPT_ERROR "decrypt_error" "A signature, Finished message or binder was wrong.";
    70 PROTOCOL_VERSION "protocol_version" "The two ends share no protocol version.";
    71 INSUFFICIENT_SECURITY "insufficient_security" "The server needs stronger parameters.";
    80 INTERNAL_ERROR "internal_error" "The sender failed for a reason of its own.";
    86 INAPPROPRIATE_FALLBACK "inappropriate_fallback" "A version fallback was refused.";
    90 USER_CANCELED "user_canceled" "The sender is giving up; `close_notify` follows.";
    109 MISSING_EXTENSION "missing_extension" "A mandatory extension was absent.";
    110 UNSUPPORTED_EXTENSION "unsupported_extension" "An extension answered nothing that was offered.";
    112 UNRECOGNIZED_NAME "unrecognized_name" "The server does not serve that name.";
    113 BAD_CERTIFICATE_STATUS_RESPONSE "bad_certificate_status_response" "A stapled OCSP response was unacceptable.";
    115 UNKNOWN_PSK_IDENTITY "unknown_psk_identity" "No offered pre-shared key is known.";
    116 CERTIFICATE_REQUIRED "certificate_required" "The server needs a client certificate.";
    117 GENERAL_ERROR "general_error" "An error with no stated cause (RFC 9846).";
    120 NO_APPLICATION_PROTOCOL "no_application_protocol" "The two ends share no ALPN protocol.";
    121 ECH_REQUIRED "ech_required" "The client offered Encrypted Client Hello, and the server did not accept it.";
}

impl Alert {
    pub(crate) fn from_code(code: u8) -> Self {
        Self(code)
    }

    /// The number on the wire.
    pub fn code(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(name),
            None => write!(f, "unknown alert {}", self.0),
        }
    }
}

impl fmt::Debug for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
