//! The barrier, the frames, the closing round and restarts, a story to a test.

use std::sync::Arc;

use super::harness::{Harness, without};
use crate::ProtocolKind::{Doubling, DoublingAuth, PhaseKing, PhaseKingAuth};
use crate::lockstep::{Lockstep, Message, Paper, Payload};
use crate::{
    Certificate, Claim, Context, Digest, Envelope, Error, FaultKind, Instance, Kind, MemberId, MemberSet,
    Note, Phase, Protocol, Record, Signature, Statement, Value,
};

const JUNK: Signature = Signature([7; 64]);

fn faults(harness: &Harness, member: usize) -> Vec<&'static str> {
    harness.members[member].faults.iter().map(|fault| fault.kind.name()).collect()
}

#[test]
fn with_every_member_present_no_timer_is_waited_for() {
    for (protocol, rounds) in [(Doubling, 10), (DoublingAuth, 12), (PhaseKing, 5), (PhaseKingAuth, 9)] {
        let mut harness = Harness::offering(protocol, 4, &["a", "b", "c", "d"]);
        harness.flush(|_| true);
        assert_eq!(harness.decisions(), "a a a a", "{protocol}");
        assert_eq!(harness.members[0].machine.output_round(), Some(rounds));
        assert_eq!(Harness::offering(protocol, 1, &["alone"]).decisions(), "alone");
    }
}

#[test]
fn nothing_starts_short_of_a_quorum_and_a_quorum_starts_after_the_grace() {
    let mut harness = Harness::offering(Doubling, 4, &["a", "a"]);
    harness.run(without(3));
    assert!(harness.members[0].sent.iter().all(|message| matches!(message, Message::Ready(_))));

    harness.propose(2, "a");
    harness.flush(without(3));
    assert_eq!(harness.members[0].sent.len(), 1);
    harness.run(without(3));
    assert_eq!(harness.decisions(), "a a a -");
}

#[test]
fn a_member_without_an_input_takes_the_commonest_and_may_offer_later() {
    let mut harness = Harness::offering(PhaseKing, 4, &[]);
    [(1, "z"), (2, "a"), (3, "z")].into_iter().for_each(|(member, input)| harness.propose(member, input));
    harness.run(|_| true);
    assert_eq!(harness.decisions(), "z z z z");
    assert!(harness.members[0].machine.propose("late".into()).unwrap().is_empty());
    assert_eq!(harness.members[1].machine.propose("other".into()).err(), Some(Error::AlreadyOffered));
}

#[test]
fn a_member_that_missed_every_readiness_starts_on_the_proof() {
    let mut harness = Harness::offering(PhaseKing, 4, &["a"; 4]);
    harness.flush(|(_, to, message)| !(to.0 == 3 && matches!(message, Message::Ready(_))));
    assert_eq!(harness.decisions(), "a a a a");
    assert_eq!(harness.members[3].machine.output_round(), Some(5));
}

#[test]
fn the_faulty_cannot_start_or_end_an_instance_by_themselves() {
    let mut harness = Harness::offering(PhaseKing, 4, &[]);
    let key = harness.members[3].context.clone();
    let thrice = |statement| Certificate::from_iter([(key.me(), key.sign(&statement)); 3]);
    let value = Value::from("x");
    for message in [
        Message::Ready(JUNK),
        Message::Start { proof: thrice(Statement::new(Kind::Ready, Phase(0), Digest::of(&[]))), input: None },
        Message::Outcome { digest: value.digest(), signature: JUNK },
        Message::Decided(Claim::new(
            value.clone(),
            Phase(0),
            thrice(Statement::new(Kind::Outcome, Phase(0), value.digest())),
        )),
        Message::Envelope(value.clone()),
        Message::frame(0, Payload::Value(value.clone())),
    ] {
        harness.deliver(&(key.me(), MemberId(0), message));
    }
    let expected =
        ["bad_signature", "bad_certificate", "bad_signature", "bad_certificate", "malformed", "malformed"];
    assert_eq!(faults(&harness, 0), expected);
    assert!(harness.members[0].sent.is_empty() && harness.members[0].records.is_empty());
}

