//! The four lock-step protocols, and the adversaries against them.

mod forge;
mod ledger;
mod play;
mod plot;
mod replay;
mod stall;
mod subject;
mod tactics;

use self::plot::{Plot, Tactic};
pub use self::subject::{LockstepSubject, RoundsSubject};
use crate::{Outcome, Silent, Strategy, Twins, World};

pub(super) fn run(world: &World) -> Outcome {
    let subject = LockstepSubject::new(world);
    let tactic: Box<dyn Tactic> = match world.setup().adversary {
        _ if world.faulty().is_empty() => return world.run(&subject, &mut Silent),
        Strategy::Twins => return world.run(&subject, &mut Twins::new(world)),
        Strategy::Silent | Strategy::HiddenLock | Strategy::Whisper => {
            return world.run(&subject, &mut Silent);
        }
        Strategy::Equivocate => Box::new(tactics::Equivocate),
        Strategy::Random => Box::new(tactics::Random),
        Strategy::Selective => Box::new(tactics::Selective),
        Strategy::HoldBack => Box::new(tactics::HoldBack),
        Strategy::Stall => Box::new(stall::Stall::default()),
        Strategy::Forge => Box::new(forge::Forge),
        Strategy::Replay => Box::new(replay::Replay::new(world)),
    };
    world.run(&subject, &mut Plot::new(world, tactic))
}
