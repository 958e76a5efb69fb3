//! Each check on a peer's message: a bad one is silence plus a fault.

use std::sync::Arc;

use portent_core::fast::{Basis, Evidence, FUTURE_PHASES, Fast, Message, Proposal, SuspectList};
use portent_core::{
    Claim, Cluster, Context, Error, FaultKind, Instance, MemberId, Note, Phase, ProtocolKind, Record,
    Signature, Signing,
};

use crate::cast::{Cast, set};
use crate::network::{Network, ROUND};

const ME: u16 = 3;

fn alone() -> Network {
    Network::new(Cast::new(4), [ME])
}

fn faults(network: &Network) -> Vec<(u16, &'static str)> {
    network.members[&ME].faults.iter().map(|fault| (fault.member.0, fault.kind.name())).collect()
}

/// Whether a member in phase 2 prepares the proposal, or else the fault that it reports.
fn verdict(from: u16, proposal: Proposal) -> Result<(), &'static str> {
    let mut network = alone();
    for peer in [0, 1] {
        network.tell(peer, ME, network.cast.give_up(peer, 1, None));
    }
    network.tell(from, ME, Message::Propose(Arc::new(proposal)));
    network.run_until(ROUND);
    let prepared = network.members[&ME].sent.iter().any(|message| matches!(message, Message::Prepare(_)));
    match (prepared, &faults(&network)[..]) {
        (true, []) => Ok(()),
        (false, [(member, fault)]) if *member == from => Err(fault),
        other => panic!("{other:?}"),
    }
}

fn admitted(cast: &Cast, offers: &[(u16, &str)]) -> Basis {
    Basis::Admitted(offers.iter().map(|(member, value)| cast.cited_offer(*member, value)).collect())
}

fn plain_proposal(cast: &Cast, leader: u16) -> Proposal {
    let give_ups = (0..3).map(|member| cast.cited_give_up(member, 1, None)).collect();
    cast.proposal(leader, 2, "a", give_ups, admitted(cast, &[(0, "a"), (1, "a")]))
}

#[test]
fn a_proposal_needs_offers_that_admit_its_value() {
    let cast = Cast::new(4);
    let citing = |offers: &[(u16, &str)]| {
        let mut proposal = plain_proposal(&cast, 2);
        proposal.basis = admitted(&cast, offers);
        verdict(2, proposal)
    };
    assert_eq!(citing(&[(0, "a"), (1, "a")]), Ok(()));
    assert_eq!(citing(&[(0, "b"), (1, "c"), (2, "a")]), Ok(()));
    assert_eq!(citing(&[(0, "b"), (1, "b"), (2, "a")]), Err("unjustified"));
    assert_eq!(citing(&[(0, "b"), (1, "c"), (2, "d")]), Err("unjustified"));
    assert_eq!(citing(&[(2, "a")]), Err("unjustified"));
    assert_eq!(citing(&[(2, "a"), (2, "a")]), Err("bad_certificate"));
}

#[test]
fn a_proposal_follows_the_highest_lock() {
    let cast = Cast::new(4);
    let (old, new) = (cast.lock(&[0, 1, 2], 0, "old"), cast.lock(&[0, 1, 2], 1, "new"));
    let locks = [None, Some(old.clone()), Some(new.clone())];
    let give_ups: Vec<_> =
        (0..3).zip(locks).map(|(member, lock)| cast.cited_give_up(member, 1, lock)).collect();
    let proposing = |value, basis| verdict(2, cast.proposal(2, 2, value, give_ups.clone(), basis));
    assert_eq!(proposing("new", Basis::Locked(Phase(1), new.certificate.clone())), Ok(()));
    assert_eq!(proposing("old", Basis::Locked(Phase(0), old.certificate.clone())), Err("unjustified"));
    assert_eq!(proposing("old", Basis::Locked(Phase(1), old.certificate)), Err("bad_certificate"));
    assert_eq!(proposing("old", Basis::Locked(Phase(1), new.certificate)), Err("bad_certificate"));
    assert_eq!(
        proposing("a", Basis::Locked(Phase(1), cast.lock(&[1, 2], 1, "a").certificate)),
        Err("bad_certificate")
    );
    assert_eq!(proposing("a", admitted(&cast, &[(0, "a"), (1, "a")])), Err("unjustified"));
}

