//! Compiles the code in the README and the manual, as doc tests.
#![cfg(doctest)]

macro_rules! pages {
    ($($name:ident $file:literal)*) => {$(
        #[doc = include_str!($file)]
        mod $name {}
    )*};
}

pages! {
    readme "../README.md"
    acme "acme.md"
    certificates "certificates.md"
    clients "clients.md"
    ecosystem "ecosystem.md"
    ech "ech.md"
    fleet "fleet.md"
    hyper "hyper.md"
    listener "listener.md"
    private_pki "private-pki.md"
    psk_and_early_data "psk-and-early-data.md"
    resumption "resumption.md"
    servers "servers.md"
    stream "stream.md"
    troubleshooting "troubleshooting.md"
}
