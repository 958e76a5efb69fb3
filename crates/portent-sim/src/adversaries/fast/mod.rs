//! `fast`, and the adversaries against it.

mod subject;

pub use self::subject::FastSubject;
use crate::{Outcome, Silent, Strategy, Twins, World};

pub(super) fn run(world: &World) -> Outcome {
    match world.setup().adversary {
        Strategy::Silent => world.run(&FastSubject, &mut Silent),
        _ => world.run(&FastSubject, &mut Twins::new(world)),
    }
}