#[test]
fn a_proposal_needs_a_quorum_of_give_ups_as_they_were_signed() {
    let cast = Cast::new(4);
    let changed = |change: &dyn Fn(&mut Proposal)| {
        let mut proposal = plain_proposal(&cast, 2);
        change(&mut proposal);
        verdict(2, proposal)
    };
    assert_eq!(changed(&|proposal| proposal.give_ups[0] = cast.cited_give_up(0, 2, None)), Ok(()));
    assert_eq!(
        changed(&|proposal| proposal.give_ups[0] = cast.cited_give_up(0, 0, None)),
        Err("unjustified")
    );
    assert_eq!(changed(&|proposal| proposal.give_ups.truncate(2)), Err("bad_certificate"));
    assert_eq!(changed(&|proposal| proposal.give_ups[0] = proposal.give_ups[1]), Err("bad_certificate"));
    assert_eq!(changed(&|proposal| proposal.give_ups[0].member = MemberId(9)), Err("bad_certificate"));
    assert_eq!(changed(&|proposal| proposal.signature = Signature([0; 64])), Err("bad_signature"));
    let hide_a_lock = |proposal: &mut Proposal| {
        proposal.give_ups[0] = cast.cited_give_up(0, 1, Some(cast.lock(&[0, 1, 2], 0, "b")));
        proposal.give_ups[0].locked_in = None;
    };
    assert_eq!(changed(&hide_a_lock), Err("bad_certificate"));
}

#[test]
fn a_proposal_lies_within_the_reach_of_its_evidence() {
    let cast = Cast::new(7);
    let run = |position: u64, signers: &[u16]| {
        let give_ups = (0..5).map(|member| cast.cited_give_up(member, 0, None)).collect();
        let mut proposal =
            cast.proposal(2, 1, "a", give_ups, admitted(&cast, &[(0, "a"), (1, "a"), (2, "a")]));
        let lists = signers.iter().map(|signer| SuspectList::new(cast.context(*signer), set([1]))).collect();
        (proposal.position, proposal.evidence) = (position, Evidence::new(set([1]), lists));
        let mut network = Network::new(cast.clone(), [ME]);
        network.tell(2, ME, Message::Propose(Arc::new(proposal)));
        faults(&network)
    };
    assert_eq!(run(2, &[0, 2, 4, 5]), []);
    assert_eq!(run(2, &[0, 2, 4]), [(2, "unjustified")]);
    assert_eq!(run(2, &[0, 2, 4, 4]), [(2, "unjustified")]);
    assert_eq!(run(9, &[0, 2, 4, 5]), [(2, "unjustified")]);
    assert_eq!(run(1, &[0, 2, 4, 5]), [(2, "malformed")]);
}

#[test]
fn a_bad_give_up_is_silence_and_so_is_all_that_follows_it() {
    let cast = Cast::new(4);
    let mut padded = Arc::unwrap_or_clone(cast.give_up_suspecting(1, 0, None, set([])));
    padded.evidence.lists = vec![SuspectList::new(cast.context(1), set([0])); 3];
    for (bad, fault) in [
        (cast.give_up(1, 0, Some(cast.lock(&[1, 2], 0, "a"))), "bad_certificate"),
        (cast.give_up(1, 0, Some(cast.lock(&[0, 1, 2], 1, "a"))), "malformed"),
        (cast.give_up(2, 0, None), "malformed"),
        (Message::GiveUp(Arc::new(padded)), "unjustified"),
    ] {
        let mut network = alone();
        network.tell(0, ME, cast.give_up(0, 0, None));
        network.tell(1, ME, bad.clone());
        network.tell(1, ME, bad);
        assert_eq!(faults(&network), [(1, fault)]);
        assert_eq!(network.members[&ME].sent, []);
    }
}

