//! What is verified, and what is sent.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::VERIFICATIONS;
use super::harness::Harness;
use crate::lockstep::{Chain, Lockstep, Message, Paper, Payload};
use crate::{
    Certificate, FaultKind, Kind, MemberId, MemberSet, Position, ProtocolKind, Signature, Value, codec,
};

/// Spoils the last signature, so that all the others are verified before it.
fn spoil(certificate: &mut Certificate) {
    let mut signatures = certificate.signatures().to_vec();
    signatures.last_mut().unwrap().1 = Signature([7; 64]);
    *certificate = signatures.into_iter().collect();
}

/// Frames are lost, so that members need forwarded certificates, and many of those are spoiled.
fn rough_run(seed: u64) -> Harness {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut harness = Harness::offering(ProtocolKind::DoublingAuth, 13, &[]);
    (0..13).for_each(|member| harness.propose(member, ["a", "a", "b"][member % 3]));
    harness.run(|(_, _, message)| {
        let Message::Frame { payload: Some(payload), .. } = message else { return true };
        match (rng.next_u32() % 8, std::sync::Arc::make_mut(payload)) {
            (_, Payload::Prediction(_) | Payload::Election(_)) => {}
            (0, _) => return false,
            (1 | 2, Payload::Echoes(_, it) | Payload::Confirmation(.., it) | Payload::Plurality(_, it)) => {
                spoil(it)
            }
            (1 | 2, Payload::Chains { certificates, .. }) => spoil(&mut certificates[0].1),
            _ => {}
        }
        true
    });
    harness
}

#[test]
fn no_member_verifies_a_signature_twice() {
    let mut kinds = std::collections::BTreeSet::new();
    for seed in 0..10 {
        VERIFICATIONS.take();
        rough_run(seed);
        for ((by, signer, statement, _), count) in VERIFICATIONS.take() {
            assert_eq!(count, 1, "seed {seed}: member {by} verified {statement:?} of member {signer}");
            kinds.insert(statement.kind);
        }
    }
    let every =
        [Kind::Ready, Kind::Outcome, Kind::Echo, Kind::Vote, Kind::Confirm, Kind::Committee, Kind::Chain];
    assert!(kinds.into_iter().eq(every));
}

#[test]
fn a_message_has_each_certificate_once_however_many_chains_need_it() {
    let mut harness = Harness::offering(ProtocolKind::DoublingAuth, 7, &[]);
    for member in &mut harness.members {
        member.machine = Lockstep::networked(member.context.clone(), Paper::new().with_first_guess(1));
    }
    (0..7).for_each(|member| harness.propose(member, "a"));
    harness.flush(|_| true);
    let mut shared = 0;
    for message in harness.members.iter().flat_map(|member| &member.sent) {
        assert_eq!(codec::decode(&codec::encode(message)).as_ref(), Ok(message));
        let Message::Frame { payload: Some(payload), .. } = message else { continue };
        let Payload::Chains { chains, certificates } = &**payload else { continue };
        let links: Vec<MemberId> = chains.iter().flat_map(|chain| &chain.links).map(|link| link.0).collect();
        let signers: MemberSet = links.iter().copied().collect();
        assert!(certificates.iter().map(|(member, _)| *member).eq(signers.iter()));
        shared += links.len() - signers.len();
    }
    assert!(shared > 0);
}

#[test]
fn surplus_chains_are_refused_before_any_of_them_is_verified() {
    for protocol in [ProtocolKind::Doubling, ProtocolKind::DoublingAuth] {
        let mut harness = Harness::offering(protocol, 4, &[]);
        for member in &mut harness.members {
            let context = member.context.clone().with_validity(std::sync::Arc::new(|value| {
                assert_eq!(value, b"a");
                true
            }));
            member.machine = Lockstep::networked(context, Paper::new());
        }
        VERIFICATIONS.take();
        let key = harness.members[3].context.clone();
        let chains =
            ["x", "y", "z"].map(|value| Chain::start(&key, Position::default(), value.into())).to_vec();
        let surplus = Payload::Chains { chains, certificates: vec![(key.me(), Certificate::default())] };
        (0..4).for_each(|member| harness.propose(member, "a"));
        harness.run(|(from, _, message)| {
            if let (3, Message::Frame { round, .. }) = (from.0, &message) {
                *message = Message::frame(*round, surplus.clone());
            }
            true
        });
        assert_eq!(harness.decisions(), "a a a a");
        assert!(harness.members[0].faults.iter().all(|fault| fault.kind == FaultKind::Malformed));
        let verified = VERIFICATIONS.take();
        assert!(
            !verified.keys().any(|(_, signer, statement, _)| signer.0 == 3 && statement.kind == Kind::Chain)
        );
    }
}

#[test]
fn a_flood_of_empty_chains_is_refused_while_it_is_decoded() {
    let chains = vec![Chain { value: Value::from(""), links: Vec::new() }; 10_000];
    let bytes = codec::encode(&Payload::Chains { chains, certificates: Vec::new() });
    assert!(codec::decode::<Payload>(&bytes).is_err());
}
