//! What one peer may make this node hold. A machine keeps at most what it is sent, so each message counts
//! against its sender until its instance leaves memory.

use std::collections::HashMap;

use portent_core::{Cluster, Digest, Instance, MemberId};

use crate::Limits;

/// How many long messages are remembered for each peer and instance, so that a repeat does not count again.
const REMEMBERED_MESSAGES: usize = 8;

/// In an instance of this node's own, each peer may send this many values as long as the node's for free: its
/// offer, a proposal, and locks in two phases. Otherwise members with full accounts could wait for each other.
const FREE_VALUES: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Usage {
    pub instances: usize,
    pub bytes: usize,
}

impl Usage {
    fn add(&mut self, more: Self) {
        self.instances += more.instances;
        self.bytes += more.bytes;
    }

    fn subtract(&mut self, less: Self) {
        self.instances -= less.instances;
        self.bytes -= less.bytes;
    }

    /// One message always fits an empty account, so no setting can shut a value out for good.
    fn check(self, more: Self, limit: Self) -> Result<(), &'static str> {
        if more.instances > 0 && self.instances >= limit.instances {
            Err("open_instances_per_peer")
        } else if more.bytes > 0 && self.bytes > 0 && self.bytes + more.bytes > limit.bytes {
            Err("buffered_bytes_per_peer")
        } else {
            Ok(())
        }
    }
}

/// One peer's part of one instance.
#[derive(Debug, Default)]
pub(super) struct Holding {
    charged: Usage,
    uncharged_bytes: usize,
    seen: Vec<Digest>,
}

pub(super) struct Quota {
    limit: Usage,
    /// Honest members pass on any member's broadcasts, so each sender's get only a share, and the t faulty
    /// together a quarter.
    broadcast_limit: Usage,
    /// Free in each instance, so that votes pass when values have filled the account.
    allowance: usize,
    used: Usage,
    broadcasts: HashMap<MemberId, Usage>,
}

impl Quota {
    pub fn new(limits: &Limits, cluster: &Cluster) -> Self {
        let (instances, bytes) = (limits.open_instances_per_peer.get(), limits.buffered_bytes_per_peer.get());
        let shares = 4 * cluster.max_faulty().max(1);
        Self {
            limit: Usage { instances, bytes },
            broadcast_limit: Usage { instances: instances.div_ceil(shares), bytes: bytes / shares },
            allowance: 4096 + 256 * cluster.size(),
            used: Usage::default(),
            broadcasts: HashMap::new(),
        }
    }

    pub fn used(&self) -> Usage {
        self.used
    }

    /// Whether at most half of what this instance would draw on is in use.
    pub fn has_room_for(&self, instance: &Instance) -> bool {
        let is_half_free = |used: Usage, limit: Usage| {
            used.instances <= limit.instances / 2 && used.bytes <= limit.bytes / 2
        };
        let share = instance.sender.and_then(|sender| self.broadcasts.get(&sender));
        is_half_free(self.used, self.limit)
            && share.is_none_or(|used| is_half_free(*used, self.broadcast_limit))
    }

    /// Accepts a message, with the `restored_bytes` that it brings back from the store, or names the setting
    /// that refuses it. An instance with `own_bytes` counts against the limits of this node's clients instead.
    pub fn charge(
        &mut self,
        instance: &Instance,
        holding: &mut Holding,
        own_bytes: Option<usize>,
        message: &[u8],
        restored_bytes: usize,
    ) -> Result<(), &'static str> {
        let bytes = message.len() + restored_bytes;
        let allowance = self.allowance + FREE_VALUES * own_bytes.unwrap_or(0);
        let is_free = holding.uncharged_bytes + bytes <= allowance;
        let digest = (bytes > self.allowance || !is_free).then(|| Digest::of(message));
        if digest.is_some_and(|digest| holding.seen.contains(&digest)) {
            return Ok(());
        }
        let is_new = own_bytes.is_none() && holding.charged.instances == 0;
        let cost = Usage { instances: is_new.into(), bytes: if is_free { 0 } else { bytes } };
        self.used.check(cost, self.limit)?;
        if let Some(sender) = instance.sender {
            let share = self.broadcasts.entry(sender).or_default();
            share.check(cost, self.broadcast_limit)?;
            share.add(cost);
        }
        self.used.add(cost);
        holding.charged.add(cost);
        holding.uncharged_bytes += bytes - cost.bytes;
        holding.seen.extend(digest.filter(|_| holding.seen.len() < REMEMBERED_MESSAGES));
        Ok(())
    }

    pub fn release(&mut self, instance: &Instance, holding: Holding) {
        self.used.subtract(holding.charged);
        if let Some(share) = instance.sender.and_then(|sender| self.broadcasts.get_mut(&sender)) {
            share.subtract(holding.charged);
        }
    }
}

#[cfg(test)]
mod tests {
    use portent_core::{ProtocolKind, Signing};

    use super::*;

    fn quota(instances: usize, bytes: usize) -> Quota {
        let (cluster, _) = Cluster::simulated("q", ProtocolKind::Fast, 4, None, Signing::Tokens).unwrap();
        let limits = Limits {
            open_instances_per_peer: instances.try_into().unwrap(),
            buffered_bytes_per_peer: bytes.try_into().unwrap(),
            ..Limits::default()
        };
        Quota::new(&limits, &cluster)
    }

    #[test]
    fn a_full_account_refuses_new_values_but_not_votes_or_repeats_or_what_the_node_itself_needs() {
        let (mut quota, instance) = (quota(2, 15_000), Instance::agreement("a"));
        let [mut first, mut second, mut third] = [(); 3].map(|()| Holding::default());
        let mut charge =
            |holding: &mut _, own, message: &[u8]| quota.charge(&instance, holding, own, message, 0);
        assert_eq!(charge(&mut first, None, &[1; 10_000]), Ok(()));
        assert_eq!(charge(&mut first, None, &[1; 10_000]), Ok(()));
        assert_eq!(charge(&mut second, None, &[2; 10_000]), Err("buffered_bytes_per_peer"));
        assert_eq!(charge(&mut second, None, &[2; 100]), Ok(()));
        assert_eq!(charge(&mut third, None, &[3; 100]), Err("open_instances_per_peer"));
        assert_eq!(charge(&mut third, Some(2000), &[3; 10_000]), Ok(()));
        assert_eq!(quota.used(), Usage { instances: 2, bytes: 10_000 });
        [first, second, third].into_iter().for_each(|holding| quota.release(&instance, holding));
        assert_eq!(quota.used(), Usage::default());
    }

    #[test]
    fn one_senders_broadcasts_cannot_use_up_the_account_of_a_member_that_passes_them_on() {
        let mut quota = quota(8, 1 << 20);
        let mut accepts = |instance| quota.charge(&instance, &mut Holding::default(), None, b"x", 0).is_ok();
        assert_eq!((0..8).filter(|_| accepts(Instance::broadcast(MemberId(3), "junk"))).count(), 2);
        assert!(accepts(Instance::broadcast(MemberId(2), "news")) && accepts(Instance::agreement("work")));
    }
}