#[test]
fn a_member_that_gave_up_votes_no_more_in_that_phase() {
    let mut network = Network::new(Cast::new(7), [ME]);
    let cast = network.cast.clone();
    (0..3).for_each(|peer| network.tell(peer, ME, cast.give_up(peer, 0, None)));
    for peer in [0, 1, 2, 4, 5, 6] {
        network.tell(peer, ME, cast.offer(peer, "a"));
        network.tell(peer, ME, cast.prepare(peer, 0, "a"));
    }
    assert!(matches!(network.members[&ME].sent[..], [Message::GiveUp(_)]));
}

#[test]
fn only_a_quorum_of_good_commits_in_one_phase_decides() {
    let mut network = Network::new(Cast::new(7), [ME]);
    let cast = network.cast.clone();
    network.tell(0, ME, cast.offer(0, "a"));
    network.tell(0, ME, cast.commit(1, 0, "a"));
    network.tell(6, ME, cast.commit(6, 1, "a"));
    for peer in [1, 1, 2, 4, 5] {
        network.tell(peer, ME, cast.commit(peer, 0, "a"));
    }
    assert_eq!((network.undecided(), faults(&network)), (vec![ME], vec![(0, "bad_signature")]));
    network.tell(6, ME, cast.commit(6, 0, "a"));
    assert_eq!(network.finish().0, "a");
}

#[test]
fn a_claim_needs_a_quorum_of_commits_for_its_value() {
    let cast = Cast::new(4);
    let elsewhere = Cast::of(4, Instance::agreement("elsewhere"));
    let commits = |signers: &[u16]| cast.certificate(signers, |member| cast.commit(member, 0, "a"));
    for (claim, holds) in [
        (Claim::new("a".into(), Phase(0), commits(&[0, 1, 2])), true),
        (Claim::new("a".into(), Phase(0), commits(&[0, 1])), false),
        (Claim::new("a".into(), Phase(0), commits(&[0, 1, 1])), false),
        (Claim::new("b".into(), Phase(0), commits(&[0, 1, 2])), false),
        (Claim::new("a".into(), Phase(1), commits(&[0, 1, 2])), false),
        (Claim::new("a".into(), Phase(0), cast.lock(&[0, 1, 2], 0, "a").certificate), false),
        (
            Claim::new(
                "a".into(),
                Phase(0),
                cast.certificate(&[0, 1, 2], |member| elsewhere.commit(member, 0, "a")),
            ),
            false,
        ),
    ] {
        let mut network = alone();
        network.tell(0, ME, Message::Decided(claim.clone()));
        assert_eq!(
            (network.undecided().is_empty(), faults(&network).is_empty()),
            (holds, holds),
            "{claim:?}"
        );
        assert_eq!(claim.verify(cast.context(0).scope()).is_ok(), holds);
    }
}

#[test]
fn conflicting_messages_convict_and_repeated_ones_do_not() {
    let cast = Cast::new(4);
    let proposal = |value| {
        let give_ups = (0..3).map(|member| cast.cited_give_up(member, 0, None)).collect();
        Message::Propose(Arc::new(cast.proposal(
            1,
            1,
            value,
            give_ups,
            admitted(&cast, &[(0, value), (2, value)]),
        )))
    };
    let certificate = cast.certificate(&[0, 1, 2], |member| cast.commit(member, 0, "b"));
    for (first, second) in [
        (cast.offer(1, "a"), cast.offer(1, "b")),
        (cast.prepare(1, 0, "a"), cast.prepare(1, 0, "b")),
        (cast.commit(1, 0, "a"), cast.commit(1, 0, "b")),
        (cast.give_up(1, 0, None), cast.give_up(1, 0, Some(cast.lock(&[0, 1, 2], 0, "a")))),
        (proposal("a"), proposal("b")),
        (cast.prepare(1, 0, "a"), cast.give_up(1, 0, Some(cast.lock(&[0, 1, 2], 0, "b")))),
        (cast.commit(1, 0, "a"), Message::Decided(Claim::new("b".into(), Phase(0), certificate))),
    ] {
        let mut network = alone();
        network.tell(1, ME, first.clone());
        network.tell(1, ME, first);
        assert_eq!(faults(&network), []);
        network.tell(1, ME, second);
        assert_eq!(faults(&network), [(1, "equivocation")]);
        let FaultKind::Equivocation(mut proof) = network.members[&ME].faults[0].kind.clone() else {
            unreachable!()
        };
        assert_eq!(proof.verify(cast.context(0).cluster()), Ok(()));
        proof.member = MemberId(2);
        assert!(proof.verify(cast.context(0).cluster()).is_err());
    }
}

