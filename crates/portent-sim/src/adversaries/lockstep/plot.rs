//! Follows a run along its schedule, and gives a tactic one play in every round.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use portent_core::lockstep::{Message, Payload, Round, Schedule, Task};
use portent_core::{Kind, MemberId, MemberSet, Recipients, Statement, Value};
use rand_chacha::ChaCha8Rng;

use super::ledger::Ledger;
use super::play::{Play, camps, invent};
use crate::{Adversary, Turn, World};

/// What the faulty members do in a round, having seen the honest messages of that round.
pub(super) trait Tactic {
    fn play(&mut self, play: &mut Play<'_, '_>);

    /// What a broadcast's faulty sender gives each camp.
    fn broadcasts(&self) -> [Option<&'static str>; 2] {
        [Some("A"), Some("B")]
    }
}

pub(super) struct Plot {
    tactic: Box<dyn Tactic>,
    schedule: Schedule,
    ledger: Ledger,
    rng: ChaCha8Rng,
    /// The first whole round of time in which nothing has been played.
    next: u64,
    stories: [Value; 2],
}

impl Plot {
    pub(super) fn new(world: &World, tactic: Box<dyn Tactic>) -> Self {
        Self {
            tactic,
            schedule: Schedule::new(world.cluster(), MemberId(0), world.setup().first_guess),
            ledger: Ledger::new(world),
            rng: world.rng("plot"),
            next: 0,
            stories: ["A", "B"].map(|text| invent(world, text)),
        }
    }

    fn open_broadcast(&self, turn: &mut Turn<'_, Message>, sender: MemberId) {
        let world = turn.world();
        for (camp, text) in camps(world).iter().zip(self.tactic.broadcasts()) {
            if let Some(text) = text {
                turn.send_to(sender, camp, Message::Envelope(invent(world, text)));
            }
        }
    }

    /// Files the honest signatures of a round, and returns who spoke for which value.
    fn watch(&mut self, turn: &Turn<'_, Message>, number: u32, round: Round) -> BTreeMap<Value, MemberSet> {
        let mut holders: BTreeMap<Value, MemberSet> = BTreeMap::new();
        self.ledger.begin_round(round.position.phase);
        for post in turn.seen() {
            let Message::Frame { round: sent, payload: Some(payload) } = &*post.message else { continue };
            let value = match (&**payload, &post.to) {
                _ if *sent != number => continue,
                (
                    Payload::Value(value) | Payload::Conciliation(value, _) | Payload::Plurality(value, _),
                    _,
                ) => value,
                (Payload::Signed(value, signature), _) => {
                    let kind = if round.task == Task::Echo { Kind::Echo } else { Kind::Vote };
                    self.ledger.add(
                        Statement::new(kind, round.position, value.digest()),
                        post.from,
                        *signature,
                    );
                    value
                }
                (Payload::Election(signature), Recipients::One(elected)) => {
                    self.ledger.add(Payload::election(round.position, *elected), post.from, *signature);
                    continue;
                }
                _ => continue,
            };
            holders.entry(value.clone()).or_default().insert(post.from);
        }
        holders
    }

    /// Keeps the stories at the two values that the honest members last spoke for most.
    fn retell(&mut self, holders: &BTreeMap<Value, MemberSet>) {
        let mut ranked: Vec<_> = holders.iter().collect();
        ranked.sort_by_key(|(_, members)| Reverse(members.len()));
        for (value, _) in ranked.into_iter().take(2).rev() {
            if self.stories[0] != *value {
                self.stories = [value.clone(), self.stories[0].clone()];
            }
        }
    }
}

impl Adversary<Message> for Plot {
    fn act(&mut self, turn: &mut Turn<'_, Message>) {
        let (now, sender) = (turn.now().whole_rounds(), turn.world().setup().sender);
        if now < self.next {
            return;
        }
        self.next = now + 1;
        let number = now as u32 + u32::from(sender.is_none());
        if let (0, Some(sender)) = (number, sender) {
            return self.open_broadcast(turn, sender);
        }
        let Some(&round) = self.schedule.round(number) else { return };
        let holders = self.watch(turn, number, round);
        self.retell(&holders);
        let Self { tactic, ledger, rng, stories, .. } = self;
        tactic.play(&mut Play { turn, number, round, holders, stories: stories.clone(), ledger, rng });
    }
}
