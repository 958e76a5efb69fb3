//! A trace, gathered by member and by phase.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use portent_core::{MemberId, MemberSet, Phase};

use crate::{Event, EventKind, Outcome, Time};

/// The most members that a drawing has rows for.
const MOST_SHOWN: usize = 120;
/// The values that get a colour and a letter of their own. The rest share one.
pub(super) const NAMED_VALUES: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State<'a> {
    /// It holds no value.
    Empty,
    Holds(&'a str),
    Down,
}

/// What one member did.
#[derive(Default)]
pub(super) struct Life<'a> {
    pub(super) input: Option<&'a str>,
    pub(super) suspects: Option<&'a MemberSet>,
    pub(super) trusted: Option<&'a MemberSet>,
    /// Each lasts until the next.
    pub(super) states: Vec<(Time, State<'a>)>,
    pub(super) led: Vec<Time>,
    pub(super) blamed: Vec<Time>,
    pub(super) sent: Vec<Time>,
    pub(super) output: Option<(Time, Option<&'a str>)>,
}

/// What the honest members did in one phase.
#[derive(Default)]
pub(super) struct Chapter<'a> {
    pub(super) start: Time,
    pub(super) steps: Vec<&'static str>,
    pub(super) leaders: MemberSet,
    pub(super) blamed: MemberSet,
    pub(super) values: BTreeSet<&'a str>,
    pub(super) decided: MemberSet,
}

pub(super) struct Story<'a> {
    pub(super) outcome: &'a Outcome,
    /// By member.
    pub(super) lives: Vec<Life<'a>>,
    pub(super) chapters: BTreeMap<Phase, Chapter<'a>>,
    pub(super) end: Time,
    /// The decided values first, and then the most held.
    pub(super) values: Vec<&'a str>,
    /// The members that drawings show, in order.
    pub(super) shown: Vec<MemberId>,
}

impl<'a> Story<'a> {
    pub(super) fn new(outcome: &'a Outcome) -> Self {
        let last = outcome.trace.last().map_or(Time::ZERO, |event| event.time);
        let end = outcome.time.unwrap_or(last).max(Time::DELTA);
        let lives = (0..outcome.n).map(|_| Life::default()).collect();
        let mut story =
            Self { outcome, lives, chapters: BTreeMap::new(), end, values: Vec::new(), shown: Vec::new() };
        let mut phases = BTreeMap::new();
        for event in outcome.trace.iter().filter(|event| event.time <= end) {
            story.add_to_life(event);
            story.add_to_chapter(event, &mut phases);
        }
        story.values = story.rank_values();
        story.shown = story.choose_shown();
        story
    }

    pub(super) fn is_faulty(&self, member: MemberId) -> bool {
        self.outcome.faulty.contains(member)
    }

    pub(super) fn life(&self, member: MemberId) -> &Life<'a> {
        &self.lives[member.index()]
    }

    /// The number of a value's colour.
    pub(super) fn rank(&self, value: &str) -> usize {
        self.values.iter().take(NAMED_VALUES).position(|named| *named == value).unwrap_or(NAMED_VALUES)
    }

    fn add_to_life(&mut self, Event { time, member, kind }: &'a Event) {
        let Some(life) = self.lives.get_mut(member.index()) else { return };
        let holding = |value: &'a Option<String>| value.as_deref().map_or(State::Empty, State::Holds);
        match kind {
            EventKind::Began { input, suspects } => {
                (life.input, life.suspects) = (input.as_deref(), Some(suspects));
                life.states.push((*time, holding(input)));
            }
            EventKind::Classified { trusted } => life.trusted = Some(trusted),
            EventKind::Acted { value: Some(value), .. } if life.output.is_none() => {
                life.states.push((*time, State::Holds(value)));
            }
            EventKind::Output { value } if life.output.is_none() => {
                life.output = Some((*time, value.as_deref()));
                life.states.push((*time, holding(value)));
            }
            EventKind::Crashed => life.states.push((*time, State::Down)),
            EventKind::Restarted => {
                let before = life.states.iter().map(|(_, state)| *state).rfind(|state| *state != State::Down);
                life.states.push((*time, before.unwrap_or(State::Empty)));
            }
            EventKind::Sent { .. } if life.sent.last() != Some(time) => life.sent.push(*time),
            _ => {}
        }
    }

    fn add_to_chapter(
        &mut self,
        Event { time, member, kind }: &'a Event,
        phases: &mut BTreeMap<MemberId, Phase>,
    ) {
        let phase = match kind {
            EventKind::Entered { phase }
            | EventKind::Acted { phase, .. }
            | EventKind::Timeout { phase, .. } => *phase,
            EventKind::Output { .. } if phases.contains_key(member) => phases[member],
            _ => return,
        };
        phases.insert(*member, phase);
        let start = if self.chapters.is_empty() { Time::ZERO } else { *time };
        let chapter = self.chapters.entry(phase).or_insert_with(|| Chapter { start, ..Chapter::default() });
        match kind {
            EventKind::Acted { action, value, leader, .. } => {
                if !chapter.steps.contains(action) {
                    chapter.steps.push(action);
                }
                chapter.values.extend(value.as_deref());
                let new = leader.filter(|leader| chapter.leaders.insert(*leader));
                if let Some(life) = new.and_then(|leader| self.lives.get_mut(leader.index())) {
                    life.led.push(*time);
                }
            }
            EventKind::Timeout { blamed: Some(blamed), .. } if chapter.blamed.insert(*blamed) => {
                if let Some(life) = self.lives.get_mut(blamed.index()) {
                    life.blamed.push(*time);
                }
            }
            EventKind::Output { .. } => _ = chapter.decided.insert(*member),
            _ => {}
        }
    }

    fn rank_values(&self) -> Vec<&'a str> {
        let mut weights = BTreeMap::<&str, (usize, usize)>::new();
        for life in &self.lives {
            for (_, state) in &life.states {
                if let State::Holds(value) = state {
                    weights.entry(value).or_default().1 += 1;
                }
            }
            if let Some((_, Some(value))) = life.output {
                weights.entry(value).or_default().0 += 1;
            }
        }
        let mut values: Vec<&str> = weights.keys().copied().collect();
        values.sort_by_key(|value| Reverse(weights[value]));
        values
    }

    /// Everyone or, in a large cluster, an even sample each of the leaders, the faulty and all members.
    fn choose_shown(&self) -> Vec<MemberId> {
        let everyone: Vec<MemberId> = (0..).map(MemberId).take(self.lives.len()).collect();
        let prominent =
            |member: &MemberId| self.life(*member).led.len() + self.life(*member).blamed.len() > 0;
        let leaders: Vec<MemberId> = everyone.iter().copied().filter(prominent).collect();
        let mut shown: MemberSet = sample(&leaders, MOST_SHOWN / 3).collect();
        shown.extend(sample(&self.outcome.faulty.iter().collect::<Vec<_>>(), MOST_SHOWN / 6));
        let others: Vec<MemberId> = everyone.into_iter().filter(|member| !shown.contains(*member)).collect();
        shown.extend(sample(&others, MOST_SHOWN - shown.len()));
        shown.iter().collect()
    }
}

/// So many members at even steps, the first and the last among them.
fn sample(members: &[MemberId], count: usize) -> impl Iterator<Item = MemberId> {
    let count = count.min(members.len());
    (0..count).map(move |index| members[index * (members.len() - 1) / (count - 1).max(1)])
}
