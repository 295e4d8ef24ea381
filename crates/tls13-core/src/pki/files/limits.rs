//! What one file may cost. docs/reference/key-files.md lists the same figures.

/// Bytes in a file. A system's bundle of roots is under 1 MiB; CRLs reach tens of MiB.
pub(super) const MAX_FILE_SIZE: usize = 128 << 20;

/// Levels of bags in bags, and of strings in pieces. asn1-rs limits indefinite lengths to 50 levels.
#[cfg(feature = "encrypted-keys")]
pub(super) const MAX_DEPTH: usize = 24;

/// Objects in a file. A system's bundle has about 150; each costs memory beyond its own bytes.
pub(super) const MAX_OBJECTS: usize = 100_000;

/// Damaged entries in a bundle of roots. Each costs a line in the log, and a count of the file's lines.
pub(super) const MAX_SKIPPED: usize = 32;

/// Password iterations, summed over a file: seconds of work. NSS writes 3 times 600,000.
#[cfg(feature = "encrypted-keys")]
pub(super) const MAX_ITERATIONS: u64 = 10_000_000;

/// scrypt's N × r × p, summed over a file: at most 256 MiB. OpenSSL writes 2^17.
#[cfg(feature = "encrypted-keys")]
pub(super) const MAX_SCRYPT_COST: u64 = 1 << 21;

/// A smaller N counts as this, since the hashing around scrypt's core grows with r × p alone.
#[cfg(feature = "encrypted-keys")]
pub(super) const MIN_COUNTED_SCRYPT_N: u64 = 1024;

/// Bytes in a salt, which is hashed again for each block of output. Tools write 8 to 64.
#[cfg(feature = "encrypted-keys")]
pub(super) const MAX_SALT_LEN: usize = 1024;
