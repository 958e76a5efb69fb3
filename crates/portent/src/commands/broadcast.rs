//! `portent broadcast`.

use crate::client::Route;
use crate::decision::Offer;
use crate::failure::Result;

/// Send one member's value to all, so that every honest member gets the same
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    offer: Offer,
}

pub fn run(args: Args) -> Result {
    args.offer.run(Route::own_broadcast)
}