#[test]
fn two_outcomes_from_one_member_convict_it() {
    let mut harness = Harness::offering(PhaseKing, 4, &[]);
    let key = harness.members[3].context.clone();
    for digest in [b"x", b"x", b"y"].map(|value| Digest::of(value)) {
        let signature = key.sign(&Statement::new(Kind::Outcome, Phase(0), digest));
        harness.deliver(&(key.me(), MemberId(0), Message::Outcome { digest, signature }));
    }
    assert_eq!(faults(&harness, 0), ["equivocation"]);
    let FaultKind::Equivocation(proof) = &harness.members[0].faults[0].kind else { unreachable!() };
    assert_eq!(proof.verify(key.cluster()), Ok(()));
}

#[test]
fn only_a_window_of_early_frames_is_kept() {
    let mut harness = Harness::offering(PhaseKing, 4, &[]);
    let payload = Arc::new(Payload::Value("x".into()));
    for round in (1..1000).chain(1..1000).chain([u32::MAX]) {
        let frame = Message::Frame { round, payload: Some(Arc::clone(&payload)) };
        harness.deliver(&(MemberId(3), MemberId(0), frame));
    }
    assert_eq!(Arc::strong_count(&payload), 1 + 4);
    assert!(harness.members[0].notes.contains(&Note::TooEarly { from: MemberId(3) }));
}

#[test]
fn late_frames_leave_a_member_undecided_until_the_certificate_comes() {
    let mut harness = Harness::offering(PhaseKing, 4, &["a"; 4]);
    harness.run(|(_, to, message)| to.0 != 3 || matches!(message, Message::Ready(_)));
    assert_eq!(harness.decisions(), "a a a -");
    assert_eq!(harness.members[3].notes.iter().filter(|note| **note == Note::Undecided).count(), 1);

    std::mem::take(&mut harness.held).iter().for_each(|letter| harness.deliver(letter));
    assert!(harness.members[3].notes.contains(&Note::LateFrame { from: MemberId(0), round: 1 }));
    assert_eq!(harness.decisions(), "a a a a");
    assert!(harness.members.iter().all(|member| member.faults.is_empty()));
}

#[test]
fn a_reconnect_makes_up_for_what_was_lost_at_any_point() {
    for protocol in [Doubling, DoublingAuth] {
        for delivered in 0..150 {
            let mut harness = Harness::offering(protocol, 4, &["a", "b", "c", "d"]);
            let mut count = 0..;
            harness.flush(|(from, to, _)| count.next() < Some(delivered) || (from.0, to.0) != (0, 1));
            harness.drive(0, |machine| machine.reconnected(MemberId(1)));
            harness.flush(|_| true);
            assert_eq!(harness.decisions(), "a a a a", "{protocol} after {delivered}");
            let is_late = |note: &Note| matches!(note, Note::LateFrame { .. });
            assert!(harness.members[1].faults.is_empty() && !harness.members[1].notes.iter().any(is_late));
        }
    }
}

#[test]
fn a_restored_member_signs_nothing_holds_nobody_up_and_learns_the_decision() {
    // The 12 letters of readiness come first.
    for delivered in 12..100 {
        let mut harness = Harness::offering(DoublingAuth, 4, &["a"; 4]);
        let mut count = 0..;
        harness.flush(|_| count.next() < Some(delivered));
        harness.restart(3);
        std::mem::take(&mut harness.held).iter().for_each(|letter| harness.deliver(letter));
        harness.flush(|_| true);
        assert_eq!(harness.decisions(), "a a a a", "after {delivered}");
        assert!(matches!(
            harness.members[3].sent[..],
            [Message::Silent { from_round: 0 }, Message::Decided(_)]
        ));
        assert_eq!(harness.members[3].machine.propose("b".into()).err(), Some(Error::AlreadyOffered));

        harness.restart(3);
        assert!(matches!(harness.members[3].sent[..], [Message::Decided(_)]));
    }
}

#[test]
fn a_restart_before_the_start_costs_nothing() {
    let mut harness = Harness::offering(Doubling, 4, &["a"; 4]);
    harness.flush(|_| false);
    (0..4).for_each(|member| harness.restart(member));
    harness.flush(|_| true);
    assert_eq!(harness.decisions(), "a a a a");
}

