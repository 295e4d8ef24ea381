//! One test for each fault that BoringSSL's protocol suite found. The suite itself runs outside
//! CI: see README.md.

mod certificate_types;
mod verifier_alerts;
