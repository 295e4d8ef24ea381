//! A second connection, for the one retry after a server rejects Encrypted Client Hello.

use std::any::Any;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;

use http::Uri;
use tokio_tls13::{BoxError, EchConfigList, Error};
use tower_service::Service;

type AnyConnection = Box<dyn Any + Send>;

/// It does nothing until it is awaited.
pub(super) struct Redial(Pin<Box<dyn Future<Output = Result<AnyConnection, BoxError>> + Send>>);

impl Redial {
    /// `HttpsConnector<C>` asks nothing of `C`, so it holds this function where `C` allows it. Nor
    /// can it name the type of `C`'s connections, which is therefore erased.
    pub(super) fn new<C>(connector: &C, uri: &Uri) -> Self
    where
        C: Service<Uri, Response: Send, Error: Into<BoxError>, Future: Send>
            + Clone
            + Send
            + 'static,
    {
        let (mut connector, uri) = (connector.clone(), uri.clone());
        Self(Box::pin(async move {
            poll_fn(|cx| connector.poll_ready(cx).map_err(Into::into)).await?;
            let io = connector.call(uri).await.map_err(Into::into)?;
            Ok(Box::new(io) as AnyConnection)
        }))
    }

    pub(super) async fn connect<T: 'static>(self) -> Result<T, BoxError> {
        Ok(*self.0.await?.downcast().or(Err(Error::Internal))?)
    }
}

pub(super) fn retry_configs(error: &io::Error) -> Option<EchConfigList> {
    match Error::find(error)? {
        Error::EchRejected { retry_configs, .. } => retry_configs.clone(),
        _ => None,
    }
}
