//! Paths: their faults, their alternatives and their cost.

use std::time::{Duration, SystemTime};

use tls13_testkit::ours;
use tls13_testkit::pki::rcgen::{
    BasicConstraints, CertificateParams, DnType, GeneralSubtree, IsCa, Issuer, KeyPair,
    NameConstraints,
};
use tls13_testkit::pki::{Ca, Credential, ExtendedKeyUsagePurpose, KeyType, KeyUsagePurpose, Spec};
use tokio_tls13::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use tokio_tls13::{Alert, CertificateError, ClientAuth, Identity, Roots};

use super::{BOTH_ROLES, Peer, assert_refused, full, leaf, trusting, verdict, verdict_at};

const BAD: Alert = Alert::BAD_CERTIFICATE;

#[tokio::test]
async fn a_chain_of_each_key_type_is_accepted() {
    for key in KeyType::CLASSICAL {
        let ca = Ca::root(Spec::ca("Root").key(key));
        let credential = ca.issue_ca(Spec::ca("Middle").key(key)).issue(leaf().key(key));
        assert_eq!(verdict(&trusting(&ca), &credential, Peer::Client).await, Ok(()), "{key:?}");
    }
    for key in KeyType::ML_DSA {
        let ca = Ca::root(Spec::ca("Root").key(key));
        assert_eq!(
            verdict(&trusting(&ca), &ca.issue(leaf()), Peer::Client).await,
            Ok(()),
            "{key:?}"
        );
    }
}

#[tokio::test]
async fn each_fault_in_a_path_names_its_certificate_and_gets_its_alert() {
    let ca = Ca::root(Spec::ca("Root"));
    let under = |middle: Spec| ca.issue_ca(middle).issue(leaf());
    let middle = || Spec::ca("Middle");
    let last = middle().edit(|params| params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0)));
    let signing = [ExtendedKeyUsagePurpose::CodeSigning];
    let no_key_id = leaf().edit(|params| params.use_authority_key_identifier_extension = false);
    let (expired, unknown) = (Alert::CERTIFICATE_EXPIRED, Alert::UNKNOWN_CA);
    let unsupported = Alert::UNSUPPORTED_CERTIFICATE;
    for (credential, refusal) in [
        (ca.issue(leaf().expired()), ("Expired", expired, "\"CN=localhost\" expired on 20")),
        (under(middle().expired()), ("Expired", expired, "\"CN=Middle\" expired")),
        (
            under(middle().not_yet_valid()),
            ("NotYetValid", expired, "\"CN=Middle\" is not valid until"),
        ),
        (
            Ca::root(Spec::ca("Other\n")).issue(leaf()),
            ("UnknownIssuer", unknown, "issuer \"CN=Other\\n\""),
        ),
        (Credential::self_signed(leaf()), ("UnknownIssuer", unknown, "self-signed")),
        (Ca::root(Spec::ca("Root")).issue(leaf()), ("BadSignature", BAD, "made anew")),
        (Ca::root(Spec::ca("Root")).issue(no_key_id), ("BadSignature", BAD, "\"CN=localhost\"")),
        (
            under(middle().edit(|p| p.is_ca = IsCa::ExplicitNoCa)),
            ("InvalidChain", BAD, "not marked CA:TRUE"),
        ),
        (
            under(middle().key_usages(&[KeyUsagePurpose::CrlSign])),
            ("InvalidChain", BAD, "keyCertSign"),
        ),
        (
            ca.issue_ca(last).intermediate().issue(leaf()),
            ("InvalidChain", BAD, "\"CN=Middle\" has more"),
        ),
        (
            ca.issue(leaf().purposes(&signing)),
            ("WrongPurpose", unsupported, "Extended Key Usage of the certificate \"CN=localhost\""),
        ),
        (under(middle().purposes(&signing)), ("WrongPurpose", unsupported, "\"CN=Middle\"")),
    ] {
        for peer in BOTH_ROLES {
            assert_refused(verdict(&trusting(&ca), &credential, peer).await, refusal);
        }
    }
    let refusal = ("WrongPurpose", unsupported, "clientAuth");
    assert_refused(verdict(&trusting(&ca), &ca.server(), Peer::Client).await, refusal);
}

#[tokio::test]
async fn a_certificate_is_valid_in_its_first_and_its_last_second() {
    let (ca, second) = (Ca::new(), Duration::from_secs(1));
    let first = SystemTime::now();
    let last = first + 10 * second;
    let identity = ours::identity(&ca.issue(leaf().valid(first, last)));
    for (now, is_valid) in
        [(first - second, false), (first, true), (last, true), (last + second, false)]
    {
        let outcome = verdict_at(now, &trusting(&ca), identity.clone(), Peer::Client).await;
        assert_eq!(outcome.is_ok(), is_valid, "{outcome:?}");
    }
}

