//! `portent propose`.

use crate::client::Route;
use crate::decision::Offer;
use crate::failure::Result;

/// Offer a value through a member's node, and wait for the decision
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    offer: Offer,
}

pub fn run(args: Args) -> Result {
    args.offer.run(Route::instance)
}
