//! What t members can make a decision cost by sending bad signatures, just ahead of the good ones.

use portent_core::{Claim, Digest, Kind, MemberId, Message, Phase, Signing, Statement, fast};
use serde::Serialize;

use super::no_faults::SIGNED_PER_MEMBER;
use super::{CPU_SIZES, Row, verdict};
use crate::clock::{medians, millis};
use crate::network::Planted;
use crate::portent::Portent;
use crate::scenario::{Behaviour, DELAY, Scenario, input, max_faulty, member, quorum};
use crate::signatures::Signatures;

/// A larger cluster's run is longer, so the price of signatures is sampled for longer on both sides of it.
const MEMBERS_PER_SAMPLE: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Forged {
    /// Each faulty member's prepare and commit, both in hand before either exposes it.
    Votes,
    /// Each faulty member's notice of a decision, whose certificate is good but for its last two signatures.
    Certificates,
}

impl Forged {
    /// The signatures are well formed, but on another value, so that nothing short of verifying exposes them.
    fn messages(self, portent: &Portent, scenario: &Scenario) -> Vec<Planted> {
        let (t, quorum) = (max_faulty(scenario.size), quorum(scenario.size));
        let (value, other) = (input(member(t)), Digest::of(b"another value"));
        let sign =
            |signer, kind, digest| portent.context(signer).sign(&Statement::new(kind, Phase(0), digest));
        let vote = |from, make: fn(&_, _, _) -> fast::Message| {
            let mut message = make(&portent.context(from), Phase(0), other);
            if let fast::Message::Prepare(vote) | fast::Message::Commit(vote) = &mut message {
                vote.digest = value.digest();
            }
            Message::from(message)
        };
        let notice = |from: MemberId| {
            // Ed25519 is deterministic, so these are the commits that a fast enough member would have seen.
            let good =
                scenario.honest().iter().take(quorum - 2).map(|id| (id, value.digest())).collect::<Vec<_>>();
            let bad = [(from, other), (member(scenario.size - 1), other)];
            let signed = good.into_iter().chain(bad).map(|(id, digest)| (id, sign(id, Kind::Commit, digest)));
            Message::decided(Claim::new(value.clone(), Phase(0), signed.collect()))
        };
        let plant =
            |from, delays, message: Message| Planted { due: DELAY * delays, from, bytes: message.encode() };
        let messages = |from| match self {
            Self::Votes => vec![
                plant(from, 2, vote(from, fast::Message::prepare)),
                plant(from, 2, vote(from, fast::Message::commit)),
            ],
            Self::Certificates => vec![plant(from, 3, notice(from))],
        };
        scenario.faulty.iter().flat_map(messages).collect()
    }
}

#[derive(Serialize)]
pub struct Poisoned {
    n: usize,
    forged: Forged,
    /// The same members, silent.
    clean_cpu_ms: f64,
    poisoned_cpu_ms: f64,
    /// Two quorums of votes and one bad signature per forged message verified singly, one batch, and all else.
    budget_ms: f64,
    ratio: f64,
    target: f64,
    met: bool,
}

pub fn cpu(signatures: &Signatures) -> Vec<Poisoned> {
    let rows = |forged| CPU_SIZES.map(|(n, trials)| row(signatures, n, trials, forged));
    [Forged::Votes, Forged::Certificates].into_iter().flat_map(rows).collect()
}

fn row(signatures: &Signatures, n: usize, trials: usize, forged: Forged) -> Poisoned {
    let scenario = Scenario::faulty_first(n, Behaviour::Silent);
    let (honest, peers) = (quorum(n), quorum(n) - 1);
    let [real, tokens] = [Signing::Ed25519, Signing::Tokens].map(|signing| {
        let portent = Portent::new(n, signing);
        (forged.messages(&portent, &scenario), portent)
    });
    let poisoned_ms = |(planted, portent): &(Vec<Planted>, Portent)| {
        let outcome = portent.run_with(&scenario, planted, |_| scenario.faulty.clone());
        assert!(outcome.faults >= honest * scenario.faulty.len(), "each member must run into each forger");
        millis(outcome.cpu)
    };
    let singles = (2 * peers + real.0.len()) as f64;
    let failed_batch = if forged == Forged::Votes { peers } else { quorum(n) };
    let per_member_ms = || {
        let sample = |_| {
            SIGNED_PER_MEMBER * signatures.sign_ms()
                + singles * signatures.single_ms()
                + signatures.batch_ms(failed_batch)
        };
        let samples = n.div_ceil(MEMBERS_PER_SAMPLE);
        (0..samples).map(sample).sum::<f64>() / samples as f64
    };
    let [poisoned_cpu_ms, budget_ms, clean_cpu_ms] = medians(trials, || {
        let (before, poisoned, after) = (per_member_ms(), poisoned_ms(&real), per_member_ms());
        // With tokens for signatures, a run costs what the protocol and the encoding do.
        let budget = honest as f64 * before.midpoint(after) + poisoned_ms(&tokens);
        [poisoned, budget, millis(real.1.run(&scenario).cpu)]
    });
    let (ratio, target) = (poisoned_cpu_ms / budget_ms, 1.0);
    Poisoned { n, forged, clean_cpu_ms, poisoned_cpu_ms, budget_ms, ratio, target, met: ratio <= target }
}

impl Row for Poisoned {
    const TITLE: &str = "CPU per decision over the honest members, when t members forge signatures (ms)";
    const COLUMNS: &[&str] =
        &["n", "forged", "clean", "poisoned", "singly + one failed batch", "ratio", "target"];

    fn cells(&self) -> Vec<String> {
        vec![
            self.n.to_string(),
            if self.forged == Forged::Votes { "votes" } else { "certificates" }.to_owned(),
            format!("{:.2}", self.clean_cpu_ms),
            format!("{:.2}", self.poisoned_cpu_ms),
            format!("{:.2}", self.budget_ms),
            format!("{:.2}", self.ratio),
            format!("≤ {}: {}", self.target, verdict(self.met)),
        ]
    }
}
