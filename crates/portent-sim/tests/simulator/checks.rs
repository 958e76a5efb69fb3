//! Each check fails when it should, and each figure is counted as it is defined.

use std::time::Duration;

use portent_core::{
    Context, Error, FaultKind, MemberId, MemberSet, Protocol, ProtocolKind, Recipients, Step, Timer, Value,
};
use portent_sim::{
    Adversary, Inputs, Machine, Outcome, Property, Setup, Silent, Strategy, Subject, Turn, World,
};

use crate::attacked;

/// Sends 10 bytes twice in each round, and at the end of the second settles on what `choose` gives.
#[derive(Clone, Copy)]
struct Chatter {
    choose: fn(&Value, &[MemberId]) -> Option<Value>,
    ceiling: u64,
    accuses: bool,
}

const ON_OWN_INPUT: Chatter = Chatter { choose: |input, _| Some(input.clone()), ceiling: 2, accuses: false };

struct Member {
    rules: Chatter,
    input: Value,
    heard: Vec<MemberId>,
}

impl Protocol for Member {
    type Message = ();

    fn start(&mut self) -> Step<()> {
        self.timeout(Timer(0))
    }

    fn propose(&mut self, input: Value) -> Result<Step<()>, Error> {
        self.input = input;
        Ok(Step::new())
    }

    fn receive(&mut self, from: MemberId, (): &()) -> Step<()> {
        let mut step = Step::new();
        self.heard.push(from);
        if self.rules.accuses {
            step.fault(from, FaultKind::Malformed);
        }
        step
    }

    fn timeout(&mut self, Timer(round): Timer) -> Step<()> {
        let mut step = Step::new();
        step.send(Recipients::All, ());
        step.send(Recipients::All, ());
        step.schedule(Timer(round + 1), Duration::from_secs(1));
        if let Some(value) = (self.rules.choose)(&self.input, &self.heard).filter(|_| round == 2) {
            step.output(value);
        }
        step
    }
}

impl Subject<()> for Chatter {
    fn member(&self, _: Context, _: MemberSet) -> Machine<()> {
        Box::new(Member { rules: *self, input: "".into(), heard: Vec::new() })
    }

    fn size(&self, (): &()) -> usize {
        10
    }

    fn ceiling(&self, _: &World, _: usize) -> Option<u64> {
        Some(self.ceiling)
    }
}

fn unanimous() -> Setup {
    let mut setup = attacked(ProtocolKind::Fast, 4, 1, Strategy::Silent);
    setup.inputs = Inputs::Same;
    setup
}

fn failed(outcome: &Outcome) -> Vec<Property> {
    outcome.violations.iter().map(|violation| violation.property).collect()
}

#[test]
fn a_round_of_messages_to_one_peer_counts_once_and_late_ones_not_at_all() {
    let outcome = unanimous().world().unwrap().run(&ON_OWN_INPUT, &mut Silent);
    assert_eq!(failed(&outcome), []);
    // Three honest members, three peers each, two rounds. Only the honest peers are handed anything.
    assert_eq!((outcome.rounds, outcome.messages, outcome.bytes), (Some(2), 18, 18 * 20));
    assert_eq!(outcome.delivered, 3 * 2 * 2 * 2);
}

#[test]
fn each_broken_property_is_named() {
    let run = |setup: &Setup, subject: Chatter| failed(&setup.world().unwrap().run(&subject, &mut Silent));
    let stubborn = Chatter { choose: |_, _| Some("other".into()), ..ON_OWN_INPUT };
    let mut broadcast = unanimous();
    broadcast.sender = Some(MemberId(1));
    assert_eq!(run(&Setup::new(ProtocolKind::Fast, 4), ON_OWN_INPUT), [Property::Agreement]);
    assert_eq!(run(&unanimous(), stubborn), [Property::Unanimity]);
    assert_eq!(run(&broadcast, stubborn), [Property::Validity]);
    assert_eq!(run(&unanimous(), Chatter { choose: |_, _| None, ..ON_OWN_INPUT }), [Property::Termination]);
    assert_eq!(run(&unanimous(), Chatter { accuses: true, ..ON_OWN_INPUT }), [Property::Accuracy]);
    assert_eq!(run(&unanimous(), Chatter { ceiling: 1, ..ON_OWN_INPUT }), [Property::Ceiling]);
}

/// Answers the first honest messages at once, to member 1 alone, and tries member 2's name too.
struct Rusher;

impl Adversary<()> for Rusher {
    fn act(&mut self, turn: &mut Turn<'_, ()>) {
        assert!(turn.world().context(MemberId(2)).is_none());
        if turn.now().rounds() == 0 && !turn.seen().is_empty() {
            turn.send(MemberId(2), Recipients::One(MemberId(1)), ());
            turn.send(MemberId(0), Recipients::One(MemberId(1)), ());
        }
    }
}

#[test]
fn the_faulty_see_the_round_first_and_speak_only_for_themselves() {
    let first_heard = Chatter { choose: |_, heard| Some(heard.first()?.to_string().into()), ..ON_OWN_INPUT };
    let outcome = unanimous().world().unwrap().run(&first_heard, &mut Rusher);
    let firsts: Vec<_> = outcome.decisions.into_values().flatten().collect();
    assert_eq!(firsts, ["0", "1", "1"]);
}

#[test]
fn a_member_that_forgets_what_it_signed_is_caught() {
    use portent_core::fast::{Evidence, GiveUp, Message, SuspectList};
    use portent_core::{Digest, Phase};

    let key = unanimous().world().unwrap().context(MemberId(0)).unwrap();
    let prepare = |text: &str| Message::prepare(&key, Phase(0), Digest::of(text.as_bytes()));
    let list = SuspectList::new(&key, MemberSet::new());
    let give_up = Message::GiveUp(GiveUp::new(&key, Phase(0), None, list, Evidence::default()).into());
    let commit = Message::commit(&key, Phase(0), Digest::of(b"A"));
    for (first, second, is_sound) in [
        (prepare("A"), prepare("A"), true),
        (prepare("A"), give_up.clone(), true),
        (prepare("A"), prepare("B"), false),
        (give_up.clone(), prepare("A"), false),
        (commit, give_up, false),
    ] {
        let mut audit = portent_sim::FastSubject.audit().unwrap();
        audit(key.me(), &first).unwrap();
        assert_eq!(audit(key.me(), &second).is_ok(), is_sound, "{first:?} then {second:?}");
    }
}
