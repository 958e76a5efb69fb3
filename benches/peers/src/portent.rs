//! Portent's `fast`, driven through the interface that a node uses.

use portent_core::{
    Agreement, Cluster, Context, Identity, Instance, MemberId, MemberSet, Message, Protocol, ProtocolKind,
    Signing, Step, Timer, fast,
};

use crate::network::{self, Member, Outbox, Outcome, Planted};
use crate::scenario::{Face, Scenario, TIMEOUT, input};

/// A cluster's keys.
pub struct Portent(Vec<Identity>);

impl Portent {
    pub fn new(size: usize, signing: Signing) -> Self {
        Self(Cluster::simulated("peers", ProtocolKind::Fast, size, None, signing).expect("a valid size").1)
    }

    pub fn context(&self, id: MemberId) -> Context {
        Context::new(&self.0[id.index()], Instance::agreement("1"))
            .with_delta(TIMEOUT)
            .with_first_leader(MemberId(0))
    }

    /// One decision in which every honest member suspects exactly the faulty.
    pub fn run(&self, scenario: &Scenario) -> Outcome {
        self.run_with(scenario, &[], |_| scenario.faulty.clone())
    }

    /// One decision in which honest members have these predictions. The faulty suspect all the honest.
    pub fn run_with(
        &self,
        scenario: &Scenario,
        planted: &[Planted],
        prediction: impl Fn(MemberId) -> MemberSet,
    ) -> Outcome {
        network::run(scenario, planted, |id| {
            let suspects = if scenario.faulty.contains(id) { scenario.honest() } else { prediction(id) };
            let context = self.context(id);
            Node { machine: Agreement::new(context.clone(), suspects), context, faces: scenario.faces(id) }
        })
    }
}

struct Node {
    machine: Agreement,
    context: Context,
    faces: Vec<Face>,
}

impl Node {
    fn carry_out(&self, step: Step<Message>, out: &mut Outbox) {
        let effects = step.without_storage();
        for (to, message) in effects.messages {
            if self.faces.is_empty() {
                out.messages.push((to, message.encode()));
            }
            let shown = |face: &Face| Some((face.to.clone(), self.show(face, &message)?.encode()));
            out.messages.extend(self.faces.iter().filter_map(shown));
        }
        out.timers.extend(effects.timers.into_iter().map(|(timer, after)| (timer.0, after)));
        out.decision = effects.decision.map(|decision| decision.claim().value.digest());
        out.faults += effects.faults.len();
    }

    /// What an equivocating member sends in place of an honest message. It withholds its proposals, which wastes
    /// its phase just as conflicting ones would.
    fn show(&self, face: &Face, message: &Message) -> Option<Message> {
        let Message::Fast(message) = message else { return None };
        let context = &self.context;
        Some(Message::from(match message {
            fast::Message::Offer(offer) => {
                fast::Message::offer(context, face.value.clone(), offer.list.suspects.clone())
            }
            fast::Message::Prepare(vote) => fast::Message::prepare(context, vote.phase, face.vote),
            fast::Message::Commit(vote) => fast::Message::commit(context, vote.phase, face.vote),
            fast::Message::GiveUp(_) => message.clone(),
            _ => return None,
        }))
    }
}

impl Member for Node {
    fn start(&mut self, out: &mut Outbox) {
        let mut step = self.machine.start();
        step.append(self.machine.propose(input(self.context.me())).expect("a first input"));
        self.carry_out(step, out);
    }

    fn receive(&mut self, from: MemberId, bytes: &[u8], out: &mut Outbox) {
        let step = self.machine.receive(from, &Message::decode(bytes).expect("a message that we encoded"));
        self.carry_out(step, out);
    }

    fn timeout(&mut self, timer: u64, out: &mut Outbox) {
        let step = self.machine.timeout(Timer(timer));
        self.carry_out(step, out);
    }
}
