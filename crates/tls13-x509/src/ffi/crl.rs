//! A CRL as AWS-LC holds and judges it (RFC 5280 section 6.3).

use std::ffi::c_int;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::objects::{X509, parse};
use super::owned::{ClearErrors, Owned, Stack};
use super::validation::{Failure, OUT_OF_MEMORY, verify};

/// A parsed CRL whose signature is checked elsewhere. It is not modified once it is made.
pub(crate) struct X509Crl(Owned<sys::X509_CRL>);

// SAFETY: AWS-LC's objects belong to no thread, and their reference counts are atomic.
unsafe impl Send for X509Crl {}
// SAFETY: We call only what x509.h counts as non-mutating. The entries are sorted under a lock.
unsafe impl Sync for X509Crl {}

impl X509Crl {
    /// AWS-LC would hash the whole list in every handshake, and has no flag against that. So the
    /// signature's algorithm is replaced with one that fails at once, and that failure is excused.
    pub(crate) fn parse(der: &[u8]) -> Option<Self> {
        let _errors = ClearErrors;
        // SAFETY: Each object is new and is paired with its own destructor. The OID is static, and
        // the CRL copies the algorithm.
        let crl = unsafe {
            let crl = parse(der, sys::d2i_X509_CRL, sys::X509_CRL_free)?;
            let none = Owned::new(sys::X509_ALGOR_new(), sys::X509_ALGOR_free)?;
            let oid = sys::OBJ_nid2obj(sys::NID_sha256);
            let is_set = sys::X509_ALGOR_set0(none.as_ptr(), oid, sys::V_ASN1_UNDEF, null_mut())
                == 1
                && sys::X509_CRL_set1_signature_algo(crl.as_ptr(), none.as_ptr()) == 1;
            is_set.then_some(Self(crl))?
        };
        // The first look-up sorts the entries, which would show a peer that it was the first.
        crl.has_serial(&[1]);
        Some(crl)
    }

    /// `serial` is the contents of an INTEGER. AWS-LC reads no list with one that it cannot parse.
    pub(crate) fn has_serial(&self, serial: &[u8]) -> bool {
        let _errors = ClearErrors;
        // SAFETY: These are the parser and the destructor of one type. The entry is optional.
        unsafe {
            parse(serial, sys::c2i_ASN1_INTEGER, sys::ASN1_INTEGER_free).is_some_and(|serial| {
                sys::X509_CRL_get0_by_serial(self.0.as_ptr(), null_mut(), serial.as_ptr()) != 0
            })
        }
    }

    /// Judges the first certificate of `path`, which has been validated, by this list alone.
    pub(crate) fn apply(&self, path: &[&X509], unix_time: i64) -> Result<(), Failure> {
        let crls = Stack::new([&self.0]).ok_or(OUT_OF_MEMORY)?;
        let flags = sys::X509_V_FLAG_PARTIAL_CHAIN | sys::X509_V_FLAG_CRL_CHECK;
        // SAFETY: `verify` gives a live context, and frees it before the stack of CRLs is dropped.
        verify(path, |context| unsafe {
            sys::X509_STORE_CTX_set0_crls(context, crls.as_ptr());
            sys::X509_STORE_CTX_set_flags(context, flags as _);
            sys::X509_STORE_CTX_set_time_posix(context, 0, unix_time);
            sys::X509_STORE_CTX_set_verify_cb(context, Some(excuse_what_was_checked));
            Ok(())
        })
    }
}

/// Lets only the faults of a CRL count, apart from its signature. The rest of the run sees a piece
/// of a valid path, whose lowest certificate it would take for a leaf.
///
/// # Safety
/// Only the validator may call this, with the context that it is running.
unsafe extern "C" fn excuse_what_was_checked(
    ok: c_int,
    context: *mut sys::X509_STORE_CTX,
) -> c_int {
    // SAFETY: The context is live, and the pointer is only compared.
    let (code, crl) = unsafe {
        (sys::X509_STORE_CTX_get_error(context), sys::X509_STORE_CTX_get0_current_crl(context))
    };
    let is_about_the_crl = !crl.is_null() || code == sys::X509_V_ERR_UNABLE_TO_GET_CRL;
    c_int::from(ok == 1 || !is_about_the_crl || code == sys::X509_V_ERR_CRL_SIGNATURE_FAILURE)
}
