//! One attempt to get a certificate (section 7.4), made under the name's lock.
//!
//! Each step reads the order's state from the CA and acts on it. So an attempt can go on from
//! wherever an earlier one stopped, on this server or another.

use std::time::Duration;

use instant_acme::{
    Account, AuthorizationStatus, CertificateIdentifier, ChallengeStatus, ChallengeType,
    Identifier, NewOrder, Order, OrderStatus,
};
use rcgen::{CertificateParams, DistinguishedName, KeyPair};
use tokio::time::timeout;
use zeroize::Zeroizing;

use crate::ca::MAX_BAD_NONCES;
use crate::challenge::{Challenge, Response};
use crate::failure::{Failure, Kind, Result};
use crate::issued::{CertificateRecord, Issued};
use crate::name::Name;
use crate::progress::{OpenOrder, Progress};
use crate::records::{Key, StoredKey};
use crate::settings::Settings;
use crate::time::{MINUTE, Time};

/// The limit on an attempt leaves a DNS provider time for its record to spread.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(600);

const FIRST_POLL_PAUSE: Duration = Duration::from_millis(250);
const MAX_POLL_PAUSE: Duration = Duration::from_secs(5);

pub(crate) struct Attempt<'a> {
    settings: &'a Settings,
    name: &'a Name,
    progress: Progress,
    replaces: Option<CertificateIdentifier<'static>>,
    /// The URL of the challenge that this attempt has answered.
    answered: Option<String>,
}

impl<'a> Attempt<'a> {
    pub(crate) fn new(
        settings: &'a Settings,
        name: &'a Name,
        progress: Progress,
        replaces: Option<CertificateIdentifier<'static>>,
    ) -> Self {
        Self { settings, name, progress, replaces, answered: None }
    }

