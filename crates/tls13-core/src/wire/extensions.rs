//! Extension blocks, and which extension may appear where (section 4.2).

use super::{Parsed, Reader};
use crate::violation::Violation;

/// A message that carries extensions.
#[derive(Clone, Copy)]
pub(super) enum Carrier {
    ClientHello,
    ServerHello,
    HelloRetryRequest,
    EncryptedExtensions,
    CertificateRequest,
    Certificate,
    NewSessionTicket,
}

macro_rules! extensions {
    ($($name:ident = $code:literal in $($carrier:ident)|+;)*) => {
        /// The extensions that we recognise.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Extension {
            $($name,)*
        }

        const KNOWN: usize = [$($code),*].len();

        impl Extension {
            pub(super) fn code(self) -> u16 {
                match self {
                    $(Self::$name => $code,)*
                }
            }

            fn from_code(code: u16) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }

        }

        impl Carrier {
            fn allowed(self) -> ExtensionSet {
                ExtensionSet(0 $(| (matches!(self, $(Self::$carrier)|+) as u32) << Extension::$name as u32)*)
            }
        }
    };
}

extensions! {
    ServerName = 0 in ClientHello | EncryptedExtensions | CertificateRequest;
    MaxFragmentLength = 1 in ClientHello | EncryptedExtensions;
    StatusRequest = 5 in ClientHello | CertificateRequest | Certificate;
    SupportedGroups = 10 in ClientHello | EncryptedExtensions;
    SignatureAlgorithms = 13 in ClientHello | CertificateRequest;
    UseSrtp = 14 in ClientHello | EncryptedExtensions;
    Heartbeat = 15 in ClientHello | EncryptedExtensions;
    Alpn = 16 in ClientHello | EncryptedExtensions;
    SignedCertificateTimestamp = 18 in ClientHello | CertificateRequest | Certificate;
    ClientCertificateType = 19 in ClientHello | EncryptedExtensions;
    ServerCertificateType = 20 in ClientHello | EncryptedExtensions;
    Padding = 21 in ClientHello;
    CompressCertificate = 27 in ClientHello | CertificateRequest;
    RecordSizeLimit = 28 in ClientHello | EncryptedExtensions;
    PreSharedKey = 41 in ClientHello | ServerHello;
    EarlyData = 42 in ClientHello | EncryptedExtensions | NewSessionTicket;
    SupportedVersions = 43 in ClientHello | ServerHello | HelloRetryRequest;
    Cookie = 44 in ClientHello | HelloRetryRequest;
    PskKeyExchangeModes = 45 in ClientHello;
    CertificateAuthorities = 47 in ClientHello | CertificateRequest;
    OidFilters = 48 in CertificateRequest;
    PostHandshakeAuth = 49 in ClientHello;
    SignatureAlgorithmsCert = 50 in ClientHello | CertificateRequest;
    KeyShare = 51 in ClientHello | ServerHello | HelloRetryRequest;
    TicketRequest = 58 in ClientHello | EncryptedExtensions;
    EncryptedClientHello = 0xfe0d in ClientHello | HelloRetryRequest | EncryptedExtensions;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ExtensionSet(u32);

impl ExtensionSet {
    pub(crate) const EMPTY: Self = Self(0);

    pub(crate) fn with(self, extension: Extension) -> Self {
        Self(self.0 | 1 << extension as u32)
    }

    pub(crate) fn contains(self, extension: Extension) -> bool {
        self.with(extension) == self
    }

    pub(super) fn check_placement(self, carrier: Carrier) -> Parsed<()> {
        Violation::MisplacedExtension.unless(self.0 & !carrier.allowed().0 == 0)
    }
}

/// One received block, with no extension repeated.
pub(super) struct Extensions<'a> {
    bodies: [&'a [u8]; KNOWN],
    pub(super) present: ExtensionSet,
    /// The last extension, if it is one that we know.
    pub(super) last: Option<Extension>,
    has_unknown: bool,
}

impl<'a> Extensions<'a> {
    pub(super) fn parse(block: &'a [u8]) -> Parsed<Self> {
        let mut bodies = [&[][..]; KNOWN];
        let (mut present, mut last) = (ExtensionSet::EMPTY, None);
        let mut unknown = Vec::new();
        let mut reader = Reader::new(block);
        while !reader.is_empty() {
            let (code, body) = (reader.u16()?, reader.vec16()?);
            last = Extension::from_code(code);
            match last {
                Some(known) if present.contains(known) => return Err(Violation::RepeatedExtension),
                Some(known) => {
                    present = present.with(known);
                    bodies[known as usize] = body;
                }
                None => unknown.push(code),
            }
        }
        let has_unknown = !unknown.is_empty();
        Violation::RepeatedExtension.unless(all_distinct(unknown))?;
        Ok(Self { bodies, present, last, has_unknown })
    }

    /// Checks a block of responses, which may only answer what was `offered`.
    pub(super) fn check_responses(&self, carrier: Carrier, offered: ExtensionSet) -> Parsed<()> {
        self.present.check_placement(carrier)?;
        if self.has_unknown || self.present.0 & !offered.0 != 0 {
            return Err(Violation::UnsolicitedExtension);
        }
        Ok(())
    }

    /// Parses the whole body of `extension`, if it is present.
    pub(super) fn read<T>(
        &self,
        extension: Extension,
        read: impl FnOnce(&mut Reader<'a>) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        if !self.present.contains(extension) {
            return Ok(None);
        }
        Reader::whole(self.bodies[extension as usize], read).map(Some)
    }

    /// Whether `extension`, which must have no body, is present.
    pub(super) fn flag(&self, extension: Extension) -> Parsed<bool> {
        self.read(extension, |_| Ok(())).map(|present| present.is_some())
    }
}

/// Whether no item repeats. The items are sorted, because comparing every pair would be quadratic
/// in what the peer sent.
pub(super) fn all_distinct<T: Ord>(mut items: Vec<T>) -> bool {
    items.sort_unstable();
    items.windows(2).all(|pair| pair[0] != pair[1])
}
