//! What one file may cost. docs/key-files.md lists the same figures.

/// Bytes in a file. A system's bundle of roots is under 1 MiB; CRLs reach tens of MiB.
pub(super) const MAX_FILE_SIZE: usize = 128 << 20;

/// Levels of BER values whose end can be found only by walking them. PKCS#12 needs about 10.
pub(super) const MAX_DEPTH: usize = 24;
