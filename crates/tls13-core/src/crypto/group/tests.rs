use aws_lc_rs::kem::{DecapsulationKey, ML_KEM_768, ML_KEM_1024};

use super::{Group, KeyShare, respond_to_share};
use crate::crypto::test_hex::hex;
use crate::crypto::{AwsLc, CryptoError, SharedSecret};

fn offer(group: Group) -> KeyShare {
    KeyShare::for_hello([group], &AwsLc).unwrap().remove(0)
}

fn respond(group: Group, share: &[u8]) -> Result<(Vec<u8>, SharedSecret), CryptoError> {
    respond_to_share(group, share, &AwsLc)
}

fn assert_both_roles_refuse(group: Group, share: &[u8]) {
    assert!(respond(group, share).is_err(), "{group} server took {share:02x?}");
    let client = offer(group);
    assert!(client.complete(share).is_err(), "{group} client took {share:02x?}");
}

#[test]
fn groups_are_found_by_their_codes() {
    for &group in Group::ALL {
        assert_eq!(Group::from_code(group.code()), Some(group));
        assert_eq!(group.is_post_quantum(), group.to_string().contains("MLKEM"));
    }
    assert_eq!(Group::from_code(0x0a0a), None);
    assert!(Group::ALL.starts_with(Group::DEFAULT));
}

#[test]
fn every_group_agrees_with_fresh_keys_across_threads() {
    for &group in Group::ALL {
        let client = offer(group);
        assert_eq!(client.group(), group);
        assert_ne!(client.public(), offer(group).public());
        let (share, secret) = std::thread::scope(|scope| {
            scope.spawn(|| respond(group, client.public())).join().unwrap().unwrap()
        });
        assert_eq!(client.complete(&share).unwrap().expose(), secret.expose());
    }
}

#[test]
fn shares_of_the_wrong_length_are_refused() {
    let resized = |share: &[u8]| {
        let (shorter, longer) = (share[..share.len() - 1].to_vec(), [share, &[0]].concat());
        [Vec::new(), share[1..].to_vec(), shorter, longer, [&[0], share].concat()]
    };
    for &group in Group::ALL {
        let client = offer(group);
        for share in resized(client.public()) {
            assert!(respond(group, &share).is_err(), "{group} {}", share.len());
        }
        for share in resized(&respond(group, client.public()).unwrap().0) {
            let client = offer(group);
            assert!(client.complete(&share).is_err(), "{group} {}", share.len());
        }
    }
}

#[test]
fn x25519_points_of_small_order_are_refused() {
    for point in [
        "0000000000000000000000000000000000000000000000000000000000000000",
        "0100000000000000000000000000000000000000000000000000000000000000",
        "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
        "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
        "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    ] {
        assert_both_roles_refuse(Group::X25519, &hex(point));
    }
}

#[test]
fn a_der_public_key_is_refused() {
    let share = offer(Group::X25519);
    let der = [&hex("302a300506032b656e032100"), share.public()].concat();
    assert_both_roles_refuse(Group::X25519, &der);
}

#[test]
fn nist_points_must_be_uncompressed_and_on_the_curve() {
    for group in [Group::Secp256r1, Group::Secp384r1, Group::Secp521r1] {
        let point = offer(group).public().to_vec();
        let (coordinates, parity) = (&point[1..], point[point.len() - 1] & 1);
        let compressed = [&[2 + parity], &coordinates[..coordinates.len() / 2]].concat();
        let hybrid_form = [&[6 + parity], coordinates].concat();
        let zeros = [vec![4], vec![0; coordinates.len()]].concat();
        let infinity = vec![0];
        let mut off_curve = point.clone();
        *off_curve.last_mut().unwrap() ^= 1;
        for share in [compressed, hybrid_form, zeros, infinity, off_curve] {
            assert_both_roles_refuse(group, &share);
        }
    }
}

#[test]
fn hybrids_put_their_halves_in_the_specified_order() {
    for (group, curve, kem, kem_first) in [
        (Group::X25519MlKem768, Group::X25519, &ML_KEM_768, true),
        (Group::Secp256r1MlKem768, Group::Secp256r1, &ML_KEM_768, false),
        (Group::Secp384r1MlKem1024, Group::Secp384r1, &ML_KEM_1024, false),
    ] {
        let join = |curve: &[u8], kem: &[u8]| {
            if kem_first { [kem, curve].concat() } else { [curve, kem].concat() }
        };
        let curve_key = offer(curve);
        let kem_key = DecapsulationKey::generate(kem).unwrap();
        let kem_public = kem_key.encapsulation_key().unwrap().key_bytes().unwrap();
        let (share, secret) =
            respond(group, &join(curve_key.public(), kem_public.as_ref())).unwrap();

        let point_len = curve_key.public().len();
        let (first, second) =
            share.split_at(if kem_first { share.len() - point_len } else { point_len });
        let (point, ciphertext) = if kem_first { (second, first) } else { (first, second) };
        let curve_secret = curve_key.complete(point).unwrap();
        let kem_secret = kem_key.decapsulate(ciphertext.into()).unwrap();
        assert_eq!(secret.expose(), join(curve_secret.expose(), kem_secret.as_ref()));
    }
}

#[test]
fn an_ml_kem_key_with_an_unreduced_coefficient_is_refused() {
    for (group, kem_start) in
        [(Group::X25519MlKem768, 0), (Group::MlKem1024, 0), (Group::Secp384r1MlKem1024, 97)]
    {
        let mut share = offer(group).public().to_vec();
        // The first 12-bit coefficient becomes the modulus, 3329.
        share[kem_start..][..3].copy_from_slice(&[0x01, 0x0d, 0x00]);
        assert!(respond(group, &share).is_err());
        share[kem_start] = 0;
        assert!(respond(group, &share).is_ok());
    }
}

#[test]
fn a_hybrid_with_a_bad_curve_half_is_refused() {
    let group = Group::X25519MlKem768;
    let client = offer(group);
    let (server_share, _) = respond(group, client.public()).unwrap();
    let with_zero_point = |share: &[u8]| [&share[..share.len() - 32], &[0; 32]].concat();
    assert!(respond(group, &with_zero_point(client.public())).is_err());
    assert!(client.complete(&with_zero_point(&server_share)).is_err());
}

#[test]
fn the_shares_of_a_hello_have_one_key_for_each_curve_and_any_of_them_can_be_chosen() {
    use Group::*;
    let groups = [X25519MlKem768, X25519, Secp256r1, Secp256r1MlKem768, Secp384r1];
    for chosen in 0..groups.len() {
        let mut shares = KeyShare::for_hello(groups, &AwsLc).unwrap();
        assert!(shares[0].public().ends_with(shares[1].public()));
        assert!(shares[3].public().starts_with(shares[2].public()));
        let share = shares.swap_remove(chosen);
        let (answer, secret) = respond(groups[chosen], share.public()).unwrap();
        assert_eq!(share.complete(&answer).unwrap().expose(), secret.expose());
    }
}
