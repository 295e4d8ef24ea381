//! An established connection: its sending half, its receiving half, and what they signal to each
//! other.

mod burst;
mod control;
mod early;
mod key_update;
mod post_handshake;
mod post_handshake_auth;
mod receiver;
mod sender;
mod shared;
mod signals;
mod tickets;

use std::sync::Arc;

pub use control::{Control, Counters};
pub(crate) use early::EarlyStage;
pub use key_update::KeyUpdate;
pub(crate) use post_handshake_auth::{ClientSide, PostHandshakeAuth, ServerSide};
pub use receiver::{Received, Receiver};
pub use sender::Sender;
pub use tickets::SessionWrite;
pub(crate) use tickets::{TicketCollector, TicketIssuer, Tickets};

use self::shared::Shared;
use self::signals::Signal;
use crate::auth::FinishedVerified;
use crate::config::Settings;
use crate::info::Info;
use crate::keys::{ApplicationSecrets, ExporterSecret};
use crate::record::{RecordLimit, RecordReader, RecordShape, RecordWriter};

/// The peer's application key opens nothing until its Finished has been verified.
pub(crate) enum PeerFinished {
    Verified(FinishedVerified),
    Awaited(Box<EarlyStage>),
}

/// All that is left of a handshake.
pub(crate) struct Established {
    pub(crate) peer_finished: PeerFinished,
    pub(crate) settings: Arc<Settings>,
    pub(crate) info: Info,
    pub(crate) secrets: ApplicationSecrets,
    pub(crate) tickets: Tickets,
    pub(crate) post_handshake_auth: PostHandshakeAuth,
    /// Why a client declined the handshake's request, though it had an identity.
    pub(crate) withheld: Option<Box<str>>,
}

/// The first application keys, which may have been used already.
pub(crate) struct RecordLayer {
    pub(crate) writer: RecordWriter,
    pub(crate) shape: RecordShape,
    pub(crate) reader: RecordReader,
    pub(crate) limit: RecordLimit,
}

impl Established {
    pub(crate) fn into_halves(
        self,
        records: RecordLayer,
        early_exporter: Option<Box<ExporterSecret>>,
    ) -> (Sender, Receiver) {
        let Self { settings, info, secrets, tickets, post_handshake_auth, withheld, .. } = self;
        tracing::debug!(?info, "handshake complete");
        let shared = Arc::new(Shared {
            settings,
            info,
            exporter: secrets.exporter,
            early_exporter,
            auth: post_handshake_auth,
            withheld,
            sent: Default::default(),
            received: Default::default(),
            key_updates_invited: Default::default(),
            signals: Default::default(),
            failure: Default::default(),
        });
        let early = match self.peer_finished {
            PeerFinished::Verified(_proof) => None,
            PeerFinished::Awaited(early) => {
                shared.signals.raise(Signal::EARLY);
                Some(early)
            }
        };
        let is_client = matches!(tickets, Tickets::Ignore | Tickets::Collect(_));
        let (issuer, tickets) = match tickets {
            Tickets::Issue(issuer) => (Some(issuer), Tickets::None),
            other => (None, other),
        };
        let sender = Sender::new(
            Arc::clone(&shared),
            secrets.sending,
            records.writer,
            records.shape,
            issuer,
            is_client,
        );
        let RecordLayer { reader, limit, .. } = records;
        (sender, Receiver::new(shared, secrets.receiving, reader, limit, tickets, early))
    }
}
