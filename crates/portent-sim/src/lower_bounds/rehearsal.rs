//! The adversary's own calculation of E_good. The protocol is deterministic, so it can work the run out in
//! advance, and then have its members say the same lines in both executions. The simulator judges those.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use portent_core::{MemberId, MemberSet, Step, Timer, Value};

use crate::{Adversary, Machine, Post, Subject, Time, Turn, World, engine};

/// What one member starts with.
#[derive(Clone)]
pub(super) struct Part {
    pub(super) member: MemberId,
    pub(super) input: Option<Value>,
    pub(super) suspects: MemberSet,
    /// How many of its first messages it takes no notice of.
    pub(super) ignores: usize,
}

impl Part {
    pub(super) fn honest(world: &World, member: MemberId) -> Self {
        Self {
            member,
            input: world.input(member).cloned(),
            suspects: world.prediction(member).clone(),
            ignores: 0,
        }
    }
}

/// The round and the sender of each message to a member: all that one sends in a round counts once.
type Letters = BTreeSet<(u64, MemberId)>;

struct Player<M> {
    machine: Machine<M>,
    ignores: usize,
    ignored: Letters,
    letters: Letters,
    output: Option<Value>,
}

pub(super) struct Rehearsal<'a, M> {
    world: &'a World,
    subject: &'a dyn Subject<M>,
    now: Time,
    players: BTreeMap<MemberId, Player<M>>,
    timers: BTreeMap<Time, Vec<(MemberId, Timer)>>,
    /// Every message, in the order sent.
    posts: Vec<Rc<Post<M>>>,
    delivered: usize,
}

impl<'a, M> Rehearsal<'a, M> {
    /// What a member settles on if it never hears from anyone.
    pub(super) fn alone(world: &'a World, subject: &'a dyn Subject<M>, part: Part) -> Option<Value> {
        Self::play(world, subject, [part].into_iter(), 0).players.pop_first()?.1.output
    }

    /// Runs until the honest have settled and sent each faulty member `demanded` messages, or never will.
    pub(super) fn play(
        world: &'a World,
        subject: &'a dyn Subject<M>,
        parts: impl Iterator<Item = Part>,
        demanded: usize,
    ) -> Self {
        let (players, timers) = Default::default();
        let mut stage =
            Self { world, subject, now: Time::ZERO, players, timers, posts: Vec::new(), delivered: 0 };
        parts.for_each(|part| stage.enter(part));
        let is_done = |(member, player): (&MemberId, &Player<M>)| {
            if world.faulty().contains(*member) {
                player.letters.len() >= demanded
            } else {
                player.output.is_some()
            }
        };
        while let Some(next) = stage.next_instant().filter(|next| *next <= engine::horizon(world)) {
            stage.now = next;
            stage.deliver();
            stage.fire_timers();
            if stage.players.iter().all(is_done) {
                break;
            }
        }
        stage
    }

    /// The honest members' messages to a faulty one.
    pub(super) fn sent_to(&self, member: MemberId) -> &Letters {
        &self.players[&member].letters
    }

    /// The adversary whose `speakers` send what they sent here, but nothing to `shunned`.
    pub(super) fn script(&self, speakers: &MemberSet, shunned: Option<MemberId>) -> Script<M> {
        let mut lines = BTreeMap::<Time, Vec<_>>::new();
        for post in self.posts.iter().filter(|post| speakers.contains(post.from)) {
            let (members, is_silence) = (self.world.cluster().members(), self.is_silence(post));
            let hears = |to: &MemberId| self.reaches(post, *to) && (is_silence || Some(*to) != shunned);
            lines.entry(post.sent).or_default().push((Rc::clone(post), members.filter(hears).collect()));
        }
        Script(lines)
    }

    fn is_silence(&self, post: &Post<M>) -> bool {
        self.subject.size(&post.message) == 0
    }

    /// The faulty of E_good do not write to each other.
    fn reaches(&self, post: &Post<M>, to: MemberId) -> bool {
        let faulty = self.world.faulty();
        post.from != to && post.to.include(to) && !(faulty.contains(post.from) && faulty.contains(to))
    }

    fn enter(&mut self, Part { member, input, suspects, ignores }: Part) {
        let mut machine = self.subject.member(self.world.any_context(member), suspects);
        let mut step = machine.start();
        step.append(input.and_then(|input| machine.propose(input).ok()).unwrap_or_default());
        let (ignored, letters) = Default::default();
        self.players.insert(member, Player { machine, ignores, ignored, letters, output: None });
        self.carry_out(member, step);
    }

    fn next_instant(&self) -> Option<Time> {
        let arrival = self.posts.get(self.delivered).map(|post| post.sent + Time::DELTA);
        arrival.into_iter().chain(self.timers.keys().next().copied()).min()
    }

    fn deliver(&mut self) {
        let due = self.posts[self.delivered..].iter().take_while(|post| post.sent + Time::DELTA <= self.now);
        let mut due: Vec<_> = due.map(|post| (Rc::clone(post), self.is_silence(post))).collect();
        self.delivered += due.len();
        // As in the simulator, the faulty members' messages come first.
        due.sort_by_key(|(post, _)| self.world.honest().contains(post.from));
        for member in self.players.keys().copied().collect::<Vec<_>>() {
            for (post, is_silence) in &due {
                let reaches = self.reaches(post, member);
                let Some(player) = self.players.get_mut(&member).filter(|_| reaches) else { continue };
                if *is_silence || player.notices((post.sent.whole_rounds(), post.from)) {
                    let step = player.machine.receive(post.from, &post.message);
                    self.carry_out(member, step);
                }
            }
        }
    }

    fn fire_timers(&mut self) {
        for (member, timer) in self.timers.remove(&self.now).unwrap_or_default() {
            let step = self.players.get_mut(&member).map(|player| player.machine.timeout(timer));
            self.carry_out(member, step.unwrap_or_default());
        }
    }

    fn carry_out(&mut self, from: MemberId, step: Step<M>) {
        let (effects, sent) = (step.without_storage(), self.now);
        if let Some(player) = self.players.get_mut(&from).filter(|player| player.output.is_none()) {
            player.output =
                effects.output.or(effects.decision.map(|decision| decision.claim().value.clone()));
        }
        for (timer, after) in effects.timers {
            self.timers.entry(sent + after.into()).or_default().push((from, timer));
        }
        for (to, message) in effects.messages {
            self.posts.push(Rc::new(Post { from, to, sent, message: Rc::new(message) }));
        }
    }
}

impl<M> Player<M> {
    fn notices(&mut self, letter: (u64, MemberId)) -> bool {
        if self.ignores == 0 {
            return true;
        }
        self.letters.insert(letter);
        if self.ignored.len() < self.ignores {
            self.ignored.insert(letter);
        }
        !self.ignored.contains(&letter)
    }
}

/// A message, and those who get it.
type Line<M> = (Rc<Post<M>>, MemberSet);

/// An adversary that sends fixed messages at fixed times.
pub(super) struct Script<M>(BTreeMap<Time, Vec<Line<M>>>);

impl<M> Adversary<M> for Script<M> {
    fn act(&mut self, turn: &mut Turn<'_, M>) {
        for (post, audience) in self.0.remove(&turn.now()).unwrap_or_default() {
            turn.relay(&post, &audience);
        }
        if let Some(next) = self.0.keys().next() {
            turn.wake_at(*next);
        }
    }
}
