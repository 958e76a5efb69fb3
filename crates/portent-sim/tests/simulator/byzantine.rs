//! The Byzantine members for real nodes, against the machine that real nodes drive.

use portent_core::{Agreement, Context, MemberId, MemberSet, Message, ProtocolKind};
use portent_sim::{Byzantine, Machine, Outcome, Predictions, Puppets, Setup, Strategy, Subject, Turn};

use crate::attacked;

/// Makes the faulty members of one kind, and the others honest.
struct Nodes(Byzantine, MemberSet);

impl Subject<Message> for Nodes {
    fn member(&self, context: Context, suspects: MemberSet) -> Machine<Message> {
        if self.1.contains(context.me()) {
            self.0.member(context, suspects)
        } else {
            Box::new(Agreement::new(context, suspects))
        }
    }

    fn size(&self, message: &Message) -> usize {
        message.encode().len()
    }

    fn certifies(&self) -> bool {
        true
    }
}

/// Lets the faulty members run as they are, with no input.
struct Unsteered(Option<Puppets<Message>>);

impl portent_sim::Adversary<Message> for Unsteered {
    fn act(&mut self, turn: &mut Turn<'_, Message>) {
        let (honest, faulty) = (turn.world().honest(), turn.world().faulty());
        let puppets =
            self.0.get_or_insert_with(|| Puppets::start(turn, honest.clone(), |_| (None, faulty.clone())));
        puppets.advance(turn).iter().for_each(|post| turn.relay(post, honest));
    }
}

fn run(kind: Byzantine, protocol: ProtocolKind, change: impl FnOnce(&mut Setup)) -> Outcome {
    let mut setup = attacked(protocol, 7, 2, Strategy::Silent);
    setup.timing.delay = "0.2".parse().unwrap();
    change(&mut setup);
    let world = setup.world().unwrap();
    let outcome = world.run(&Nodes(kind, world.faulty().clone()), &mut Unsteered(None));
    assert_eq!(outcome.violations, [], "{kind} under {protocol}");
    outcome
}

#[test]
fn honest_members_agree_despite_each_kind() {
    for &protocol in ProtocolKind::ALL {
        for &kind in Byzantine::ALL {
            assert_eq!(run(kind, protocol, |setup| setup.predictions = Predictions::None).certified, 5);
        }
    }
}

#[test]
fn an_equivocating_sender_is_delivered_alike() {
    for &protocol in ProtocolKind::ALL {
        let outcome = run(Byzantine::Equivocate, protocol, |setup| setup.sender = Some(MemberId(0)));
        assert_eq!(outcome.certified, 5);
    }
}

#[test]
fn a_stalling_leader_costs_a_timeout_unless_it_is_predicted() {
    let time =
        |predictions| run(Byzantine::Stall, ProtocolKind::Fast, |setup| setup.predictions = predictions).time;
    assert!(time(Predictions::Perfect).unwrap().deltas() < 1.0);
    assert!(time(Predictions::None).unwrap().deltas() > 1.0);
}
