//! Certificates, CRLs, names and policies as AWS-LC holds them.

use std::ffi::{CString, c_int, c_long, c_void};
use std::marker::PhantomData;
use std::net::IpAddr;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::owned::{ClearErrors, Owned};

/// A parsed certificate. It is never modified.
pub(crate) struct X509(pub(super) Owned<sys::X509>);

/// A parsed CRL. It is never modified.
pub(crate) struct X509Crl(pub(super) Owned<sys::X509_CRL>);

// SAFETY: AWS-LC's objects belong to no thread, and their reference counts are atomic.
unsafe impl Send for X509 {}
// SAFETY: We call only what x509.h counts as non-mutating. The extension cache has its own lock.
unsafe impl Sync for X509 {}
// SAFETY: AWS-LC's objects belong to no thread, and their reference counts are atomic.
unsafe impl Send for X509Crl {}
// SAFETY: We call only what x509.h counts as non-mutating. The entries are sorted under a lock.
unsafe impl Sync for X509Crl {}

/// Parses the whole of `der`.
///
/// # Safety
/// `d2i` must be one of AWS-LC's parsers, and `free` must free what it makes.
unsafe fn parse<T>(
    der: &[u8],
    d2i: unsafe extern "C" fn(*mut *mut T, *mut *const u8, c_long) -> *mut T,
    free: unsafe extern "C" fn(*mut T),
) -> Option<Owned<T>> {
    let _errors = ClearErrors;
    let (mut cursor, len) = (der.as_ptr(), der.len().try_into().ok()?);
    // SAFETY: The parser reads at most `len` bytes, and gives a new object that borrows none.
    let object = unsafe { Owned::new(d2i(null_mut(), &mut cursor, len), free) }?;
    (cursor == der.as_ptr_range().end).then_some(object)
}

impl X509 {
    pub(crate) fn parse(der: &[u8]) -> Option<Self> {
        aws_lc_rs::init();
        // SAFETY: These are the parser and the destructor of one type.
        unsafe { parse(der, sys::d2i_X509, sys::X509_free) }.map(Self)
    }

    /// Tells whether an extension that AWS-LC knows is malformed or repeated.
    pub(crate) fn has_invalid_extension(&self) -> bool {
        let _errors = ClearErrors;
        // SAFETY: The certificate is live.
        let flags = unsafe { sys::X509_get_extension_flags(self.0.as_ptr()) };
        flags & sys::EXFLAG_INVALID as u32 != 0
    }

    /// Counts the subject's attributes and the entries of subjectAltName.
    pub(crate) fn name_count(&self) -> usize {
        let _errors = ClearErrors;
        // SAFETY: The certificate is live. This extension decodes to a new `GENERAL_NAMES`.
        unsafe {
            let attributes = sys::X509_NAME_entry_count(self.subject().0);
            let names =
                Owned::new(self.decode(sys::NID_subject_alt_name).cast(), sys::GENERAL_NAMES_free);
            attributes.unsigned_abs() as usize
                + names.map_or(0, |names| sys::OPENSSL_sk_num(names.as_ptr().cast()))
        }
    }

    /// Counts the permitted and the excluded subtrees.
    pub(crate) fn name_constraint_count(&self) -> usize {
        let _errors = ClearErrors;
        // SAFETY: This extension decodes to a new `NAME_CONSTRAINTS`, which owns its two stacks. A
        // null stack has no elements.
        unsafe {
            let decoded = self.decode(sys::NID_name_constraints).cast();
            let Some(owner) = Owned::new(decoded, sys::NAME_CONSTRAINTS_free) else { return 0 };
            let constraints = &*owner.as_ptr();
            sys::OPENSSL_sk_num(constraints.permittedSubtrees.cast())
                + sys::OPENSSL_sk_num(constraints.excludedSubtrees.cast())
        }
    }

    /// Gives an extension as a new object of the type that `nid` implies, or else null.
    fn decode(&self, nid: c_int) -> *mut c_void {
        // SAFETY: The certificate is live, and both outputs are optional.
        unsafe { sys::X509_get_ext_d2i(self.0.as_ptr(), nid, null_mut(), null_mut()) }
    }

