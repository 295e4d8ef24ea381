use super::FollowedBy::{Data, Nothing};
use super::Update::{Reply, Request, Unrequested};
use super::*;

/// The updates that go out once the peer has sent so many `bytes` and `key_updates`.
fn due(policy: &mut KeyUpdatePolicy, followed: FollowedBy, peer: (u64, u64)) -> Vec<Update> {
    let peer = PeerProgress { bytes: peer.0, key_updates: peer.1 };
    let next = || policy.take_due(followed, peer).inspect(|_| policy.key_replaced(Timestamp(0)));
    std::iter::from_fn(next).collect()
}

#[test]
fn an_unused_key_is_replaced_again_only_ahead_of_data() {
    let mut policy = KeyUpdatePolicy::new(Timestamp(0));
    policy.application_asked(KeyUpdate::Ours);
    assert_eq!(due(&mut policy, Nothing, (0, 0)), [Unrequested]);
    policy.application_asked(KeyUpdate::Ours);
    assert_eq!(due(&mut policy, Nothing, (0, 0)), []);
    assert_eq!(due(&mut policy, Data, (0, 0)), [Unrequested]);
    assert!(!policy.is_waiting());
}

#[test]
fn a_second_request_needs_an_update_and_data_from_the_peer() {
    let mut policy = KeyUpdatePolicy::new(Timestamp(0));
    policy.application_asked(KeyUpdate::Both);
    assert_eq!(due(&mut policy, Nothing, (0, 0)), [Request]);
    policy.application_asked(KeyUpdate::Both);
    policy.application_asked(KeyUpdate::Ours);
    assert_eq!(due(&mut policy, Nothing, (1, 0)), []);
    assert_eq!(due(&mut policy, Nothing, (0, 1)), []);
    assert_eq!(due(&mut policy, Nothing, (1, 1)), [Request]);
}

#[test]
fn a_reply_stands_in_for_our_own_update_but_not_for_a_request() {
    for (which, sent) in [(KeyUpdate::Ours, &[Reply][..]), (KeyUpdate::Both, &[Reply, Request])] {
        let mut policy = KeyUpdatePolicy::new(Timestamp(0));
        policy.peer_asked();
        policy.peer_asked();
        policy.application_asked(which);
        assert_eq!(due(&mut policy, Data, (0, 2)), sent);
    }
}