    /// Stores the certificate, or else the failure with the time of the next attempt.
    pub(crate) async fn run(mut self) -> Result<Issued> {
        self.progress.count_attempt(Time::now());
        self.save().await?;
        let outcome = timeout(ATTEMPT_TIMEOUT, self.obtain()).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Failure::temporary("the order timed out")));
        match &outcome {
            Ok(issued) => self.progress.succeed(issued.not_after, Time::now()),
            Err(failure) => self.note(failure).await,
        }
        if let Err(failure) = self.save().await {
            tracing::warn!(name = %self.name, %failure, "cannot record the end of an attempt");
        }
        outcome
    }

    async fn obtain(&mut self) -> Result<Issued> {
        let (account, http) = self.settings.ca.account(&self.settings.records).await?;
        let (url, key) = match &self.progress.order {
            Some(open) => (open.url.clone(), open.key.clone()),
            None => self.place(&account).await?,
        };
        // A Retry-After on the new order is no reason to put off the challenge.
        http.take_retry_at();
        let (mut pause, mut bad_nonces) = (FIRST_POLL_PAUSE, 0);
        loop {
            match self.step(&account, &url, &key).await {
                Ok(Some(chain)) => return self.keep(CertificateRecord { chain, key }).await,
                Ok(None) => bad_nonces = 0,
                // instant-acme tries only three nonces.
                Err(failure) if failure.kind == Kind::BadNonce && bad_nonces < MAX_BAD_NONCES => {
                    bad_nonces += 1;
                    continue;
                }
                Err(failure) => return Err(failure),
            }
            let next_poll = http.take_retry_at().unwrap_or_default().max(Time::now() + pause);
            if next_poll > Time::now() + MINUTE {
                let failure = Failure::temporary("the CA needs more time for the order");
                return Err(failure.until(Some(next_poll)));
            }
            next_poll.reached().await;
            pause = (2 * pause).min(MAX_POLL_PAUSE);
        }
    }

    async fn place(&mut self, account: &Account) -> Result<(String, StoredKey)> {
        let key = StoredKey::generate()?;
        self.progress.count_order(Time::now());
        self.save().await?;
        let url = self.new_order(account).await?.url().to_owned();
        tracing::info!(name = %self.name, ?url, "placed an order");
        self.progress.order = Some(OpenOrder::new(url.clone(), key.clone(), Time::now()));
        self.save().await?;
        Ok((url, key))
    }

    async fn new_order(&mut self, account: &Account) -> Result<Order> {
        let (identifiers, mut bad_nonces) = ([Identifier::Dns(self.name.to_string())], 0);
        loop {
            let mut request = NewOrder::new(&identifiers);
            if let Some(profile) = &self.settings.profile {
                request = request.profile(profile);
            }
            if let Some(id) = &self.replaces {
                request = request.replaces(id.clone());
            }
            let failure = match account.new_order(&request).await {
                Ok(order) => return Ok(order),
                Err(instant_acme::Error::Unsupported(what)) => Failure::refused(what),
                Err(error) => Failure::from(error),
            };
            match failure.kind {
                Kind::BadNonce if bad_nonces < MAX_BAD_NONCES => bad_nonces += 1,
                // RFC 9773 section 5: an order that was lost may have claimed the certificate.
                Kind::Refused if self.replaces.is_some() => self.replaces = None,
                _ => return Err(failure),
            }
        }
    }

    /// Acts on the order's status (section 7.1.6), and gives the chain once there is one.
    async fn step(
        &mut self,
        account: &Account,
        url: &str,
        key: &StoredKey,
    ) -> Result<Option<String>> {
        let mut order = account.order(url.to_owned()).await?;
        let status = order.state().status;
        if status != OrderStatus::Pending {
            self.withdraw().await;
        }
        self.set_finalized(matches!(status, OrderStatus::Processing | OrderStatus::Valid));
        match status {
            OrderStatus::Pending => self.answer(&mut order).await?,
            OrderStatus::Ready => self.finalize(&mut order, key).await?,
            OrderStatus::Processing => {}
            OrderStatus::Valid => return Ok(order.certificate().await?),
            OrderStatus::Invalid => return Err(why_invalid(&mut order).await?),
        }
        Ok(None)
    }

    /// The order is marked first, since the CA may issue a certificate though we see no answer.
    async fn finalize(&mut self, order: &mut Order, key: &StoredKey) -> Result<()> {
        let request = request_for(self.name, key)?;
        self.set_finalized(true);
        self.save().await?;
        let outcome = order.finalize_csr(&request).await.map_err(Failure::from);
        if outcome.as_ref().is_err_and(|failure| failure.kind == Kind::Refused) {
            self.set_finalized(false);
        }
        outcome
    }

    fn set_finalized(&mut self, finalized: bool) {
        if let Some(open) = &mut self.progress.order {
            open.finalized = finalized;
        }
    }

    /// Answers the first authorization that is pending, unless this attempt has done so.
    async fn answer(&mut self, order: &mut Order) -> Result<()> {
        let kind = if self.name.is_wildcard() { Challenge::Dns01 } else { self.settings.challenge };
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status != AuthorizationStatus::Pending {
                continue;
            }
            match authorization.identifier().identifier {
                Identifier::Dns(name) if name.eq_ignore_ascii_case(self.name.base()) => {}
                _ => return Err(Failure::refused("the CA asks for proof of another name")),
            }
            let Some(mut challenge) = authorization.challenge(challenge_type(kind)) else {
                return Err(Failure::refused(format_args!("the CA does not offer {kind:?}")));
            };
            if self.answered.as_ref() != Some(&challenge.url) {
                self.publish(Response::to(&challenge, kind)?).await?;
                if challenge.status == ChallengeStatus::Pending {
                    challenge.set_ready().await?;
                }
                self.answered = Some(challenge.url.clone());
            }
            break;
        }
        Ok(())
    }

    /// The response is recorded first, so that whoever ends the order can withdraw it.
    async fn publish(&mut self, response: Response) -> Result<()> {
        if self.published().is_some_and(|earlier| *earlier != response) {
            self.withdraw().await;
        }
        if let Some(open) = &mut self.progress.order {
            open.response = Some(response.clone());
        }
        self.save().await?;
        response.publish(self.name, &self.settings.records, self.settings.dns.as_deref()).await
    }

    fn published(&self) -> Option<&Response> {
        self.progress.order.as_ref()?.response.as_ref()
    }

    async fn withdraw(&mut self) {
        let open = self.progress.order.as_mut();
        let Some(response) = open.and_then(|open| open.response.take()) else { return };
        let Settings { records, dns, .. } = self.settings;
        let outcome = timeout(MINUTE, response.withdraw(self.name, records, dns.as_deref())).await;
        if let Err(failure) = outcome.unwrap_or_else(|_| Err(Failure::temporary("it timed out"))) {
            tracing::warn!(name = %self.name, %failure, "cannot withdraw a challenge's response");
        }
    }

    async fn keep(&mut self, record: CertificateRecord) -> Result<Issued> {
        let issued = self.check(&record).inspect_err(|_| self.progress.close_order(Time::now()))?;
        self.settings.records.put(Key::Certificate(self.name), &record).await?;
        Ok(issued)
    }

    fn check(&self, record: &CertificateRecord) -> Result<Issued> {
        let issued = Issued::load(record, self.name).map_err(|how| {
            Failure::refused(format_args!("the CA's certificate cannot be used: {how}"))
        })?;
        if issued.not_after <= Time::now() {
            return Err(Failure::refused("the CA's certificate has expired, by this clock"));
        }
        Ok(issued)
    }

    async fn note(&mut self, failure: &Failure) {
        if failure.kind == Kind::UnknownAccount
            && let Err(failure) = self.settings.ca.forget_account(&self.settings.records).await
        {
            tracing::warn!(%failure, "cannot record that the CA has lost the account");
        }
        if let Some(open) = &mut self.progress.order
            && !open.outlasts(failure, Time::now())
        {
            self.withdraw().await;
            self.progress.close_order(Time::now());
        }
        self.progress.fail(failure, Time::now());
    }

    async fn save(&self) -> Result<()> {
        self.settings.records.put(Key::Progress(self.name), &self.progress).await
    }
}

fn challenge_type(kind: Challenge) -> ChallengeType {
    match kind {
        Challenge::TlsAlpn01 => ChallengeType::TlsAlpn01,
        Challenge::Http01 => ChallengeType::Http01,
        Challenge::Dns01 => ChallengeType::Dns01,
    }
}

/// The name is in subjectAltName alone, since it may be too long for a common name.
fn request_for(name: &Name, key: &StoredKey) -> Result<Vec<u8>> {
    let key = Zeroizing::new(KeyPair::try_from(key.pkcs8().as_slice())?);
    let mut params = CertificateParams::new([name.to_string()])?;
    params.distinguished_name = DistinguishedName::new();
    Ok(params.serialize_request(&*key)?.der().to_vec())
}

/// A failed challenge's error is more specific than its order's.
async fn why_invalid(order: &mut Order) -> Result<Failure> {
    let mut problem = order.state().error.clone();
    if let Some(authorization) = order.authorizations().next().await.transpose()? {
        let mut challenges = authorization.challenges.iter();
        problem = challenges.find_map(|challenge| challenge.error.clone()).or(problem);
    }
    Ok(match problem {
        Some(problem) => Failure::refused(Failure::of_problem(&problem, Kind::Refused)),
        None => Failure::refused("the CA calls the order invalid, and gives no reason"),
    })
}
