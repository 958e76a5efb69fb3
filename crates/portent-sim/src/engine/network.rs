//! When a message arrives, and whether.

use std::collections::BTreeMap;

use portent_core::MemberId;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{Outage, Time, World};

/// A random delay is one of so many even steps, so that ties, which order events differently, do happen.
const DELAY_STEPS: u64 = 100;

/// However quick the network, a broken link stays down so long. It bounds the retries of a lossy run.
const QUICKEST_RECONNECT: Time = Time(Time::DELTA.0 / 2);

/// What becomes of one message on one link.
pub(super) struct Fate {
    pub(super) arrival: Time,
    pub(super) lost: bool,
    /// When the link that this message broke works again.
    pub(super) reconnect: Option<Time>,
}

pub(super) struct Network<'a> {
    world: &'a World,
    rng: ChaCha8Rng,
    broken_until: BTreeMap<(MemberId, MemberId), Time>,
}

impl<'a> Network<'a> {
    pub(super) fn new(world: &'a World) -> Self {
        Self { world, rng: world.rng("network"), broken_until: BTreeMap::new() }
    }

    pub(super) fn fate(&mut self, now: Time, from: MemberId, to: MemberId, wish: Option<Time>) -> Fate {
        let timing = &self.world.setup().timing;
        let arrival = now + self.delay(now, wish);
        let between_honest = self.world.honest().contains(from) && self.world.honest().contains(to);
        let strikes = |outage: &&Outage| outage.overlaps(now, arrival);
        let parts = |cut: &Outage| between_honest && cut.members.contains(from) != cut.members.contains(to);
        let cut_off = timing.crashes.iter().filter(strikes).any(|crash| crash.members.contains(to))
            || timing.partitions.iter().filter(strikes).any(parts)
            || self.broken_until.get(&(from, to)).is_some_and(|until| now < *until);
        let stable = timing.stable_after.unwrap_or(Time(u64::MAX));
        let breaks = !cut_off && between_honest && now < stable && self.rng.random_bool(timing.loss);
        let reconnect = breaks.then(|| (arrival + self.delay(now, None).max(QUICKEST_RECONNECT)).min(stable));
        self.broken_until.extend(reconnect.map(|until| ((from, to), until)));
        Fate { arrival, lost: cut_off || breaks, reconnect }
    }

    fn delay(&mut self, now: Time, wish: Option<Time>) -> Time {
        let timing = &self.world.setup().timing;
        let cap = timing.stable_after.map_or(Time::LATEST, |stable| stable - now + Time::DELTA);
        let (shortest, longest) = (timing.delay.shortest().min(cap), timing.delay.longest().min(cap));
        let step = self.rng.random_range(0..=DELAY_STEPS);
        wish.unwrap_or(shortest + Time((longest - shortest).0 * step / DELAY_STEPS)).clamp(shortest, longest)
    }
}
