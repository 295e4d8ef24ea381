//! Key shares (section 4.2.8).

use tokio_tls13::Group;

use crate::prelude::*;

const INVALID: Refusal = illegal("invalid key share");

/// The lengths of a client's share and of a server's.
fn share_lengths(group: Group) -> [usize; 2] {
    match group.code() {
        group::X25519 => [32; 2],
        group::X448 => [56; 2],
        group::P256 => [65; 2],
        group::P384 => [97; 2],
        group::P521 => [133; 2],
        group::X25519_MLKEM768 => [1184 + 32, 1088 + 32],
        group::P256_MLKEM768 => [65 + 1184, 65 + 1088],
        group::P384_MLKEM1024 => [97 + 1568; 2],
        0x0202 => [1568; 2],
        code => [[256, 384, 512, 768, 1024][usize::from(code - group::FFDHE2048)]; 2],
    }
}

async fn server_refuses(group: Group, share: &[u8]) {
    let scene = server_with(Full, |b| b.groups([group])).peer(|s| s.groups = vec![group.code()]);
    let shares = body::key_shares(&[(group.code(), share.into())]);
    scene.refuses(CLIENT_HELLO, set(ext::KEY_SHARE, shares), INVALID).await;
}

async fn client_refuses(group: Group, share: &[u8]) {
    let mut trial = client_with(Full, |b| b.groups([group])).open();
    trial.peer.recv_flight().await.unwrap();
    let mut hello = trial.peer.make_server_hello();
    hello.extensions().set(ext::KEY_SHARE, body::key_share(group.code(), share));
    trial.peer.queue(hello);
    trial.expect_refusal(INVALID).await;
}

async fn both_refuse(group: Group, share: &[u8]) {
    server_refuses(group, share).await;
    client_refuses(group, share).await;
}

#[tokio::test(start_paused = true)]
async fn a_share_of_zeros_or_of_the_wrong_length_is_refused_in_every_group() {
    for &group in Group::ALL {
        let [client_len, server_len] = share_lengths(group);
        for (fill, extra) in [(0, 0), (4, 1), (4, -1)] {
            // Zeros are a valid key and a valid ciphertext for ML-KEM alone.
            if group == Group::MlKem1024 && extra == 0 {
                continue;
            }
            server_refuses(group, &vec![fill; client_len.strict_add_signed(extra)]).await;
            client_refuses(group, &vec![fill; server_len.strict_add_signed(extra)]).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_point_that_is_off_the_curve_or_not_uncompressed_is_refused() {
    for group in [Group::Secp256r1, Group::Secp384r1, Group::Secp521r1] {
        let point = Peer::client(()).key_share(group.code());
        let (coordinates, parity) = (&point[1..], point.last().unwrap() & 1);
        let mut off_curve = point.clone();
        *off_curve.last_mut().unwrap() ^= 1;
        let out_of_range = [vec![4], vec![0xff; coordinates.len()]].concat();
        let compressed = [&[2 + parity], &coordinates[..coordinates.len() / 2]].concat();
        let hybrid_form = [&[6 + parity], coordinates].concat();
        let infinity = vec![0];
        for share in [off_curve, out_of_range, compressed, hybrid_form, infinity] {
            both_refuse(group, &share).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_x25519_point_of_small_order_is_refused() {
    let one = [&[1][..], &[0; 31]].concat();
    let minus_one = [&[0xec][..], &[0xff; 30], &[0x7f]].concat();
    both_refuse(Group::X25519, &one).await;
    both_refuse(Group::X25519, &minus_one).await;
}

#[tokio::test(start_paused = true)]
async fn an_mlkem_key_that_is_out_of_range_is_refused() {
    server_refuses(Group::X25519MlKem768, &[&[0xff; 1184][..], &[9; 32]].concat()).await;
}

#[cfg(feature = "all-algorithms")]
#[tokio::test(start_paused = true)]
async fn a_finite_field_value_out_of_range_is_refused() {
    both_refuse(Group::Ffdhe2048, &[&[0; 255][..], &[1]].concat()).await;
    both_refuse(Group::Ffdhe2048, &[0xff; 256]).await;
}

#[tokio::test(start_paused = true)]
async fn server_refuses_a_repeated_or_unlisted_share() {
    server(Full).peer(|s| s.shares = vec![group::X25519; 2]).fails(illegal("two key shares")).await;
    server(Full).peer(|s| s.groups = vec![group::P256]).fails(illegal("does not list")).await;
}

#[tokio::test(start_paused = true)]
async fn client_refuses_a_share_for_a_group_that_it_sent_none_for() {
    for group in [group::P256, ext::GREASE] {
        client(Full)
            .refuses(
                SERVER_HELLO,
                set(ext::KEY_SHARE, body::key_share(group, &[9; 32])),
                illegal("group"),
            )
            .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_may_reuse_its_share() {
    for scene in both(Full) {
        let (mut first, mut second) = (scene.connected().await.peer, scene.open());
        let share = first.key_share(group::X25519);
        second.peer.reuse_key_shares_of(first);
        assert_eq!(second.completes().await.peer.key_share(group::X25519), share);
    }
}
