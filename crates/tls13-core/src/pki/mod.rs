//! Identities, roots, verification and key files.
