//! One run of AWS-LC's path validator (RFC 5280 section 6).

use std::ffi::{CStr, c_int};

use aws_lc_sys as sys;

use super::objects::{Policy, X509, X509Crl};
use super::owned::{ClearErrors, Owned, Stack};

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Server,
    Client,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Revocation {
    #[default]
    RequireCrls,
    AllowMissingCrls,
}

pub(crate) struct Validation<'a> {
    pub(crate) leaf: &'a X509,
    pub(crate) intermediates: Vec<&'a X509>,
    pub(crate) root: &'a X509,
    /// Without any, revocation is not checked.
    pub(crate) crls: Vec<&'a X509Crl>,
    pub(crate) revocation: Revocation,
    /// Without any, a policy is needed only where the path itself demands one.
    pub(crate) policies: &'a [Policy],
    pub(crate) purpose: Purpose,
    pub(crate) unix_time: i64,
}

pub(crate) struct Failure {
    /// This is one of the `X509_V_ERR` codes.
    pub(crate) code: c_int,
    /// This is the position of the certificate at fault, counted from the leaf.
    pub(crate) position: usize,
}

impl Failure {
    pub(crate) fn description(&self) -> &'static str {
        // SAFETY: The result is a static C string for any code.
        let text = unsafe { CStr::from_ptr(sys::X509_verify_cert_error_string(self.code.into())) };
        text.to_str().unwrap_or_default()
    }
}

const OUT_OF_MEMORY: Failure = Failure { code: sys::X509_V_ERR_OUT_OF_MEM, position: 0 };

impl Validation<'_> {
    pub(crate) fn run(&self) -> Result<(), Failure> {
        let _errors = ClearErrors;
        let intermediates =
            Stack::new(self.intermediates.iter().map(|x| &x.0)).ok_or(OUT_OF_MEMORY)?;
        let roots = Stack::new([&self.root.0]).ok_or(OUT_OF_MEMORY)?;
        let crls = Stack::new(self.crls.iter().map(|crl| &crl.0)).ok_or(OUT_OF_MEMORY)?;
        // SAFETY: The store is new, and this function frees it. It stays empty, so the validator
        // reads no file.
        let store = unsafe { Owned::new(sys::X509_STORE_new(), sys::X509_STORE_free) }
            .ok_or(OUT_OF_MEMORY)?;
        // SAFETY: The context is new, and this function frees it.
        let owner = unsafe { Owned::new(sys::X509_STORE_CTX_new(), sys::X509_STORE_CTX_free) }
            .ok_or(OUT_OF_MEMORY)?;
        let context = owner.as_ptr();

        // SAFETY: The context borrows the store, the leaf and the stacks, each of which holds the
        // type that its parameter names. It was declared after them, so it is dropped first.
        unsafe {
            let leaf = self.leaf.0.as_ptr();
            if sys::X509_STORE_CTX_init(context, store.as_ptr(), leaf, intermediates.as_ptr()) != 1
            {
                return Err(OUT_OF_MEMORY);
            }
            sys::X509_STORE_CTX_set0_trusted_stack(context, roots.as_ptr());
            sys::X509_STORE_CTX_set0_crls(context, crls.as_ptr());
            self.configure(context)?;
            if sys::X509_verify_cert(context) == 1 {
                return Ok(());
            }
        }

        // SAFETY: The context is live, and the pointer is only compared.
        let (code, culprit) = unsafe {
            (sys::X509_STORE_CTX_get_error(context), sys::X509_STORE_CTX_get_current_cert(context))
        };
        let mut path =
            [self.leaf].into_iter().chain(self.intermediates.iter().copied()).chain([self.root]);
        Err(Failure { code, position: path.position(|x| x.0.as_ptr() == culprit).unwrap_or(0) })
    }

    /// # Safety
    /// `context` must be live and initialized.
    unsafe fn configure(&self, context: *mut sys::X509_STORE_CTX) -> Result<(), Failure> {
        // A root need not be self-signed, as in `Roots`.
        let mut flags = sys::X509_V_FLAG_PARTIAL_CHAIN | sys::X509_V_FLAG_POLICY_CHECK;
        if !self.crls.is_empty() {
            flags |= sys::X509_V_FLAG_CRL_CHECK | sys::X509_V_FLAG_CRL_CHECK_ALL;
        }
        // Given no policy at all, AWS-LC fails every path on which an authority demands one.
        let mut policies = &[Policy::any()][..];
        if !self.policies.is_empty() {
            flags |= sys::X509_V_FLAG_EXPLICIT_POLICY;
            policies = self.policies;
        }
        // A server's common name is never used. A client's often is, so it is held to DNS name
        // constraints if it looks like a host name.
        let (purpose, host_flags) = match self.purpose {
            Purpose::Server => {
                (sys::X509_PURPOSE_SSL_SERVER, sys::X509_CHECK_FLAG_NEVER_CHECK_SUBJECT)
            }
            Purpose::Client => (sys::X509_PURPOSE_SSL_CLIENT, 0),
        };
        let callback = match self.revocation {
            Revocation::RequireCrls => excuse_root,
            Revocation::AllowMissingCrls => excuse_root_and_missing_crls,
        };
        // SAFETY: The caller vouches for the context, which owns its parameters. They take over a
        // policy only if the call succeeds.
        unsafe {
            let parameters = sys::X509_STORE_CTX_get0_param(context);
            sys::X509_STORE_CTX_set_flags(context, flags as _);
            sys::X509_STORE_CTX_set_time_posix(context, 0, self.unix_time);
            sys::X509_STORE_CTX_set_verify_cb(context, Some(callback));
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

/// AWS-LC also wants a CRL for the root, which RFC 5280 section 6.1 leaves out of the path.
///
/// # Safety
/// Only the validator may call this, with the context that it is running.
unsafe extern "C" fn excuse_root(ok: c_int, context: *mut sys::X509_STORE_CTX) -> c_int {
    // SAFETY: The context is live, and a null chain has no elements.
    let (code, depth, length) = unsafe {
        (
            sys::X509_STORE_CTX_get_error(context),
            sys::X509_STORE_CTX_get_error_depth(context),
            sys::OPENSSL_sk_num(sys::X509_STORE_CTX_get0_chain(context).cast()),
        )
    };
    let is_about_a_crl = matches!(
        code,
        sys::X509_V_ERR_UNABLE_TO_GET_CRL
            | sys::X509_V_ERR_DIFFERENT_CRL_SCOPE
            | sys::X509_V_ERR_KEYUSAGE_NO_CRL_SIGN
            | sys::X509_V_ERR_CRL_SIGNATURE_FAILURE
            | sys::X509_V_ERR_CRL_NOT_YET_VALID
            | sys::X509_V_ERR_CRL_HAS_EXPIRED
            | sys::X509_V_ERR_CERT_REVOKED
    );
    c_int::from(ok == 1 || (is_about_a_crl && usize::try_from(depth + 1) == Ok(length)))
}

/// # Safety
/// Only the validator may call this, with the context that it is running.
unsafe extern "C" fn excuse_root_and_missing_crls(
    ok: c_int,
    context: *mut sys::X509_STORE_CTX,
) -> c_int {
    // SAFETY: The context is live.
    match unsafe { sys::X509_STORE_CTX_get_error(context) } {
        sys::X509_V_ERR_UNABLE_TO_GET_CRL | sys::X509_V_ERR_DIFFERENT_CRL_SCOPE => 1,
        // SAFETY: The validator is our caller.
        _ => unsafe { excuse_root(ok, context) },
    }
}