#[tokio::test]
async fn a_server_must_have_the_name_or_address_in_its_alternative_names() {
    let ca = Ca::new();
    let spec = Spec::server(&["*.a.test", "b*.c.test", "10.0.0.1", "::1"]);
    let server = ca.issue(spec.edit(|p| p.distinguished_name.push(DnType::CommonName, "cn.test")));
    for name in ["x.a.test", "x_y.a.test", "X.A.test.", "10.0.0.1", "::1"] {
        assert_eq!(verdict(&trusting(&ca), &server, Peer::Server(name)).await, Ok(()), "{name}");
    }
    for name in ["a.test", "x.y.a.test", "bb.c.test", "cn.test", "10.0.0.2", "::2"] {
        assert_refused(
            verdict(&trusting(&ca), &server, Peer::Server(name)).await,
            ("WrongName", BAD, name),
        );
    }
}

#[tokio::test]
async fn a_root_may_be_an_intermediate_but_a_leaf_vouches_only_for_itself() {
    let (ca, peer) = (Ca::new(), Peer::Client);
    let middle = ca.intermediate();
    assert_eq!(verdict(&trusting(&middle), &middle.issue(leaf()), peer).await, Ok(()));
    assert!(verdict(&trusting(&middle), &ca.issue(leaf()), peer).await.is_err());

    let only = |credential: &Credential| full(Roots::from_der([credential.cert_der()]).unwrap());
    let (own, issued) = (Credential::self_signed(leaf()), ca.issue(leaf()));
    assert_eq!(verdict(&only(&own), &own, peer).await, Ok(()));
    assert!(verdict(&only(&own), &Credential::self_signed(leaf()), peer).await.is_err());
    let refusal = ("RootAsLeaf", BAD, "is itself among the roots");
    assert_refused(verdict(&only(&issued), &issued, peer).await, refusal);

    let no_ca = Ca::root(Spec::ca("Leaf").edit(|params| params.is_ca = IsCa::ExplicitNoCa));
    let outcome = verdict(&trusting(&no_ca), &no_ca.issue(leaf()), peer).await;
    assert_refused(outcome, ("InvalidChain", BAD, "may not issue"));
}

#[tokio::test]
async fn a_path_length_holds_around_self_issued_certificates() {
    let limited = |name, limit| {
        Spec::ca(name).edit(|p| p.is_ca = IsCa::Ca(BasicConstraints::Constrained(limit)))
    };
    for limit in [0, 1] {
        let (free, bound) = (Ca::new(), Ca::root(limited("Last", limit)));
        let sub = free.issue_ca(limited("Last", limit)).issue_ca(Spec::ca("S"));
        let rollover = free.issue_ca(Spec::ca("Last")).issue_ca(limited("Last", limit));
        for (root, credential) in [
            (&free, sub.issue(Spec::client("S"))),
            (&free, rollover.intermediate().issue(leaf())),
            (&bound, bound.intermediate().issue(leaf())),
        ] {
            let outcome = verdict(&trusting(root), &credential, Peer::Client).await;
            let words = "\"CN=Last\" has more intermediates below it than the 0 that";
            match limit {
                0 => assert_refused(outcome, ("InvalidChain", BAD, words)),
                _ => assert_eq!(outcome, Ok(())),
            }
        }
    }
    // A self-issued intermediate does not count against a limit.
    let root = Ca::new();
    let rollover = root.issue_ca(limited("Last", 0)).issue_ca(Spec::ca("Last"));
    assert_eq!(verdict(&trusting(&root), &rollover.issue(leaf()), Peer::Client).await, Ok(()));
}

#[tokio::test]
async fn a_containers_name_below_dns_constraints_needs_this_verifier() {
    let ca = Ca::new();
    let constraints = NameConstraints {
        permitted_subtrees: Vec::new(),
        excluded_subtrees: vec![GeneralSubtree::DnsName("other.test".into())],
    };
    let middle = ca.issue_ca(Spec::ca("Middle").edit(|p| p.name_constraints = Some(constraints)));
    for name in ["123456789012", "web.1", "a-.test"] {
        let server = middle.issue(Spec::server(&[name]).purposes(&[]));
        assert_eq!(verdict(&trusting(&ca), &server, Peer::Server(name)).await, Ok(()), "{name}");

        let connector = ours::client(&ca).identity(ours::identity(&server)).build().unwrap();
        let default = ours::server(&ca).roots(ours::roots(&ca)).client_auth(ClientAuth::Required);
        let error =
            ours::error_of(ours::try_connect(&connector, &default.build().unwrap()).await.1);
        assert!(error.to_string().contains("name constraints cannot be applied"), "{error}");
    }
}

