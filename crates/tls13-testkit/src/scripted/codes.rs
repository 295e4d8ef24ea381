//! Code points, from RFC 8446 appendix B and the IANA registries.

macro_rules! codes {
    ($(#[$doc:meta] $module:ident: $type:ty { $($name:ident = $value:literal),* $(,)? })*) => {$(
        #[$doc]
        pub mod $module {
            $(#[doc = stringify!($value)] pub const $name: $type = $value;)*
        }
    )*};
}

codes! {
    /// Alert descriptions.
    alert: u8 {
        CLOSE_NOTIFY = 0, UNEXPECTED_MESSAGE = 10, BAD_RECORD_MAC = 20, RECORD_OVERFLOW = 22,
        HANDSHAKE_FAILURE = 40, BAD_CERTIFICATE = 42, UNSUPPORTED_CERTIFICATE = 43,
        CERTIFICATE_REVOKED = 44, CERTIFICATE_EXPIRED = 45, CERTIFICATE_UNKNOWN = 46,
        ILLEGAL_PARAMETER = 47, UNKNOWN_CA = 48, ACCESS_DENIED = 49, DECODE_ERROR = 50,
        DECRYPT_ERROR = 51, PROTOCOL_VERSION = 70, INSUFFICIENT_SECURITY = 71, INTERNAL_ERROR = 80,
        INAPPROPRIATE_FALLBACK = 86, USER_CANCELED = 90, MISSING_EXTENSION = 109,
        UNSUPPORTED_EXTENSION = 110, UNRECOGNIZED_NAME = 112,
        BAD_CERTIFICATE_STATUS_RESPONSE = 113, UNKNOWN_PSK_IDENTITY = 115,
        CERTIFICATE_REQUIRED = 116, GENERAL_ERROR = 117, NO_APPLICATION_PROTOCOL = 120,
    }
    /// Record content types.
    content: u8 { CHANGE_CIPHER_SPEC = 20, ALERT = 21, HANDSHAKE = 22, APPLICATION_DATA = 23 }
    /// Handshake message types.
    kind: u8 {
        CLIENT_HELLO = 1, SERVER_HELLO = 2, NEW_SESSION_TICKET = 4, END_OF_EARLY_DATA = 5,
        ENCRYPTED_EXTENSIONS = 8, CERTIFICATE = 11, CERTIFICATE_REQUEST = 13,
        CERTIFICATE_VERIFY = 15, FINISHED = 20, KEY_UPDATE = 24, COMPRESSED_CERTIFICATE = 25,
        MESSAGE_HASH = 254,
    }
    /// Extension types. Builders for their bodies are in [`body`](crate::scripted::body).
    ext: u16 {
        SERVER_NAME = 0, MAX_FRAGMENT_LENGTH = 1, STATUS_REQUEST = 5, SUPPORTED_GROUPS = 10,
        SIGNATURE_ALGORITHMS = 13, USE_SRTP = 14, HEARTBEAT = 15, ALPN = 16,
        SIGNED_CERTIFICATE_TIMESTAMP = 18, CLIENT_CERTIFICATE_TYPE = 19,
        SERVER_CERTIFICATE_TYPE = 20, PADDING = 21, COMPRESS_CERTIFICATE = 27,
        RECORD_SIZE_LIMIT = 28, PRE_SHARED_KEY = 41, EARLY_DATA = 42, SUPPORTED_VERSIONS = 43,
        COOKIE = 44, PSK_KEY_EXCHANGE_MODES = 45, CERTIFICATE_AUTHORITIES = 47, OID_FILTERS = 48,
        POST_HANDSHAKE_AUTH = 49, SIGNATURE_ALGORITHMS_CERT = 50, KEY_SHARE = 51, GREASE = 0x1a1a,
    }
    /// Cipher suites. The peer can run the first three.
    suite: u16 {
        AES_128_GCM = 0x1301, AES_256_GCM = 0x1302, CHACHA20_POLY1305 = 0x1303,
        AES_128_CCM = 0x1304, AES_128_CCM_8 = 0x1305,
    }
    /// Groups. The peer can run the first four.
    group: u16 {
        X25519 = 0x001d, P256 = 0x0017, P384 = 0x0018, P521 = 0x0019, X448 = 0x001e,
        FFDHE2048 = 0x0100, P256_MLKEM768 = 0x11eb, X25519_MLKEM768 = 0x11ec,
        P384_MLKEM1024 = 0x11ed,
    }
    /// Signature schemes.
    scheme: u16 {
        RSA_PKCS1_SHA1 = 0x0201, ECDSA_SHA1 = 0x0203, RSA_PKCS1_SHA256 = 0x0401,
        ECDSA_P256 = 0x0403, ECDSA_P384 = 0x0503, ECDSA_P521 = 0x0603,
        RSA_PSS_RSAE_SHA256 = 0x0804, RSA_PSS_RSAE_SHA384 = 0x0805, RSA_PSS_RSAE_SHA512 = 0x0806,
        ED25519 = 0x0807, ED448 = 0x0808, RSA_PSS_PSS_SHA256 = 0x0809,
        ML_DSA_44 = 0x0904, ML_DSA_65 = 0x0905, ML_DSA_87 = 0x0906,
    }
    /// Protocol versions.
    version: u16 { TLS10 = 0x0301, TLS12 = 0x0303, TLS13 = 0x0304 }
    /// PSK key exchange modes.
    psk_mode: u8 { KE = 0, DHE_KE = 1 }
}