#[test]
fn the_faulty_cannot_rush_their_value_on_members_whose_input_is_a_moment_away() {
    let mut harness = Harness::offering(PhaseKingAuth, 5, &["w", "w", "v"]);
    harness.flush(|_| true);
    let ready = Statement::new(Kind::Ready, Phase(0), Digest::of(&[]));
    let proof: Certificate =
        harness.members[..3].iter().map(|it| (it.context.me(), it.context.sign(&ready))).collect();
    harness.deliver(&(MemberId(0), MemberId(3), Message::Start { proof, input: Some("w".into()) }));
    harness.flush(|_| true);
    [3, 4].into_iter().for_each(|member| harness.propose(member, "v"));
    harness.run(|_| true);
    assert_eq!(harness.decisions(), "v v v v v");
}

#[test]
fn too_many_restarts_leave_the_instance_undecided_and_say_so() {
    let mut harness = Harness::offering(Doubling, 4, &["a"; 4]);
    harness.flush(|(_, _, message)| matches!(message, Message::Ready(_)));
    (0..4).for_each(|member| harness.restart(member));
    harness.run(|_| true);
    assert!(harness.members.iter().all(|member| member.notes.last() == Some(&Note::Undecided)));
}

#[test]
fn a_damaged_or_foreign_record_is_refused() {
    let harness = Harness::offering(Doubling, 4, &["a"]);
    let record = &harness.members[0].records[&0];
    let restore = |member: usize, record| {
        Lockstep::restore(harness.members[member].context.clone(), Paper::new(), &[record]).err()
    };
    assert_eq!(restore(0, record.clone()), None);
    assert_eq!(restore(1, record.clone()), Some(Error::Record));
    for length in 0..record.bytes.len() {
        assert_eq!(restore(0, Record::new(0, record.bytes.slice(..length))), Some(Error::Record));
    }
}

fn broadcast(n: usize) -> Harness {
    Harness::new(DoublingAuth, n, &Instance::broadcast(MemberId(1), "news"))
}

fn sealed(key: &Context, text: &'static str) -> Message {
    Message::Envelope(Envelope::seal(key, text.into()).to_value())
}

#[test]
fn one_call_at_the_sender_brings_every_member_in() {
    let mut harness = broadcast(5);
    assert_eq!(harness.members[0].machine.propose("x".into()).err(), Some(Error::NotSender(MemberId(1))));
    harness.propose(1, "x");
    harness.flush(|_| true);
    assert_eq!(harness.decisions(), "x x x x x");
}

#[test]
fn a_sender_that_tells_one_member_or_two_stories_is_delivered_alike() {
    for (stories, expected) in [(&["x"][..], "x - x x x"), (&["x", "y"], "x - x x x")] {
        let mut harness = broadcast(5);
        let key = harness.members[1].context.clone();
        for (to, story) in [0, 2].into_iter().zip(stories) {
            harness.deliver(&(key.me(), MemberId(to), sealed(&key, story)));
        }
        harness.run(without(1));
        assert_eq!(harness.decisions(), expected);
    }
}

#[test]
fn no_member_can_take_or_block_a_name_under_another_sender() {
    let mut harness = broadcast(5);
    let thief = harness.members[4].context.clone();
    for message in [sealed(&thief, "mine"), Message::Envelope(Envelope::no_value())] {
        (0..4).for_each(|to| harness.deliver(&(thief.me(), MemberId(to), message.clone())));
    }
    harness.run(without(4));
    assert_eq!(faults(&harness, 0), ["invalid_value"; 2]);
    harness.propose(1, "x");
    harness.run(without(4));
    assert_eq!(harness.decisions(), "x x x x -");
}

#[test]
fn a_king_cannot_bring_in_a_value_that_fails_the_validity_check() {
    let mut harness = Harness::offering(PhaseKing, 4, &[]);
    for member in &mut harness.members[1..] {
        let context = member.context.clone().with_validity(Arc::new(|value| value != b"bad"));
        member.machine = Lockstep::networked(context, Paper::new());
    }
    ["bad", "b", "c", "d"].into_iter().enumerate().for_each(|(member, input)| harness.propose(member, input));
    harness.run(|_| true);
    assert_eq!(harness.decisions(), "b b b b");
    assert!(faults(&harness, 1).contains(&"invalid_value"));
}

#[test]
fn a_prediction_about_strangers_still_counts() {
    let mut harness = Harness::offering(Doubling, 4, &[]);
    for (member, input) in ["a", "b", "c", "d"].into_iter().enumerate() {
        harness.members[member].machine.predict(MemberSet::from_iter([MemberId(0), MemberId(99)]));
        harness.propose(member, input);
    }
    harness.flush(|_| true);
    assert_eq!(harness.decisions(), "b b b b");
}
