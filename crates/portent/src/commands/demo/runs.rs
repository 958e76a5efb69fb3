//! The agreements, and what each took. Every figure comes from the members' own answers.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use portent_node::api::StatusJson;
use portent_node::json::DecisionJson;

use super::member::ROUNDS_FILE;
use super::plan::Plan;
use super::processes::Processes;
use super::report::{Outcome, Run};
use crate::client::{Client, Route};
use crate::failure::{Failure, Result};

const OFFERS: [&str; 2] = ["blue", "green"];
/// For the members to connect and to read their logs.
const START_PATIENCE: Duration = Duration::from_secs(60);
const POLL_PAUSE: Duration = Duration::from_millis(20);
/// In Δ: more than any protocol's longest run in a cluster of the demo's size.
const DECISION_PATIENCE: u32 = 1000;
/// Under `fast`: offer, prepare and commit; then for each further phase give-up, propose, prepare and commit.
const ROUNDS_OF_PHASE_0: u32 = 3;
const ROUNDS_OF_A_LATER_PHASE: u32 = 4;

struct Member {
    index: usize,
    folder: PathBuf,
    client: Client,
}

impl Member {
    fn status(&self) -> Result<StatusJson> {
        self.client.get("/v1/status")
    }

    fn offer(&self) -> &'static str {
        OFFERS[self.index % OFFERS.len()]
    }
}

/// Starts a cluster, agrees, and stops it. Under `fast` it agrees once more with the Byzantine members down;
/// a lock-step protocol would then only wait out every round.
pub fn play(plan: &Plan, processes: &Processes, predictions: bool) -> Result<Vec<Run>> {
    let open =
        |(index, folder): (usize, PathBuf)| Ok(Member { index, client: Client::open(&folder)?, folder });
    let members = processes.start(plan, predictions)?.into_iter().enumerate().map(open);
    let members = members.collect::<Result<Vec<_>>>()?;
    await_start(plan, &members, predictions)?;

    let mut names = plan.instance_names();
    let mut agree = |members| agree(plan, members, names.next().unwrap_or_default(), predictions);
    let mut runs = vec![agree(&members)?];
    if plan.byzantine > 0 && !plan.cluster.cluster().protocol().is_lockstep() {
        processes.stop_first(plan.byzantine);
        runs.push(agree(&members[plan.byzantine..])?);
    }
    processes.stop_all();
    Ok(runs)
}

fn await_start(plan: &Plan, members: &[Member], predictions: bool) -> Result {
    let began = Instant::now();
    for member in members {
        let reads = predictions && member.index >= plan.byzantine;
        let is_ready = |status: StatusJson| {
            let knows = |index: usize| {
                index == member.index || status.members.get(index).is_some_and(|m| m.suspected)
            };
            status.node.peers.iter().all(|peer| peer.connected)
                && (!reads || plan.evidence.iter().all(|evidence| knows(evidence.index)))
        };
        loop {
            match member.status().map(is_ready) {
                Ok(true) => break,
                Ok(false) if began.elapsed() < START_PATIENCE => std::thread::sleep(POLL_PAUSE),
                Ok(false) => {
                    return Err(Failure::negative(format_args!("member {} did not get ready", member.index)));
                }
                Err(failure) => return Err(failure),
            }
        }
    }
    Ok(())
}

fn agree(plan: &Plan, members: &[Member], instance: String, predictions: bool) -> Result<Run> {
    let (byzantine, honest) =
        members.split_at(members.partition_point(|member| member.index < plan.byzantine));
    let before = honest.iter().map(Member::status).collect::<Result<Vec<_>>>()?;
    let route = Route::instance(&instance);
    for member in byzantine {
        member.client.offer(&route, member.offer().as_bytes())?;
    }
    let began = Instant::now();
    let decisions = decide(honest, &route, plan.cluster.delta() * DECISION_PATIENCE)?;
    let milliseconds = began.elapsed().as_secs_f64() * 1000.0;

    let faulty =
        if byzantine.len() < plan.byzantine { "down".to_owned() } else { plan.adversary.to_string() };
    let mut run = Run { instance, predictions, faulty, milliseconds, ..Run::default() };
    for ((member, decision), before) in honest.iter().zip(decisions).zip(before) {
        decision.verify(&plan.cluster).map_err(|error| {
            Failure::negative(format_args!("member {}'s certificate does not verify: {error}", member.index))
        })?;
        run.rounds = run.rounds.max(rounds(plan, member, &decision));
        run.timeouts =
            run.timeouts.max(member.status()?.node.counters.timeouts - before.node.counters.timeouts);
        let suspected = before.members.iter().enumerate().filter(|(_, report)| report.suspected);
        run.suspects.extend(suspected.map(|(index, _)| index));
        run.decisions.insert(member.index, Outcome { offered: member.offer(), decided: decision.value });
    }
    Ok(run)
}

/// Has all the members offer at once, and waits for the last decision.
fn decide(members: &[Member], route: &Route, patience: Duration) -> Result<Vec<DecisionJson>> {
    std::thread::scope(|scope| {
        let calls = members.iter().map(|member| {
            scope.spawn(move || member.client.decide(route, Some(member.offer().as_bytes()), patience))
        });
        let calls: Vec<_> = calls.collect();
        calls
            .into_iter()
            .map(|call| call.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// A member that learned a lock-step decision before its own rounds ended has no count.
fn rounds(plan: &Plan, member: &Member, decision: &DecisionJson) -> Option<u32> {
    if plan.cluster.cluster().protocol().is_lockstep() {
        std::fs::read_to_string(member.folder.join(ROUNDS_FILE)).ok()?.parse().ok()
    } else {
        Some(ROUNDS_OF_PHASE_0 + ROUNDS_OF_A_LATER_PHASE * decision.certificate.phase)
    }
}