#[tokio::test]
async fn a_path_may_have_six_intermediates() {
    let root = Ca::new();
    let sixth = (0..6).fold(root.clone(), |ca, _| ca.intermediate());
    assert_eq!(verdict(&trusting(&root), &sixth.issue(leaf()), Peer::Client).await, Ok(()));
    let outcome =
        verdict(&trusting(&root), &sixth.intermediate().issue(leaf()), Peer::Client).await;
    assert_refused(
        outcome,
        (
            "InvalidChain",
            BAD,
            "localhost\" has a chain that is too complex to check: it has more than 6",
        ),
    );
}

#[tokio::test]
async fn names_times_constraints_may_come_to_250_000() {
    let ca = Ca::new();
    let constraints = NameConstraints {
        permitted_subtrees: Vec::new(),
        excluded_subtrees: (0..500).map(|n| GeneralSubtree::DnsName(format!("{n}.x"))).collect(),
    };
    let middle = ca.issue_ca(Spec::ca("Middle").edit(|p| p.name_constraints = Some(constraints)));
    let with_names = |count| middle.issue(Spec::server(&vec!["localhost"; count]));
    let peer = Peer::Server("localhost");
    // The subject counts as one name.
    assert_eq!(verdict(&trusting(&ca), &with_names(499), peer).await, Ok(()));
    let outcome = verdict(&trusting(&ca), &with_names(500), peer).await;
    assert_refused(outcome, ("InvalidChain", BAD, "too many names"));
}

/// A name and a key, for which several issuers can each make a certificate.
struct Entity(CertificateParams, KeyPair);

impl Entity {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(params, KeyPair::generate().unwrap())
    }

    fn by(&self, issuer: &Self) -> CertificateDer<'static> {
        self.0.signed_by(&self.1, &Issuer::from_params(&issuer.0, &issuer.1)).unwrap().into()
    }

    async fn presents(
        &self,
        chain: Vec<CertificateDer<'static>>,
        root: &Self,
    ) -> Result<(), CertificateError> {
        let key = PrivatePkcs8KeyDer::from(self.1.serialize_der());
        let identity = Identity::from_der(chain, key.into()).unwrap();
        let roots = full(Roots::from_der([root.by(root)]).unwrap());
        verdict_at(SystemTime::now(), &roots, identity, Peer::Client).await
    }
}

#[tokio::test]
async fn a_cross_signed_intermediate_is_accepted_under_either_root() {
    let [old, new, middle, client] = ["Old", "New", "Middle", "client"].map(Entity::new);
    let chain = vec![client.by(&middle), middle.by(&old), middle.by(&new)];
    for root in [&old, &new] {
        assert_eq!(client.presents(chain.clone(), root).await, Ok(()));
    }
}

#[tokio::test]
async fn a_tangle_of_names_or_of_false_paths_is_cut_short() {
    let [root, false_root, middle, client] = ["Root", "Root", "Middle", "client"].map(Entity::new);
    let mut tangle = vec![client.by(&middle)];
    tangle.extend((0..6).map(|_| Entity::new("Middle").by(&middle)));
    assert_refused(client.presents(tangle, &root).await, ("InvalidChain", BAD, "too many ways"));

    // Each path has two signatures.
    for (paths, refusal) in
        [(50, ("BadSignature", BAD, "Middle")), (51, ("InvalidChain", BAD, "too many signatures"))]
    {
        let mut chain = vec![client.by(&middle)];
        chain.extend((0..paths).map(|_| Entity::new("Middle").by(&false_root)));
        assert_refused(client.presents(chain, &root).await, refusal);
    }
}

#[tokio::test]
async fn damage_to_any_byte_of_an_intermediate_is_refused() {
    let ca = Ca::new();
    let (roots, credential) = (trusting(&ca), ca.intermediate().issue(leaf()));
    let [own, middle] = &credential.chain_der()[..] else { panic!("two certificates") };
    let mut tried = 0;
    for position in 0..middle.len() {
        let mut damaged = middle.to_vec();
        damaged[position] ^= 0x04;
        // Our own end will not send what it cannot parse.
        let Ok(identity) =
            Identity::from_der(vec![own.clone(), damaged.into()], credential.key_der())
        else {
            continue;
        };
        let outcome =
            verdict_at(SystemTime::now(), &roots, identity, Peer::Server("localhost")).await;
        assert!(outcome.is_err(), "byte {position}");
        tried += 1;
    }
    assert!(tried > middle.len() / 2);
}
