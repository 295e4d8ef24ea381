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
    clients "clients.md"
    fleet "fleet.md"
    servers "servers.md"
    troubleshooting "troubleshooting.md"
}
