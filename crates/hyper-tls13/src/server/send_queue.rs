//! What the kernel still holds for a client.
//!
//! Linux takes megabytes for a socket, and wakes a writer only once a third of them have gone. So
//! writes alone do not show that a slow client is reading, nor that it has yet to finish.

use std::ffi::c_int;

/// The bytes that were written to `socket` and that the client has not acknowledged.
#[cfg(any(target_os = "linux", target_os = "android"))]
#[expect(unsafe_code, reason = "neither Tokio nor socket2 wraps this call")]
pub(super) fn len(socket: c_int) -> u64 {
    let mut len: c_int = 0;
    // SAFETY: `TIOCOUTQ`, which tcp(7) calls `SIOCOUTQ`, writes one `c_int` through the pointer and
    // changes nothing else. A failure leaves `len` at 0.
    unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut len) };
    len.try_into().unwrap_or(0)
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) fn len(_socket: c_int) -> u64 {
    0
}
