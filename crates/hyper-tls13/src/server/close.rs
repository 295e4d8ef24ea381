//! Closing a connection without losing the end of its last response.
//!
//! Bytes that reach a closed socket reset it, which discards what it had yet to send. An HTTP/1.1
//! client may still be uploading, and an HTTP/2 client sends window updates for as long as it reads.

use std::time::Duration;

use tokio::io::{AsyncWriteExt, copy, sink, split};

use super::activity::Activity;
use super::watched::Watched;

/// How long a closing connection waits for a client that has all its data and sends nothing.
pub(super) const LINGER: Duration = Duration::from_secs(2);

/// How long a closing connection waits for a client that has all its data and goes on sending.
const MAX_LINGER: Duration = Duration::from_secs(30);

/// Sends `close_notify`, and reads on until the client closes or has been silent for `linger`.
pub(super) async fn close(io: Watched, activity: &Activity, linger: Duration) {
    let (mut reader, mut writer) = split(io);
    let mut discarded = sink();
    // Reading goes on during the shutdown, or two ends with full buffers would wait for each other.
    let closed = async { _ = tokio::join!(writer.shutdown(), copy(&mut reader, &mut discarded)) };
    let silent = async {
        let mut heard = None;
        while heard.replace(activity.bytes_read()) != Some(activity.bytes_read()) {
            activity.idle_for(linger).await;
        }
    };
    tokio::select! {
        () = closed => {}
        () = silent => {}
        () = activity.idle_for(linger.max(MAX_LINGER)) => {}
    }
}
