//! What the demo shows.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use portent_core::ProtocolKind;
use portent_monitors::Evidence;
use portent_monitors::text::escape;
use serde::Serialize;

use super::plan::{Logs, Plan};
use crate::output;

/// One agreement.
#[derive(Default, Serialize)]
pub struct Run {
    pub instance: String,
    pub predictions: bool,
    /// What the Byzantine members did: an adversary's name, or `down`.
    pub faulty: String,
    /// Whom any honest member suspected as the run began.
    pub suspects: BTreeSet<usize>,
    /// The most that an honest member took.
    pub rounds: Option<u32>,
    /// The most waits that ran out at one honest member.
    pub timeouts: u64,
    /// From the offers to the last honest member's decision.
    pub milliseconds: f64,
    pub decisions: BTreeMap<usize, Outcome>,
}

/// One honest member's part in a run.
#[derive(Serialize)]
pub struct Outcome {
    pub offered: &'static str,
    pub decided: Option<String>,
}

#[derive(Serialize)]
pub struct Report<'a> {
    protocol: ProtocolKind,
    n: usize,
    t: usize,
    delta_seconds: f64,
    byzantine: Vec<usize>,
    built_in_log: bool,
    evidence: &'a [Evidence],
    runs: Vec<Run>,
    agreement: bool,
}

impl<'a> Report<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let cluster = plan.cluster.cluster();
        Self {
            protocol: cluster.protocol(),
            n: cluster.size(),
            t: cluster.max_faulty(),
            delta_seconds: plan.cluster.delta().as_secs_f64(),
            byzantine: (0..plan.byzantine).collect(),
            built_in_log: matches!(plan.logs, Logs::BuiltIn(_)),
            evidence: &plan.evidence,
            runs: Vec::new(),
            agreement: true,
        }
    }

    /// Keeps the runs that differ only in their predictions side by side.
    pub fn add(&mut self, runs: Vec<Run>) {
        let agrees =
            |run: &Run| run.decisions.values().map(|one| &one.decided).collect::<BTreeSet<_>>().len() == 1;
        self.agreement &= runs.iter().all(agrees);
        self.runs.extend(runs);
        self.runs.sort_by_key(|run| run.faulty == "down");
    }

    /// Whether the honest members decided alike in every run.
    pub fn agreement(&self) -> bool {
        self.agreement
    }

    /// What is known before any process starts.
    pub fn introduction(&self) -> String {
        let Self { protocol, n, t, .. } = self;
        let delta = Duration::from_secs_f64(self.delta_seconds);
        let byzantine = match self.byzantine.len() {
            0 => "No member is".to_owned(),
            1 => "Member 0 is".to_owned(),
            2 => "Members 0 and 1 are".to_owned(),
            count => format!("Members 0 to {} are", count - 1),
        };
        let log = if self.built_in_log { "a sample Zeek log" } else { "your log" };
        let suspects = self.evidence.iter().map(|evidence| {
            let file = Path::new(&evidence.file).file_name().unwrap_or_default().to_string_lossy();
            escape(&format!(
                "  member {} is suspected for {evidence} [{file}:{}]",
                evidence.member, evidence.line
            ))
        });
        let suspects =
            if self.evidence.is_empty() { vec!["  nobody is suspected".into()] } else { suspects.collect() };
        format!(
            "Node processes on loopback: n = {n}, t = {t}, protocol {protocol}, Δ = {delta:?}. {byzantine} Byzantine.\n\n\
             The honest members take their predictions from {log}:\n{}\n",
            suspects.join("\n")
        )
    }

    /// The runs, one a column.
    pub fn results(&self) -> String {
        let row = |title: &str, cell: &dyn Fn(&Run) -> String| {
            [title.to_owned()]
                .into_iter()
                .chain(self.runs.iter().map(|run| format!("{:10}", cell(run))))
                .collect()
        };
        let mut rows: Vec<Vec<String>> = Vec::new();
        if !self.byzantine.is_empty() {
            rows.push(row("Byzantine members", &|run| run.faulty.clone()));
        }
        rows.push(row("predictions", &|run| if run.predictions { "with" } else { "without" }.to_owned()));
        rows.push(Vec::new());
        for (index, outcome) in self.runs.iter().take(1).flat_map(|run| &run.decisions) {
            let decided = |run: &Run| run.decisions.get(index)?.decided.as_deref().map(escape);
            let title = format!("member {index} offers {:6} decides", format!("{},", outcome.offered));
            rows.push(row(&title, &|run| decided(run).unwrap_or_else(|| "(not text)".to_owned())));
        }
        rows.push(Vec::new());
        rows.push(row("rounds", &|run| {
            run.rounds.map_or_else(|| "?".to_owned(), |rounds| rounds.to_string())
        }));
        rows.push(row("timeouts", &|run| run.timeouts.to_string()));
        rows.push(row("time", &|run| format!("{:.0} ms", run.milliseconds)));
        format!("{}\n\n{}", output::table(&rows), self.remarks().join("\n"))
    }

    fn remarks(&self) -> Vec<&'static str> {
        let ignores_predictions =
            matches!(self.protocol, ProtocolKind::PhaseKing | ProtocolKind::PhaseKingAuth);
        let outcomes = || self.runs.iter().flat_map(|run| run.decisions.values());
        let is_honest = |value: &Option<String>| outcomes().any(|one| value.as_deref() == Some(one.offered));
        let remarks = [
            (self.agreement, "In every run the honest members decided alike, and each certificate verifies."),
            (
                !self.byzantine.is_empty(),
                "The instances were picked so that their order puts the Byzantine members first.",
            ),
            (
                !outcomes().all(|one| is_honest(&one.decided)),
                "A Byzantine member's value can win only because the honest offers differ.",
            ),
            (ignores_predictions, "This protocol is a baseline, which ignores predictions."),
        ];
        remarks.into_iter().filter_map(|(applies, remark)| applies.then_some(remark)).collect()
    }
}
