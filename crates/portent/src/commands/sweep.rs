//! `portent sweep`.

use crate::failure::{Failure, Result};

/// Not built yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result {
    Err(Failure::input("`sweep` is not built yet"))
}
