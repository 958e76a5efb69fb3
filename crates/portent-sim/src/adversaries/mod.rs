//! The built-in protocols as subjects, and the built-in adversaries against them.

pub(crate) mod fast;

use crate::{Outcome, World};

pub(crate) fn run(world: &World) -> Outcome {
    fast::run(world)
}
