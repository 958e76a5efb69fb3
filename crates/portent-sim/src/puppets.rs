//! Honest copies of the protocol in the adversary's hands.

use std::collections::BTreeMap;
use std::rc::Rc;

use portent_core::{MemberId, MemberSet, Recipients, Step, Timer, Value};
use rand::seq::SliceRandom;

use crate::{Adversary, Machine, Post, Time, Turn, World};

/// One honest copy of each faulty member. The copies hear each other and a part of the honest members, and what
/// they would send is the adversary's to pass on, change or drop.
pub struct Puppets<M> {
    hears: MemberSet,
    machines: Vec<(MemberId, Machine<M>)>,
    mail: BTreeMap<Time, Vec<Rc<Post<M>>>>,
    timers: BTreeMap<Time, Vec<(usize, Timer)>>,
    spoken: Vec<Rc<Post<M>>>,
}

impl<M> Puppets<M> {
    /// Starts the copies, each with the input and the prediction that `brief` gives for its member.
    pub fn start(
        turn: &mut Turn<'_, M>,
        hears: MemberSet,
        mut brief: impl FnMut(MemberId) -> (Option<Value>, MemberSet),
    ) -> Self {
        let (mail, timers) = Default::default();
        let mut puppets = Self { hears, machines: Vec::new(), mail, timers, spoken: Vec::new() };
        let world = turn.world();
        for context in world.faulty().iter().filter_map(|member| world.context(member)) {
            let member = context.me();
            let (input, suspects) = brief(member);
            let mut machine = turn.subject().member(context, suspects);
            let mut step = machine.start();
            // Only a broadcast's sender takes an input.
            step.append(input.and_then(|input| machine.propose(input).ok()).unwrap_or_default());
            puppets.machines.push((member, machine));
            puppets.carry_out(turn, puppets.machines.len() - 1, step);
        }
        puppets
    }

    /// Changes which honest members the copies hear from now on.
    pub fn listen_to(&mut self, hears: MemberSet) {
        self.hears = hears;
    }

    /// Moves the copies on to the present, and returns what they send. Call it once in every turn.
    pub fn advance(&mut self, turn: &mut Turn<'_, M>) -> Vec<Rc<Post<M>>> {
        let now = turn.now();
        let mail = self.mail.remove(&now).unwrap_or_default();
        for index in 0..self.machines.len() {
            let member = self.machines[index].0;
            for post in mail.iter().filter(|post| post.from != member && post.to.include(member)) {
                let step = self.machines[index].1.receive(post.from, &post.message);
                self.carry_out(turn, index, step);
            }
        }
        while let Some(timers) = self.timers.remove(&now) {
            for (index, timer) in timers {
                let step = self.machines[index].1.timeout(timer);
                self.carry_out(turn, index, step);
            }
        }
        let heard = turn.seen().iter().filter(|post| self.hears.contains(post.from));
        let mail: Vec<_> = self.spoken.iter().chain(heard).cloned().collect();
        if !mail.is_empty() {
            let arrival = now + turn.world().setup().timing.delay.shortest();
            self.mail.entry(arrival).or_default().extend(mail);
            turn.wake_at(arrival);
        }
        std::mem::take(&mut self.spoken)
    }

    fn carry_out(&mut self, turn: &mut Turn<'_, M>, index: usize, step: Step<M>) {
        let (effects, from, sent) = (step.without_storage(), self.machines[index].0, turn.now());
        let post = |(to, message)| Rc::new(Post { from, to, sent, message: Rc::new(message) });
        self.spoken.extend(effects.messages.into_iter().map(post));
        for (timer, after) in effects.timers {
            self.timers.entry(sent + after.into()).or_default().push((index, timer));
            turn.wake_at(sent + after.into());
        }
    }
}

impl<M> Turn<'_, M> {
    /// Passes a copy's message on to those of its recipients that are in `audience`.
    pub fn relay(&mut self, post: &Post<M>, audience: &MemberSet) {
        let to = match &post.to {
            Recipients::All => Recipients::Some(audience.clone()),
            Recipients::Some(members) => Recipients::Some(members.intersection(audience)),
            Recipients::One(member) if audience.contains(*member) => Recipients::One(*member),
            Recipients::One(_) => return,
        };
        self.send(post.from, to, Rc::clone(&post.message));
    }
}

/// The adversary that runs two honest copies of each faulty member, under any protocol. The copies differ in
/// input and prediction, and each talks to one half of the honest members.
///
/// In lock-step both hear everyone. Otherwise each hears only its half, and the network is as slow as it may be
/// between the halves and as quick within them. After Bano et al., *Twins: BFT Systems Made Robust*.
pub struct Twins<M> {
    halves: [MemberSet; 2],
    copies: Vec<Puppets<M>>,
}

impl<M> Twins<M> {
    /// Splits the honest members by the world's seed.
    pub fn new(world: &World) -> Self {
        let mut honest: Vec<MemberId> = world.honest().iter().collect();
        honest.shuffle(&mut world.rng("twins"));
        let (first, second) = honest.split_at(honest.len() / 2);
        Self { halves: [first, second].map(|half| half.iter().copied().collect()), copies: Vec::new() }
    }
}

impl<M> Adversary<M> for Twins<M> {
    fn act(&mut self, turn: &mut Turn<'_, M>) {
        let world = turn.world();
        if self.copies.is_empty() {
            let briefs = [("A", MemberSet::new()), ("B", world.honest().clone())];
            for (half, (input, suspects)) in self.halves.iter().zip(briefs) {
                let hears = if world.setup().timing.is_lockstep() { world.honest() } else { half };
                self.copies
                    .push(Puppets::start(turn, hears.clone(), |_| (Some(input.into()), suspects.clone())));
            }
        }
        for (copies, half) in self.copies.iter_mut().zip(&self.halves) {
            for post in copies.advance(turn) {
                turn.relay(&post, half);
            }
        }
    }

    fn delay(&mut self, post: &Post<M>, to: MemberId) -> Option<Time> {
        let crosses = |[near, far]: [&MemberSet; 2]| near.contains(post.from) && far.contains(to);
        let [first, second] = &self.halves;
        Some(if crosses([first, second]) || crosses([second, first]) { Time::LATEST } else { Time::ZERO })
    }
}
