//! Bringing instances into memory, and taking them out.

use std::collections::BTreeMap;
use std::time::Instant;

use portent_core::{Agreement, Context, Instance, MemberId, MemberSet};

use super::quota::Holding;
use super::{Alarm, Engine};
use crate::store::{Offer, Remembered};
use crate::wire::Frame;
use crate::{Effort, Error, Machine};

/// An undecided instance in memory.
pub(super) struct Open {
    pub machine: Machine,
    pub offer: Option<Offer>,
    /// The bytes that it counts against the limits of this node's clients, if it counts against them.
    pub own_bytes: Option<usize>,
    /// Whether a message in it has been refused for a limit.
    pub is_starved: bool,
    /// Whether it was read back from the store.
    pub is_restored: bool,
    /// Whether a lock-step run has ended with no certificate.
    pub is_undecided: bool,
    pub holdings: BTreeMap<MemberId, Holding>,
    pub alarms: Vec<Alarm>,
    /// The length of the longest frame that this member has sent in it. 0 if it has said nothing.
    pub longest_frame: usize,
    pub began: Instant,
    /// When this member last did something new in it.
    pub active: Instant,
    /// How often it has asked the others to repeat themselves since then.
    pub nudges: u32,
    pub timeouts: u32,
    pub late_frames: u32,
    /// The highest phase that it has entered.
    pub phase: u32,
    pub blamed: MemberSet,
}

impl Open {
    pub fn is_own(&self) -> bool {
        self.own_bytes.is_some()
    }

    pub fn renew(&mut self, now: Instant) {
        (self.active, self.nudges) = (now, 0);
    }

    pub fn effort(&self) -> Effort {
        Effort { elapsed: self.began.elapsed(), timeouts: self.timeouts }
    }
}

impl Engine {
    pub(super) fn context(&self, instance: &Instance) -> Context {
        let context = Context::new(&self.identity, instance.clone());
        context.with_delta(self.config.delta()).with_validity(self.validity.clone())
    }

    /// Starts a machine for an undecided instance that is not in memory, with what the store holds of it.
    pub(super) fn wake(&mut self, instance: &Instance, remembered: Remembered) -> Result<(), Error> {
        let (context, suspects) = (self.context(instance), self.suspicions.prediction());
        let is_restored = !remembered.records.is_empty();
        let mut machine = if is_restored {
            let restored = Agreement::restore(context, suspects, &remembered.records);
            Box::new(restored.map_err(|error| self.store.damaged(&error.to_string()))?)
        } else {
            (self.factory)(context, suspects)
        };
        self.add_step(instance, machine.start());
        let open = Open {
            machine,
            offer: remembered.offer,
            own_bytes: None,
            is_starved: false,
            is_restored,
            is_undecided: remembered.undecided,
            holdings: BTreeMap::new(),
            alarms: Vec::new(),
            longest_frame: 0,
            began: self.now,
            active: self.now,
            nudges: 0,
            timeouts: 0,
            late_frames: 0,
            phase: 0,
            blamed: MemberSet::new(),
        };
        self.open.insert(instance.clone(), open);
        if is_restored {
            // What the others had said was only in memory.
            self.nudge(instance);
        }
        Ok(())
    }

    /// Counts an open instance against the limits of this node's clients.
    pub(super) fn adopt(&mut self, instance: &Instance, bytes: usize) {
        let Some(open) = self.open.get_mut(instance) else { return };
        match open.own_bytes.replace(bytes) {
            Some(earlier) => self.own.bytes -= earlier,
            None => self.own.instances += 1,
        }
        self.own.bytes += bytes;
        for peer in self.links.peers() {
            if self.peers[peer.index()].refused.remove(instance) {
                self.send(peer, &Frame::Repeat { instance: instance.clone(), stalled: false });
            }
        }
    }

    /// Takes an instance out of memory. All its steps must have been stored.
    pub(super) fn close(&mut self, instance: &Instance) -> Option<Open> {
        let mut open = self.open.remove(instance)?;
        if let Some(bytes) = open.own_bytes {
            self.own.instances -= 1;
            self.own.bytes -= bytes;
        }
        for (peer, holding) in std::mem::take(&mut open.holdings) {
            self.peers[peer.index()].quota.release(instance, holding);
        }
        for alarm in &open.alarms {
            self.timers.remove(alarm);
        }
        for peer in &mut self.peers {
            peer.owed.remove(instance);
        }
        Some(open)
    }

    pub(super) fn is_decided(&mut self, instance: &Instance) -> Result<bool, Error> {
        Ok(self.deciding.contains(instance)
            || (!self.open.contains_key(instance) && self.store.find(instance)?.is_some()))
    }
}
