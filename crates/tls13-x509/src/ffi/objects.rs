//! Certificates, names and policies as AWS-LC holds them.

use std::ffi::{CString, c_int, c_long, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::owned::{ClearErrors, Owned};

/// A parsed certificate, which is never modified.
pub(crate) struct X509(pub(super) Owned<sys::X509>);

// SAFETY: AWS-LC's objects belong to no thread, and their reference counts are atomic.
unsafe impl Send for X509 {}
// SAFETY: We call only what x509.h counts as non-mutating. The extension cache has its own lock.
unsafe impl Sync for X509 {}

/// Parses the whole of `der`.
///
/// # Safety
/// `d2i` must be one of AWS-LC's parsers, and `free` must free what it makes.
pub(super) unsafe fn parse<T>(
    der: &[u8],
    d2i: unsafe extern "C" fn(*mut *mut T, *mut *const u8, c_long) -> *mut T,
    free: unsafe extern "C" fn(*mut T),
) -> Option<Owned<T>> {
    aws_lc_rs::init();
    let _errors = ClearErrors;
    let (mut cursor, len) = (der.as_ptr(), der.len().try_into().ok()?);
    // SAFETY: The parser reads at most `len` bytes, and gives a new object that borrows none.
    let object = unsafe { Owned::new(d2i(null_mut(), &mut cursor, len), free) }?;
    (cursor == der.as_ptr_range().end).then_some(object)
}

impl X509 {
    pub(crate) fn parse(der: &[u8]) -> Option<Self> {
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

    /// Gives `X509_V_OK` if names, key identifiers and Key Usage allow that `self` issued
    /// `subject`, or else the reason. No signature is checked.
    pub(crate) fn could_have_issued(&self, subject: &Self) -> c_int {
        let _errors = ClearErrors;
        // SAFETY: Both certificates are live.
        unsafe { sys::X509_check_issued(self.0.as_ptr(), subject.0.as_ptr()) }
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
