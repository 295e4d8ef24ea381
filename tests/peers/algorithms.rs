//! Every suite, group and signature scheme that a peer shares with this build.

use tls13_testkit::ours::roots;
use tokio_tls13::{Builder, CipherSuite, ClientAuth, Group, Info, SignatureScheme};

use crate::files::{Pki, bare_server};
use crate::programs::Peer;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Case {
    suite: CipherSuite,
    group: Group,
    /// Both ends sign with it.
    scheme: SignatureScheme,
}

impl Case {
    /// The three are independent, so each needs to appear only once.
    fn covering(peer: Peer) -> impl Iterator<Item = Self> {
        let (suites, groups, schemes) = (peer.suites(), peer.groups(), peer.schemes());
        (0..suites.len().max(groups.len()).max(schemes.len())).map(move |index| Self {
            suite: suites[index % suites.len()],
            group: groups[index % groups.len()],
            scheme: schemes[index % schemes.len()],
        })
    }

    fn only<Role, Output>(self, builder: Builder<Role, Output>) -> Builder<Role, Output> {
        println!("{self:?}");
        builder
            .cipher_suites([self.suite])
            .groups([self.group])
            .signature_schemes([self.scheme])
            // The root signs with the first, but JSSE also picks its key from this list.
            .certificate_signature_schemes([SignatureScheme::EcdsaSecp256r1Sha256, self.scheme])
    }

    fn of(info: &Info) -> Self {
        let (group, scheme) = (info.group().unwrap(), info.peer_signature_scheme().unwrap());
        Self { suite: info.cipher_suite(), group, scheme }
    }
}

against!(our_server_negotiates_each_algorithm: all);
async fn our_server_negotiates_each_algorithm(peer: Peer) {
    let pki = Pki::new();
    for case in Case::covering(peer) {
        let files = pki.signing_with(case.scheme).await;
        let ours = case.only(bare_server()).identity(files.identity());
        let acceptor = ours.client_auth(ClientAuth::Required).roots(roots(&pki.ca)).build();
        let groups = [case.group];
        let mut client = peer.with(&pki).groups(&groups).presenting(&files).client().await;
        let tls = client.served_by(&acceptor.unwrap()).await;
        assert_eq!(Case::of(tls.info()), case);
        client.process.assert_prints(&peer.report_of_suite(case.suite)).await;
    }
}

against!(our_client_negotiates_each_algorithm: all);
async fn our_client_negotiates_each_algorithm(peer: Peer) {
    let pki = Pki::new();
    for case in Case::covering(peer) {
        let files = pki.signing_with(case.scheme).await;
        let connector = case.only(pki.our_client()).identity(files.identity()).build().unwrap();
        let mut server = peer.with(&pki).presenting(&files).requiring_certificate().server().await;
        let tls = server.serve(&connector).await;
        assert_eq!(Case::of(tls.info()), case);
        server.process.assert_prints(&peer.report_of_suite(case.suite)).await;
        server.process.assert_prints(&peer.report_of_client("localhost")).await;
    }
}
