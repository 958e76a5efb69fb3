//! Keeps the honest members divided for as long as any faulty member has a say.
//!
//! Divided members get no grade 1 among all, so there the faulty keep quiet. Whenever they lead, report or
//! conciliate, they divide the camps anew. In a committee with more faults than it tolerates, they give every
//! member grade 1 for its own value, so that it ignores even an honest king.

use std::collections::BTreeMap;

use portent_core::lockstep::Task;
use portent_core::{MemberSet, Value};

use super::play::{Play, invent};
use super::plot::Tactic;

/// How many texts to try for one whose envelope sorts low enough.
const TRIES: u32 = 64;

#[derive(Default)]
pub(super) struct Stall {
    /// Who entered the current graded consensus with which value.
    entered: BTreeMap<Value, MemberSet>,
    /// What each camp is told in a block of Algorithm 5 that the faulty control.
    block_stories: Option<[Value; 2]>,
}

impl Tactic for Stall {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        if matches!(play.round.task, Task::Offer | Task::Echo) {
            self.entered = play.holders.clone();
        }
        match play.round.task {
            Task::Classify => play.all_predict(&play.audience(), true),
            Task::Offer | Task::Support if play.round.block.is_none() => {
                let (help, quorum) = (play.speakers().len(), play.round.group.quorum());
                if self.entered.values().filter(|holders| holders.len() + help >= quorum).count() > 1 {
                    self.flatter(play);
                }
            }
            // Members that decide within Algorithm 5 return before they come to an honest block.
            Task::Offer | Task::Support => {
                if play.round.task == Task::Offer {
                    let honest_speakers: usize = play.holders.values().map(MemberSet::len).sum();
                    let is_outvoted = play.round.k.is_some_and(|k| honest_speakers <= 2 * k);
                    self.block_stories = is_outvoted.then(|| play.stories.clone());
                }
                if let Some(stories) = &self.block_stories {
                    play.divide(stories);
                }
            }
            // A second certificate keeps all from voting for a value that the honest could carry by themselves.
            Task::Forward => play.all_tell(&play.audience(), &play.stories[1].clone()),
            Task::Confirm => self.flatter(play),
            Task::King(_) | Task::Report(_) | Task::Announce => play.divide(&play.stories.clone()),
            // The least value wins, so each camp gets one below all that the honest sent.
            Task::Conciliate => play.divide(&["a", "b"].map(|camp| undercut(play, camp))),
            _ => {}
        }
    }
}

impl Stall {
    /// Backs every member in its own value.
    fn flatter(&self, play: &mut Play<'_, '_>) {
        if play.speakers().len() >= play.round.group.one_honest() {
            self.entered.iter().for_each(|(value, holders)| play.all_tell(holders, value));
        }
    }
}

/// `!` sorts before letters and digits, and the number falls with every round.
fn undercut(play: &Play<'_, '_>, camp: &str) -> Value {
    let countdown = 999_999u32.saturating_sub(play.number);
    let candidate = |attempt: u32| invent(play.world(), &format!("!{countdown:06}{camp}{attempt}"));
    let least = play.holders.keys().next();
    let low = (0..TRIES).map(candidate).find(|value| least.is_none_or(|least| value < least));
    low.unwrap_or_else(|| candidate(0))
}
