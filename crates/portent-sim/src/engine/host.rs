//! The computer on which an honest member runs: its machine, and the disk that outlives a crash.

use std::collections::BTreeMap;
use std::convert::Infallible;

use portent_core::{Decision, Effects, Record, Step};

use crate::Machine;

pub(super) struct Host<M> {
    /// Absent for a faulty member, while the host is down, and after a restart that needs or allows none.
    pub(super) machine: Option<Machine<M>>,
    /// How many crashes are in force, since they may overlap.
    pub(super) outages: usize,
    /// Counts the crashes, so that timers die with the machine that set them.
    pub(super) life: usize,
    pub(super) has_begun: bool,
    pub(super) decision: Option<Decision>,
    records: BTreeMap<u8, Record>,
}

impl<M> Host<M> {
    pub(super) fn new() -> Self {
        Self {
            machine: None,
            outages: 0,
            life: 0,
            has_begun: false,
            decision: None,
            records: BTreeMap::new(),
        }
    }

    pub(super) fn store(&mut self, step: Step<M>) -> Effects<M> {
        let Ok(effects) = step.store(|durable| {
            self.records.extend(durable.records.iter().map(|record| (record.slot, record.clone())));
            if let Some(decision) = durable.decision {
                self.decision = Some(decision.clone());
                self.records.clear();
            }
            Ok::<(), Infallible>(())
        });
        effects
    }

    pub(super) fn records(&self) -> Vec<Record> {
        self.records.values().cloned().collect()
    }

    pub(super) fn crash(&mut self) {
        self.machine = None;
        self.outages += 1;
        self.life += 1;
    }
}