    pub(crate) fn subject(&self) -> Name<'_> {
        // SAFETY: The certificate is live, and owns the name.
        Name(unsafe { sys::X509_get_subject_name(self.0.as_ptr()) }, PhantomData)
    }

    pub(crate) fn issuer(&self) -> Name<'_> {
        // SAFETY: The certificate is live, and owns the name.
        Name(unsafe { sys::X509_get_issuer_name(self.0.as_ptr()) }, PhantomData)
    }

    /// Gives `X509_V_OK` if names, key identifiers and Key Usage allow that this one issued
    /// `subject`, or else the reason. No signature is checked.
    pub(crate) fn could_have_issued(&self, subject: &Self) -> c_int {
        let _errors = ClearErrors;
        // SAFETY: Both certificates are live.
        unsafe { sys::X509_check_issued(self.0.as_ptr(), subject.0.as_ptr()) }
    }

    /// Tells whether this one's key made the signature on `subject`.
    pub(crate) fn has_signed(&self, subject: &Self) -> bool {
        let _errors = ClearErrors;
        // SAFETY: Both certificates are live, and this one owns the key, which is used only if it
        // is not null.
        unsafe {
            let key = sys::X509_get0_pubkey(self.0.as_ptr());
            !key.is_null() && sys::X509_verify(subject.0.as_ptr(), key) == 1
        }
    }

    /// Tells whether subjectAltName covers a DNS name or an IP address.
    pub(crate) fn is_valid_for(&self, name: &str) -> bool {
        let _errors = ClearErrors;
        let (x509, flags) = (self.0.as_ptr(), sys::X509_CHECK_FLAG_NEVER_CHECK_SUBJECT as _);
        let octets = match name.parse() {
            Ok(IpAddr::V4(address)) => address.octets().to_vec(),
            Ok(IpAddr::V6(address)) => address.octets().to_vec(),
            // AWS-LC would read a leading dot as "any subdomain".
            Err(_) if name.is_empty() || name.starts_with('.') => return false,
            Err(_) => {
                let (text, len) = (name.as_ptr().cast(), name.len());
                // SAFETY: The certificate is live, and the call reads `len` bytes of the name.
                return unsafe { sys::X509_check_host(x509, text, len, flags, null_mut()) } == 1;
            }
        };
        // SAFETY: The certificate is live, and the call reads as many octets as there are.
        unsafe { sys::X509_check_ip(x509, octets.as_ptr(), octets.len(), flags) == 1 }
    }
}

impl X509Crl {
    pub(crate) fn parse(der: &[u8]) -> Option<Self> {
        // SAFETY: These are the parser and the destructor of one type.
        unsafe { parse(der, sys::d2i_X509_CRL, sys::X509_CRL_free) }.map(Self)
    }

    pub(crate) fn issuer(&self) -> Name<'_> {
        // SAFETY: The CRL is live, and owns the name.
        Name(unsafe { sys::X509_CRL_get_issuer(self.0.as_ptr()) }, PhantomData)
    }

    /// Goes by issuer name and serial number, and checks no signature.
    pub(crate) fn lists(&self, certificate: &X509) -> bool {
        let mut entry = null_mut();
        // SAFETY: Both objects are live. The entry stays the CRL's, and is not used.
        unsafe {
            sys::X509_CRL_get0_by_cert(self.0.as_ptr(), &mut entry, certificate.0.as_ptr()) != 0
        }
    }
}

/// A distinguished name. Equality ignores string types, ASCII case and runs of spaces.
#[derive(Clone, Copy)]
pub(crate) struct Name<'a>(*const sys::X509_NAME, PhantomData<&'a ()>);

impl PartialEq for Name<'_> {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: The lifetimes keep both owners live. A parsed name already has its canonical
        // form, so the comparison writes nothing.
        unsafe { sys::X509_NAME_cmp(self.0, other.0) == 0 }
    }
}

/// A certificate policy's OID, in dotted form.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Policy(CString);

impl Policy {
    /// Gives anyPolicy (RFC 5280 section 4.2.1.4).
    pub(super) fn any() -> Self {
        Self(c"2.5.29.32.0".into())
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let policy = Self(CString::new(text).ok()?);
        policy.to_object().map(|_| policy)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub(super) fn to_object(&self) -> Option<Owned<sys::ASN1_OBJECT>> {
        let _errors = ClearErrors;
        // SAFETY: The text ends in a NUL, and the result is ours to free with this function.
        unsafe { Owned::new(sys::OBJ_txt2obj(self.0.as_ptr(), 1), sys::ASN1_OBJECT_free) }
    }
}
