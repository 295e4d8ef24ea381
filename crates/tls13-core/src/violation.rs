//! The ways in which a peer can break the protocol, each with its alert.

use crate::alert::Alert;

macro_rules! violations {
    ($($name:ident => $alert:ident, $sent:literal;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Violation {
            $($name,)*
        }

        impl Violation {
            /// The alert that we send, and words that complete "the peer sent".
            pub(crate) fn describe(self) -> (Alert, &'static str) {
                match self {
                    $(Self::$name => (Alert::$alert, $sent),)*
                }
            }
        }
    };
}

violations! {
    // Records (section 5)
    UnknownRecordType => UNEXPECTED_MESSAGE, "a record of an unknown type";
    PlaintextRecord => UNEXPECTED_MESSAGE, "an unencrypted record after encryption began";
    UnexpectedApplicationData => UNEXPECTED_MESSAGE, "application data where a handshake message was due";
    UnexpectedChangeCipherSpec => UNEXPECTED_MESSAGE, "a ChangeCipherSpec record that is malformed or out of place";
    RecordOverflow => RECORD_OVERFLOW, "a record over the size limit";
    BadRecordMac => BAD_RECORD_MAC, "a record that failed authentication";
    NoContentType => UNEXPECTED_MESSAGE, "a record with no content type";
    EmptyControlRecord => UNEXPECTED_MESSAGE, "an empty handshake or alert record";
    InterleavedRecord => UNEXPECTED_MESSAGE, "another record inside a fragmented handshake message";
    DataAcrossKeyChange => UNEXPECTED_MESSAGE, "handshake data that spans a key change";
    MalformedAlert => DECODE_ERROR, "an alert record that is not exactly one alert";
    UnknownAlertLevel => ILLEGAL_PARAMETER, "an alert of an unknown level";

    // Limits
    MessageTooLarge => ILLEGAL_PARAMETER, "a handshake message over the size limit";
    ChainTooLong => BAD_CERTIFICATE, "too many certificates";
    TooManyPskIdentities => ILLEGAL_PARAMETER, "too many pre-shared key identities";
    TooManyEmptyRecords => UNEXPECTED_MESSAGE, "too many empty records";
    TooManyChangeCipherSpecs => UNEXPECTED_MESSAGE, "too many ChangeCipherSpec records";
    TooManyWarnings => UNEXPECTED_MESSAGE, "too many warning alerts";
    TooManyKeyUpdates => UNEXPECTED_MESSAGE, "too many KeyUpdates without data";
    TooManyTickets => UNEXPECTED_MESSAGE, "too many session tickets without data";
    TooManyCertificateRequests => UNEXPECTED_MESSAGE, "too many certificate requests";
    TooMuchEarlyData => UNEXPECTED_MESSAGE, "more early data than the limit";
    TooMuchSkippedEarlyData => UNEXPECTED_MESSAGE, "more rejected early data than we skip";

    // Any message (sections 4.2 and 6)
    Malformed => DECODE_ERROR, "a malformed message";
    UnexpectedMessage => UNEXPECTED_MESSAGE, "an unexpected handshake message";
    RepeatedExtension => ILLEGAL_PARAMETER, "a repeated extension";
    MisplacedExtension => ILLEGAL_PARAMETER, "an extension that does not belong in this message";
    UnsolicitedExtension => UNSUPPORTED_EXTENSION, "an extension that we did not ask for";
    Compression => ILLEGAL_PARAMETER, "a compression method other than none";
    InvalidKeyShare => ILLEGAL_PARAMETER, "an invalid key share";
    MissingKeyShare => MISSING_EXTENSION, "no key_share extension";
    MissingSignatureAlgorithms => MISSING_EXTENSION, "no signature_algorithms extension";
    InvalidRecordSizeLimit => ILLEGAL_PARAMETER, "an invalid record size limit or fragment length";

    // ClientHello (sections 4.1.2, 4.2.8 to 4.2.11 and 9.2)
    MissingSupportedGroups => MISSING_EXTENSION, "no supported_groups extension";
    MissingPskModes => MISSING_EXTENSION, "a pre-shared key without psk_key_exchange_modes";
    InvalidServerName => ILLEGAL_PARAMETER, "an invalid server name";
    RepeatedKeyShare => ILLEGAL_PARAMETER, "two key shares for one group";
    KeyShareWithoutGroup => ILLEGAL_PARAMETER, "a key share for a group that it does not list";
    PskNotLast => ILLEGAL_PARAMETER, "a pre_shared_key extension that is not last";
    BinderCount => ILLEGAL_PARAMETER, "unequal numbers of binders and identities";
    BadBinder => DECRYPT_ERROR, "a wrong binder, so its pre-shared key differs from ours";
    RetryIgnored => ILLEGAL_PARAMETER, "a second ClientHello without the key share that we asked for";
    RetryChanged => ILLEGAL_PARAMETER, "a second ClientHello that differs from the first";
    EarlyDataAfterRetry => ILLEGAL_PARAMETER, "early data after a HelloRetryRequest";
    MissingCookie => MISSING_EXTENSION, "a second ClientHello without our cookie";
    BadCookie => ILLEGAL_PARAMETER, "a cookie that is not this connection's or has expired";

    // ServerHello and EncryptedExtensions (sections 4.1.3, 4.1.4 and 4.3.1)
    Downgrade => ILLEGAL_PARAMETER, "a downgrade marker, so our ClientHello was altered on the way";
    VersionNotOffered => ILLEGAL_PARAMETER, "a version that we did not offer";
    MissingSupportedVersions => MISSING_EXTENSION, "no supported_versions extension";
    SessionIdChanged => ILLEGAL_PARAMETER, "a session ID that is not ours";
    SuiteNotOffered => ILLEGAL_PARAMETER, "a cipher suite that we did not offer";
    SuiteChanged => ILLEGAL_PARAMETER, "a cipher suite other than that of its HelloRetryRequest";
    GroupNotOffered => ILLEGAL_PARAMETER, "a group that we did not offer";
    NeedlessRetry => ILLEGAL_PARAMETER, "a HelloRetryRequest that changes nothing";
    PskNotOffered => ILLEGAL_PARAMETER, "a pre-shared key that we did not offer";
    PskHashMismatch => ILLEGAL_PARAMETER, "a cipher suite whose hash is not the pre-shared key's";
    PskModeNotOffered => ILLEGAL_PARAMETER, "a pre-shared key mode that we did not offer";
    AlpnNotOffered => ILLEGAL_PARAMETER, "an ALPN protocol that we did not offer";
    CertificateTypeNotOffered => ILLEGAL_PARAMETER, "a certificate type that we did not offer";
    EarlyDataWithoutFirstPsk => ILLEGAL_PARAMETER, "acceptance of early data without our first pre-shared key";
    EarlyDataSuiteChanged => ILLEGAL_PARAMETER, "acceptance of early data under another cipher suite";
    EarlyDataAlpnChanged => ILLEGAL_PARAMETER, "acceptance of early data under another ALPN protocol";

    // Encrypted Client Hello (RFC 9849)
    EchNotOuter => ILLEGAL_PARAMETER, "an encrypted_client_hello extension whose type is not outer";
    EchPadding => ILLEGAL_PARAMETER, "an inner ClientHello whose padding is not zeros";
    EchOuterReference => ILLEGAL_PARAMETER, "a reference to an outer extension that is absent, repeated, out of order or forbidden";
    EchInvalidInner => ILLEGAL_PARAMETER, "an inner ClientHello that is not marked as one, has a session ID or is not for TLS 1.3 alone";
    EchMissing => MISSING_EXTENSION, "a second ClientHello without encrypted_client_hello";
    EchChanged => ILLEGAL_PARAMETER, "a second ClientHello under another ECH key or suite";
    EchUndecryptable => DECRYPT_ERROR, "a second inner ClientHello that does not decrypt";
    EchRetracted => ILLEGAL_PARAMETER, "a rejection of ECH after its HelloRetryRequest accepted it";

    // Authentication (sections 4.3.2 and 4.4)
    WrongRequestContext => ILLEGAL_PARAMETER, "a wrong certificate request context";
    RepeatedOidFilter => ILLEGAL_PARAMETER, "a repeated OID filter";
    EmptyServerCertificate => DECODE_ERROR, "an empty certificate list";
    SeveralRawKeys => ILLEGAL_PARAMETER, "more than one raw public key";
    CompressionNotOffered => ILLEGAL_PARAMETER, "a certificate compression algorithm that we did not offer";
    CompressedTooLarge => BAD_CERTIFICATE, "a compressed certificate that expands past the size limit";
    BadCompression => BAD_CERTIFICATE, "a certificate that does not decompress to its stated length";
    SchemeNotOffered => ILLEGAL_PARAMETER, "a signature scheme that we did not offer for handshakes";
    SchemeNotForKey => ILLEGAL_PARAMETER, "a signature scheme that does not fit its key";
    BadSignature => DECRYPT_ERROR, "a wrong signature";
    BadFinished => DECRYPT_ERROR, "a wrong Finished value";

    // After the handshake (section 4.6)
    InvalidKeyUpdate => ILLEGAL_PARAMETER, "an invalid request_update value";
}

impl Violation {
    /// Fails with this violation unless `rule_holds`.
    pub(crate) fn unless(self, rule_holds: bool) -> Result<(), Self> {
        if rule_holds { Ok(()) } else { Err(self) }
    }

    /// Counts one more in `seen`, or fails with this violation if that would exceed `limit`.
    pub(crate) fn count(self, seen: &mut u8, limit: u8) -> Result<(), Self> {
        self.unless(*seen < limit)?;
        *seen += 1;
        Ok(())
    }
}
