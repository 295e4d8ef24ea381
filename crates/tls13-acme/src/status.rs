//! What is known of one name.

use std::time::SystemTime;

use tokio_tls13::{Certificate, Identity};

use crate::failure::Failure;
use crate::name::Name;
use crate::time::Time;

/// The state of one name, as [`Acme::status`](crate::Acme::status) found it.
#[derive(Debug, Clone)]
pub struct Status {
    pub(crate) name: Name,
    pub(crate) identity: Option<Identity>,
    pub(crate) expires: Time,
    pub(crate) next_attempt: Option<Time>,
    pub(crate) error: Option<String>,
}

impl Status {
    pub(crate) fn new(name: Name) -> Self {
        Self { name, identity: None, expires: Time::default(), next_attempt: None, error: None }
    }

    /// The name, in lower case.
    pub fn name(&self) -> &str {
        self.name.as_str()
    }

    /// The certificate that is being served. If no other can be had, it may have expired.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.identity.as_ref()?.chain().first()
    }

    /// When the next attempt to get a certificate is due: the renewal, or the retry after a failure.
    pub fn next_attempt(&self) -> Option<SystemTime> {
        self.next_attempt.map(Into::into)
    }

    /// Why the latest attempt failed, on any server that shares the store, or why the store cannot
    /// be used, or why the CA gave no renewal information.
    ///
    /// The result is `None` while all is well. The text is already escaped.
    pub fn error(&self) -> Option<&str> {
        self.error.as_deref()
    }

    /// Tells whether a handshake can stop waiting, because there is a current certificate or an
    /// error.
    pub(crate) fn is_settled(&self) -> bool {
        self.error.is_some() || Time::now() < self.expires
    }

    pub(crate) fn set(&mut self, next_attempt: Time, failure: Option<&Failure>) {
        self.next_attempt = Some(next_attempt);
        self.error = failure.map(Failure::to_string);
    }
}
