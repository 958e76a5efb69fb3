//! What a run showed.

use std::collections::BTreeMap;
use std::{fmt, io};

use portent_core::{MemberId, MemberSet, ProtocolKind};
use serde::Serialize;

use crate::{Event, Time};

/// The version of the trace's format, which its first line gives.
const TRACE_VERSION: u32 = 1;

/// The figures and the verdict of one run. As JSON it is the output of `portent simulate --json`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The setup's protocol.
    pub protocol: ProtocolKind,
    /// Members.
    pub n: usize,
    /// Faults tolerated.
    pub t: usize,
    /// Faulty members in this run.
    pub f: usize,
    /// The setup's seed.
    pub seed: u64,
    /// Who was faulty.
    pub faulty: MemberSet,
    /// The sender, if the run was a broadcast.
    pub sender: Option<MemberId>,
    /// B, the wrong bits in the honest members' predictions.
    pub wrong_bits: u64,
    /// k_A, the members that some honest member misclassified.
    pub misclassified: usize,
    /// d, the members whose classification the faulty could tip.
    pub doubtful: usize,
    /// [`time`](Self::time), rounded up.
    pub rounds: Option<u64>,
    /// When the last honest member settled on its value, or `None` if one never did.
    pub time: Option<Time>,
    /// The paper's Theorem 13 for these n, t, f and B.
    pub lower_bound: u64,
    /// The most rounds that the protocol is proven to take here. There is none outside lock-step.
    pub ceiling: Option<u64>,
    /// The messages from honest members to others that were due by `time`. All that one member sends another in
    /// one round is one message.
    pub messages: u64,
    /// The size of those messages.
    pub bytes: u64,
    /// How often, in the whole run, an honest member was handed a message: the simulator's own work.
    pub delivered: u64,
    /// How often an honest member reported a fault.
    pub faults: u64,
    /// How many honest members ended with a certificate.
    pub certified: usize,
    /// The value of each honest member that settled on one, as text. `None` is a broadcast's "no value".
    pub decisions: BTreeMap<MemberId, Option<String>>,
    /// The properties that failed, each once.
    pub violations: Vec<Violation>,
    /// What happened, in order, if the setup asked for it.
    #[serde(skip)]
    pub trace: Vec<Event>,
}

impl Outcome {
    /// Whether this property failed.
    pub fn violates(&self, property: Property) -> bool {
        self.violations.iter().any(|violation| violation.property == property)
    }

    /// Writes JSON Lines: the outcome as the event `run`, then the trace.
    pub fn write_trace(&self, mut out: impl io::Write) -> io::Result<()> {
        #[derive(Serialize)]
        #[serde(tag = "event", rename = "run")]
        struct Header<'a> {
            version: u32,
            #[serde(flatten)]
            outcome: &'a Outcome,
        }
        serde_json::to_writer(&mut out, &Header { version: TRACE_VERSION, outcome: self })?;
        for event in &self.trace {
            writeln!(out)?;
            serde_json::to_writer(&mut out, event)?;
        }
        writeln!(out)?;
        out.flush()
    }
}

/// What every run is checked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Property {
    /// Honest members settle on one value.
    Agreement,
    /// If all honest members offer one value, they settle on it.
    Unanimity,
    /// If a broadcast's sender is honest, they settle on its value.
    Validity,
    /// Every honest member settles, and gets a certificate if the protocol gives any.
    Termination,
    /// Certificates verify, and all are for one value.
    Certificate,
    /// No honest member contradicts what it has signed, even after a restart.
    Consistency,
    /// No honest member reports a fault of another.
    Accuracy,
    /// A lock-step run takes no more rounds than are proven.
    Ceiling,
}

/// A property that failed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// Which.
    pub property: Property,
    /// The first case of it, in words.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} violated: {}", format!("{:?}", self.property).to_lowercase(), self.detail)
    }
}
