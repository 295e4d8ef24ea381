//! How the application's asynchronous hooks are stored and how their answers arrive.

use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

/// The error that a hook returns. The error reaches the caller with its type intact.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// A value that built-in code gives at once, or that a hook gives later.
pub(crate) enum Answer<T> {
    Now(T),
    Later(BoxFuture<T>),
}

impl<T: 'static> Answer<T> {
    pub(crate) fn map<U>(self, convert: impl FnOnce(T) -> U + Send + 'static) -> Answer<U> {
        match self {
            Self::Now(value) => Answer::Now(convert(value)),
            Self::Later(future) => Answer::Later(Box::pin(async move { convert(future.await) })),
        }
    }
}

impl<T: Send + 'static> Answer<T> {
    /// Goes on to a step that may wait in its turn.
    pub(crate) fn and_then<U: Send + 'static>(
        self,
        next: impl FnOnce(T) -> Answer<U> + Send + 'static,
    ) -> Answer<U> {
        match self {
            Self::Now(value) => next(value),
            Self::Later(future) => Answer::Later(Box::pin(async move {
                match next(future.await) {
                    Answer::Now(value) => value,
                    Answer::Later(future) => future.await,
                }
            })),
        }
    }
}

type Call<Request, Reply> = dyn Fn(Request) -> BoxFuture<Result<Reply, BoxError>> + Send + Sync;

/// One method of a hook trait, with the implementing type erased.
pub(crate) struct Hook<Request, Reply>(Arc<Call<Request, Reply>>);

impl<Request, Reply> Hook<Request, Reply> {
    /// `call` is typically `|hook, request| async move { hook.method(&request).await }`.
    pub(crate) fn new<H, F>(
        hook: Arc<H>,
        call: impl Fn(Arc<H>, Request) -> F + Send + Sync + 'static,
    ) -> Self
    where
        H: Send + Sync + 'static,
        F: Future<Output = Result<Reply, BoxError>> + Send + 'static,
    {
        Self(Arc::new(move |request| Box::pin(call(Arc::clone(&hook), request))))
    }

    pub(crate) fn start(&self, request: Request) -> BoxFuture<Result<Reply, BoxError>> {
        (self.0)(request)
    }

    pub(crate) fn ask(&self, request: Request) -> Answer<Result<Reply, BoxError>> {
        Answer::Later(self.start(request))
    }
}

impl<Request, Reply> Clone for Hook<Request, Reply> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

/// A hook's answer in flight. The mutex is never locked: it only makes the holder `Sync`.
pub(crate) struct Awaited<T>(Mutex<BoxFuture<T>>);

impl<T> Awaited<T> {
    pub(crate) fn new(future: BoxFuture<T>) -> Self {
        Self(Mutex::new(future))
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<T> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut().poll(cx)
    }
}
