//! `portent node`.

use crate::failure::{Failure, Result};

/// Not built yet
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result {
    Err(Failure::input("`node` is not built yet"))
}
