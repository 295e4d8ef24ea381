//! Why a step failed, in words that are safe to log, and what follows from it.

use std::error::Error;
use std::fmt;

use instant_acme::Problem;

use crate::time::Time;

/// The limit on a message leaves room for a CA's longest honest explanation.
const MAX_MESSAGE_LEN: usize = 1024;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub(crate) struct Failure {
    pub(crate) kind: Kind,
    message: String,
    /// The time that the CA gave as Retry-After.
    pub(crate) retry_at: Option<Time>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The same request may work later, so an open order is kept.
    Temporary,
    /// The same request will never work, so an order that is not finalized is given up.
    Refused,
    BadNonce,
    UnknownAccount,
    /// `on_demand_rate` is used up, so the CA was not asked.
    OverRate,
}

impl Failure {
    pub(crate) fn temporary(message: impl fmt::Display) -> Self {
        Self::new(Kind::Temporary, message)
    }

    pub(crate) fn refused(message: impl fmt::Display) -> Self {
        Self::new(Kind::Refused, message)
    }

    /// A temporary failure that names `error` and each of its sources.
    pub(crate) fn caused(what: impl fmt::Display, error: &(dyn Error + 'static)) -> Self {
        let causes = std::iter::successors(Some(error), |&error| error.source());
        Self::temporary(causes.fold(what.to_string(), |text, cause| format!("{text}: {cause}")))
    }

    /// A problem document (section 6.7). `kind` holds unless its type says otherwise.
    pub(crate) fn of_problem(problem: &Problem, kind: Kind) -> Self {
        let name = problem.r#type.as_deref().unwrap_or("an unnamed problem");
        let name = name.trim_start_matches("urn:ietf:params:acme:error:");
        let kind = match name {
            "badNonce" => Kind::BadNonce,
            "accountDoesNotExist" => Kind::UnknownAccount,
            "rateLimited" => Kind::Temporary,
            _ => kind,
        };
        let more = problem.subproblems.iter().map(|subproblem| &subproblem.detail);
        let details = [&problem.detail].into_iter().chain(more).flatten().map(String::as_str);
        Self::new(kind, format!("the CA reports {name}: {}", Vec::from_iter(details).join("; ")))
    }

    /// Messages hold text from the CA and from the store, so each is escaped and cut short.
    pub(crate) fn new(kind: Kind, text: impl fmt::Display) -> Self {
        let mut message = String::new();
        for character in text.to_string().chars().take(MAX_MESSAGE_LEN) {
            match character {
                ' '..='~' => message.push(character),
                _ => message.extend(character.escape_default()),
            }
        }
        Self { kind, message, retry_at: None }
    }

    pub(crate) fn until(self, retry_at: Option<Time>) -> Self {
        Self { retry_at, ..self }
    }
}

impl From<instant_acme::Error> for Failure {
    fn from(error: instant_acme::Error) -> Self {
        const UNUSABLE: &str = "the CA's answer cannot be used";
        match error {
            instant_acme::Error::Api(problem) => Self::of_problem(&problem, Kind::Refused),
            instant_acme::Error::Other(other) => match other.downcast::<Self>() {
                Ok(ours) => *ours,
                Err(other) => Self::refused(format_args!("{UNUSABLE}: {other}")),
            },
            other => Self::temporary(format_args!("{UNUSABLE}: {other}")),
        }
    }
}

impl From<rcgen::Error> for Failure {
    fn from(error: rcgen::Error) -> Self {
        Self::refused(format_args!("a key cannot be used: {error}"))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for Failure {}
