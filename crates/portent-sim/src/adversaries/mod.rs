//! The built-in protocols as subjects, and the built-in adversaries against them.

pub(crate) mod fast;
pub(crate) mod lockstep;

use crate::{Outcome, World};

pub(crate) fn run(world: &World) -> Outcome {
    if world.cluster().protocol().is_lockstep() { lockstep::run(world) } else { fast::run(world) }
}
