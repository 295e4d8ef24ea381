//! One run of AWS-LC's path validator (RFC 5280 section 6).

use std::ffi::{CStr, c_int};

use aws_lc_sys as sys;

use super::objects::{Policy, X509};
use super::owned::{ClearErrors, Owned, Stack};

pub(crate) struct Validation<'a> {
    /// The leaf comes first and the root last. A leaf that is itself a root is alone.
    pub(crate) path: Vec<&'a X509>,
    /// Without any, a policy is needed only where the path itself demands one.
    pub(crate) policies: &'a [Policy],
    pub(crate) is_server: bool,
    pub(crate) unix_time: i64,
}

pub(crate) struct Failure {
    /// One of the `X509_V_ERR` codes.
    pub(crate) code: c_int,
    /// The position in the path of the certificate at fault.
    pub(crate) position: usize,
}

impl Failure {
    pub(crate) fn description(&self) -> &'static str {
        // SAFETY: The result is a static C string for any code.
        let text = unsafe { CStr::from_ptr(sys::X509_verify_cert_error_string(self.code.into())) };
        text.to_str().unwrap_or_default()
    }
}

pub(super) const OUT_OF_MEMORY: Failure = Failure { code: sys::X509_V_ERR_OUT_OF_MEM, position: 0 };

/// Runs the validator on `path`, once `configure` has set the options of its context.
pub(super) fn verify(
    path: &[&X509],
    configure: impl FnOnce(*mut sys::X509_STORE_CTX) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let _errors = ClearErrors;
    let (below_root, root) = path.split_at(path.len() - 1);
    let intermediates = Stack::new(below_root.iter().skip(1).map(|x| &x.0)).ok_or(OUT_OF_MEMORY)?;
    let roots = Stack::new([&root[0].0]).ok_or(OUT_OF_MEMORY)?;
    // SAFETY: The store is new, and this function frees it. It stays empty, so the validator
    // reads no file.
    let store =
        unsafe { Owned::new(sys::X509_STORE_new(), sys::X509_STORE_free) }.ok_or(OUT_OF_MEMORY)?;
    // SAFETY: The context is new, and this function frees it.
    let owner = unsafe { Owned::new(sys::X509_STORE_CTX_new(), sys::X509_STORE_CTX_free) }
        .ok_or(OUT_OF_MEMORY)?;
    let context = owner.as_ptr();

    // SAFETY: The context borrows the store, the leaf and the stacks, each of which holds the
    // type that its parameter names. It was declared after them, so it is dropped first.
    unsafe {
        let leaf = path[0].0.as_ptr();
        if sys::X509_STORE_CTX_init(context, store.as_ptr(), leaf, intermediates.as_ptr()) != 1 {
            return Err(OUT_OF_MEMORY);
        }
        sys::X509_STORE_CTX_set0_trusted_stack(context, roots.as_ptr());
        configure(context)?;
        if sys::X509_verify_cert(context) == 1 {
            return Ok(());
        }
    }

    // SAFETY: The context is live, and the pointer is only compared.
    let (code, culprit) = unsafe {
        (sys::X509_STORE_CTX_get_error(context), sys::X509_STORE_CTX_get_current_cert(context))
    };
    let position = path.iter().position(|x| x.0.as_ptr() == culprit).unwrap_or(0);
    Err(Failure { code, position })
}

impl Validation<'_> {
    pub(crate) fn run(&self) -> Result<(), Failure> {
        // SAFETY: `verify` gives a context that is live and initialized.
        verify(&self.path, |context| unsafe { self.configure(context) })
    }

    /// # Safety
    /// `context` must be live and initialized.
    unsafe fn configure(&self, context: *mut sys::X509_STORE_CTX) -> Result<(), Failure> {
        // A root need not be self-signed, as in `Roots`.
        let mut flags = sys::X509_V_FLAG_PARTIAL_CHAIN | sys::X509_V_FLAG_POLICY_CHECK;
        // Each CRL has a run of its own. This run is given none, but without these flags it would
        // refuse a certificate whose CRL distribution points are critical.
        flags |= sys::X509_V_FLAG_CRL_CHECK | sys::X509_V_FLAG_CRL_CHECK_ALL;
        // Given no policy at all, AWS-LC fails every path on which an authority demands one.
        let mut policies = &[Policy::any()][..];
        if !self.policies.is_empty() {
            flags |= sys::X509_V_FLAG_EXPLICIT_POLICY;
            policies = self.policies;
        }
        // A server's common name is never used. A client's often is, so it is held to DNS name
        // constraints if it looks like a host name.
        let (purpose, host_flags) = match self.is_server {
            true => (sys::X509_PURPOSE_SSL_SERVER, sys::X509_CHECK_FLAG_NEVER_CHECK_SUBJECT),
            false => (sys::X509_PURPOSE_SSL_CLIENT, 0),
        };
        // SAFETY: The caller vouches for the context, which owns its parameters. They take over a
        // policy only if the call succeeds.
        unsafe {
            let parameters = sys::X509_STORE_CTX_get0_param(context);
            sys::X509_STORE_CTX_set_flags(context, flags as _);
            sys::X509_STORE_CTX_set_time_posix(context, 0, self.unix_time);
            sys::X509_STORE_CTX_set_verify_cb(context, Some(excuse_missing_crls));
            sys::X509_VERIFY_PARAM_set_hostflags(parameters, host_flags as _);
            if sys::X509_STORE_CTX_set_purpose(context, purpose) != 1 {
                return Err(OUT_OF_MEMORY);
            }
            for policy in policies {
                let object = policy.to_object().ok_or(OUT_OF_MEMORY)?;
                if sys::X509_VERIFY_PARAM_add0_policy(parameters, object.as_ptr()) != 1 {
                    return Err(OUT_OF_MEMORY);
                }
                object.release();
            }
        }
        Ok(())
    }
}

/// # Safety
/// Only the validator may call this, with the context that it is running.
unsafe extern "C" fn excuse_missing_crls(ok: c_int, context: *mut sys::X509_STORE_CTX) -> c_int {
    // SAFETY: The context is live.
    let code = unsafe { sys::X509_STORE_CTX_get_error(context) };
    c_int::from(ok == 1 || code == sys::X509_V_ERR_UNABLE_TO_GET_CRL)
}
