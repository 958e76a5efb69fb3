//! The rounds between the barrier and the closing round, as real nodes run them.

use std::collections::BTreeMap;

use portent_core::lockstep::{self, Payload, Schedule, Task};
use portent_core::{
    Agreement, Context, Decision, Kind, MemberId, MemberSet, Message, Phase, Recipients, Record, Statement,
};
use portent_sim::{
    Adversary, Audit, Delay, EventKind, Faulty, Machine, Outcome, Post, Property, Puppets, Setup, Silent,
    Strategy, Subject, Time, Turn, Twins,
};

use crate::runs::{LOCKSTEP, PHASE_KING, any_setup};

const QUICK: Time = Time::TICK;

struct Networked;

impl Subject<Message> for Networked {
    fn member(&self, context: Context, suspects: MemberSet) -> Machine<Message> {
        Box::new(Agreement::new(context, suspects))
    }

    fn size(&self, message: &Message) -> usize {
        message.encode().len()
    }

    fn restore(&self, context: Context, suspects: MemberSet, records: &[Record]) -> Option<Machine<Message>> {
        Some(Box::new(Agreement::restore(context, suspects, records).unwrap()))
    }

    fn announce(&self, decision: &Decision) -> Option<Message> {
        Some(Message::decided(decision.claim().clone()))
    }

    fn certifies(&self) -> bool {
        true
    }

    fn ends_without_sender(&self) -> bool {
        false
    }

    /// No member signs two outcomes, in this life or an earlier one.
    fn audit(&self) -> Option<Audit<Message>> {
        let mut signed = BTreeMap::new();
        Some(Box::new(move |member, message| match message {
            Message::Lockstep(lockstep::Message::Outcome { digest, .. })
                if signed.entry(member).or_insert(*digest) != digest =>
            {
                Err("signed two outcomes".to_owned())
            }
            _ => Ok(()),
        }))
    }
}

/// Twins sign an outcome for each half of the cluster.
fn run(mut setup: Setup) -> Outcome {
    let silent = setup.seed.is_multiple_of(4);
    (setup.trace, setup.adversary) = (true, Strategy::Twins);
    let world = setup.world().unwrap();
    if silent { world.run(&Networked, &mut Silent) } else { world.run(&Networked, &mut Twins::new(&world)) }
}

#[test]
fn delays_of_up_to_half_a_round_give_every_member_a_certificate_with_no_frame_late() {
    for seed in 0..400 {
        let mut setup = any_setup(seed, &LOCKSTEP, &[1, 2, 3, 4, 5, 7, 10]);
        setup.timing.delay = Delay::between(Time::from_deltas(0.01), Time::from_deltas(0.5));
        setup.sender = seed.is_multiple_of(3).then_some(MemberId(0));
        let outcome = run(setup);
        assert_eq!(outcome.violations, [], "seed {seed}");
        let is_untimely = |kind: &EventKind| matches!(kind, EventKind::Untimely { from, .. } if !outcome.faulty.contains(*from));
        assert!(!outcome.trace.iter().any(|event| is_untimely(&event.kind)), "seed {seed}");
    }
}

fn assert_safe(outcome: &Outcome) {
    for property in [Property::Certificate, Property::Consistency, Property::Accuracy] {
        assert!(!outcome.violates(property), "seed {}: {:?}", outcome.seed, outcome.violations);
    }
}

#[test]
fn losses_partitions_and_restarts_never_certify_two_values_while_t_is_under_a_third() {
    let (mut certified, mut undecided) = (0, 0);
    for seed in 0..800 {
        let mut setup = Setup::hostile(seed);
        setup.t = Some((setup.n - 1) / 3);
        setup.protocol = LOCKSTEP[seed as usize % LOCKSTEP.len()];
        if seed % 3 > 0 {
            setup.timing.delay = Delay::between(QUICK, Time::from_deltas(0.6 * (seed % 3) as f64));
        }
        let outcome = run(setup);
        assert_safe(&outcome);
        certified += usize::from(outcome.certified > 0);
        undecided += usize::from(outcome.trace.iter().any(|event| event.kind == EventKind::Undecided));
    }
    assert!(certified > 50 && undecided > 50, "certified in {certified} runs, undecided in {undecided}");
}

/// Breaks the rounds and then attacks the closing round. It lets only the lucky decide in phase 0, makes the
/// next round late for all, presses a new value as king, and countersigns whatever anyone has decided.
struct Saboteur {
    copies: Option<Puppets<Message>>,
    schedule: Schedule,
    lucky: MemberSet,
}

impl Adversary<Message> for Saboteur {
    fn act(&mut self, turn: &mut Turn<'_, Message>) {
        let (world, brief) = (turn.world(), |_| (Some("A".into()), MemberSet::new()));
        let copies = self.copies.get_or_insert_with(|| Puppets::start(turn, world.honest().clone(), brief));
        for post in copies.advance(turn) {
            match &*post.message {
                Message::Decided(_) | Message::Lockstep(lockstep::Message::Outcome { .. }) => {}
                Message::Lockstep(lockstep::Message::Frame { round, .. })
                    if matches!(self.schedule.round(*round).unwrap().task, Task::King(_)) =>
                {
                    let frame = lockstep::Message::frame(*round, Payload::Value(round.to_string().into()));
                    turn.send(post.from, Recipients::All, Message::from(frame));
                }
                _ => turn.relay(&post, world.honest()),
            }
        }
        for post in turn.seen() {
            let Message::Lockstep(lockstep::Message::Outcome { digest, .. }) = *post.message else {
                continue;
            };
            for key in world.faulty().iter().filter_map(|member| world.context(member)) {
                let signature = key.sign(&Statement::new(Kind::Outcome, Phase(0), digest));
                let outcome = Message::from(lockstep::Message::Outcome { digest, signature });
                turn.send(key.me(), Recipients::One(post.from), outcome);
            }
        }
    }

    fn delay(&mut self, post: &Post<Message>, to: MemberId) -> Option<Time> {
        let deciding =
            self.schedule.rounds().iter().filter(|round| round.position.phase == Phase(0)).count() as u32;
        let is_late = match &*post.message {
            Message::Lockstep(lockstep::Message::Frame { round, .. }) => {
                *round == deciding + 1 || (*round == deciding && !self.lucky.contains(to))
            }
            Message::Decided(_) => true,
            _ => false,
        };
        Some(if is_late { Time::from_deltas(100.0) } else { QUICK })
    }
}

#[test]
fn rounds_that_end_in_two_values_certify_at_most_one() {
    for (protocol, n) in PHASE_KING.into_iter().flat_map(|protocol| [4, 7, 10].map(|n| (protocol, n))) {
        let (mut setup, t) = (Setup::new(protocol, n), (n - 1) / 3);
        (setup.t, setup.faulty) = (Some(t), Faulty::Members((1..=t as u16).map(MemberId).collect()));
        setup.timing.delay = Delay::between(QUICK, Time::from_deltas(100.0));
        let world = setup.world().unwrap();
        for lucky in 0..=n - t {
            let schedule = Schedule::new(world.cluster(), MemberId(0), 0);
            let mut saboteur =
                Saboteur { copies: None, schedule, lucky: world.honest().iter().take(lucky).collect() };
            let outcome = world.run(&Networked, &mut saboteur);
            assert_safe(&outcome);
            if lucky == 1 {
                assert!(outcome.violates(Property::Agreement), "{protocol}, n = {n}: the rounds held");
                assert!(outcome.certified > 0, "{protocol}, n = {n}");
            }
        }
    }
}