#[test]
fn a_flood_of_future_phases_leaves_nothing_behind() {
    let mut network = alone();
    let cast = network.cast.clone();
    network.tell(0, ME, cast.commit(0, FUTURE_PHASES, "a"));
    let before = network.machine(ME).clone();
    for phase in (FUTURE_PHASES + 1..100).chain([u32::MAX]) {
        network.tell(0, ME, cast.prepare(0, phase, "a"));
        network.tell(0, ME, cast.commit(0, phase, "a"));
    }
    assert_eq!(*network.machine(ME), before);
    assert!(matches!(network.members[&ME].notes[..], [Note::TooEarly { .. }, ..]));
    network.tell(0, ME, cast.give_up(0, u32::MAX, None));
    assert_eq!(network.members[&ME].sent, []);
}

#[test]
fn a_damaged_repeated_or_foreign_record_is_refused() {
    let mut network = alone();
    let cast = network.cast.clone();
    network.propose(|_| "a".into());
    let scenes: [&dyn Fn(u16) -> Message; 4] = [
        &|peer| cast.offer(peer, "a"),
        &|peer| cast.prepare(peer, 0, "a"),
        &|peer| cast.give_up(peer, 0, None),
        &|peer| cast.commit(peer, 0, "a"),
    ];
    for message in scenes {
        (0..2).for_each(|peer| network.tell(peer, ME, message(peer)));
    }
    let restore =
        |member, records: &[Record]| Fast::restore(cast.context(member).clone(), set([]), records).err();
    let records: Vec<Record> = network.members[&ME].disk.values().cloned().collect();
    assert_eq!((records.len(), restore(ME, &records)), (5, None));
    assert_eq!(restore(0, &records), Some(Error::Record));
    for record in records {
        assert_eq!(restore(ME, &[record.clone(), record.clone()]), Some(Error::Record));
        assert_eq!(restore(ME, &[Record::new(record.slot + 1, record.bytes.clone())]), Some(Error::Record));
        for index in 0..record.bytes.len() {
            let mut damaged = record.bytes.to_vec();
            damaged[index] ^= 1;
            for bytes in [damaged.into(), record.bytes.slice(..index)] {
                assert_eq!(
                    restore(ME, &[Record::new(record.slot, bytes)]),
                    Some(Error::Record),
                    "slot {}, byte {index}",
                    record.slot
                );
            }
        }
    }
}

#[test]
#[should_panic(expected = "another protocol")]
fn a_cluster_that_allows_more_faults_is_refused() {
    let (_, members) = Cluster::simulated("", ProtocolKind::DoublingAuth, 3, None, Signing::Tokens).unwrap();
    Fast::new(Context::new(&members[0], Instance::agreement("")), set([]));
}

#[test]
fn a_known_forgers_vote_is_neither_checked_nor_counted() {
    let (cast, mut network) = (Cast::new(4), alone());
    network.tell(1, ME, cast.offer(1, "a"));
    // Member 0 passes off member 1's signatures as its own.
    for (from, signer) in [(0, 1), (1, 1), (2, 2)] {
        network.tell(from, ME, cast.prepare(signer, 0, "a"));
        network.tell(from, ME, cast.commit(signer, 0, "a"));
    }
    assert_eq!(faults(&network), [(0, "bad_signature")]);
    assert_eq!(network.members[&ME].sent, []);
}
