//! The answers to Malachite's effects. They follow its own engine's, without the actors, the log and the metrics.

use std::collections::HashMap;
use std::time::Duration;

use ed25519_zebra::SigningKey;
use futures_executor::block_on;
use malachite_consensus::{
    ConsensusMsg, Effect, LivenessMsg, LocallyProposedValue, Resumable, Resume, SignedConsensusMsg,
};
use malachite_signing::VerifierExt;
use malachite_types::{LinearTimeouts, NilOrVal, Timeout};
use portent_core::{MemberId, Recipients};

use super::Checks;
use super::context::{App, Proposal, Value, Vote};
use super::signing::{Ed25519, sign, verify};
use super::wire::Wire;
use crate::network::Outbox;
use crate::scenario::{Face, TIMEOUT, input};

/// They do not grow from round to round, as Portent's do not for t + 2 phases.
const TIMEOUTS: LinearTimeouts = LinearTimeouts {
    propose: TIMEOUT,
    prevote: TIMEOUT,
    precommit: TIMEOUT,
    rebroadcast: TIMEOUT.saturating_mul(3),
    propose_delta: Duration::ZERO,
    prevote_delta: Duration::ZERO,
    precommit_delta: Duration::ZERO,
    max_timeout: Duration::MAX,
};

pub struct Host<'a> {
    me: MemberId,
    key: &'a SigningKey,
    checks: Checks,
    faces: Vec<Face>,
    /// The timeouts that are running, each with its number on the network.
    timers: HashMap<Timeout, u64>,
    timers_set: u64,
    /// The answer to a request for a value, which goes in as the next input.
    pub value: Option<LocallyProposedValue<App>>,
    pub finalized: bool,
}

impl<'a> Host<'a> {
    pub fn new(me: MemberId, key: &'a SigningKey, checks: Checks, faces: Vec<Face>) -> Self {
        Self { me, key, checks, faces, timers: HashMap::new(), timers_set: 0, value: None, finalized: false }
    }

    /// The timeout with this number, unless it was cancelled or set anew.
    pub fn expire(&mut self, timer: u64) -> Option<Timeout> {
        self.timers.extract_if(|_, running| *running == timer).next().map(|(timeout, _)| timeout)
    }

    pub fn handle(&mut self, effect: Effect<App>, out: &mut Outbox) -> Resume<App> {
        let skips_repeats = self.checks == Checks::OnlyNew;
        match effect {
            Effect::SignVote(vote, then) => return then.resume_with(sign(self.key, vote)),
            Effect::SignProposal(proposal, then) => return then.resume_with(sign(self.key, proposal)),
            Effect::VerifySignature(signed, key, then) => {
                let is_own = skips_repeats && key.as_ref() == self.key.verification_key().as_ref();
                return then.resume_with(match &signed.message {
                    _ if is_own => true,
                    ConsensusMsg::Vote(vote) => verify(vote, &signed.signature, &key),
                    ConsensusMsg::Proposal(proposal) => verify(proposal, &signed.signature, &key),
                });
            }
            // Without the sync protocol, a member sees only the certificate that it made from verified votes.
            Effect::VerifyCommitCertificate(.., then) if skips_repeats => return then.resume_with(Ok(())),
            Effect::VerifyCommitCertificate(commit, set, thresholds, then) => {
                let verdict = Ed25519.verify_commit_certificate(&App, &commit, &set, thresholds);
                return then.resume_with(block_on(verdict));
            }
            Effect::VerifyPolkaCertificate(polka, set, thresholds, then) => {
                let verdict = Ed25519.verify_polka_certificate(&App, &polka, &set, thresholds);
                return then.resume_with(block_on(verdict));
            }
            Effect::VerifyRoundCertificate(round, set, thresholds, then) => {
                let verdict = Ed25519.verify_round_certificate(&App, &round, &set, thresholds);
                return then.resume_with(block_on(verdict));
            }
            Effect::ScheduleTimeout(timeout, _) => {
                self.timers_set += 1;
                self.timers.insert(timeout, self.timers_set);
                out.timers.push((self.timers_set, TIMEOUTS.duration_for(timeout)));
            }
            Effect::CancelTimeout(timeout, _) => _ = self.timers.remove(&timeout),
            Effect::CancelAllTimeouts(_) => self.timers.clear(),
            Effect::PublishConsensusMsg(message, _) => self.publish(message, out),
            Effect::RepublishVote(vote, _) => self.publish(SignedConsensusMsg::Vote(vote), out),
            Effect::PublishLivenessMsg(message, _) => broadcast(message, out),
            Effect::RepublishRoundCertificate(round, _) => {
                broadcast(LivenessMsg::SkipRoundCertificate(round), out)
            }
            Effect::GetValue(height, round, ..) => {
                self.value = Some(LocallyProposedValue::new(height, round, Value(input(self.me))));
            }
            Effect::Decide(commit, ..) => out.decision = Some(commit.value_id),
            Effect::Finalize(..) => self.finalized = true,
            Effect::StartRound(..) | Effect::WalAppend(..) | Effect::RestreamProposal(..) => {}
            other => unreachable!("no run syncs or extends votes: {other:?}"),
        }
        Resume::Continue
    }

    fn publish(&self, message: SignedConsensusMsg<App>, out: &mut Outbox) {
        if self.faces.is_empty() {
            return broadcast(message, out);
        }
        for face in &self.faces {
            let shown = match &message {
                SignedConsensusMsg::Proposal(honest) => {
                    let proposal = Proposal { value: Value(face.value.clone()), ..honest.message.clone() };
                    SignedConsensusMsg::Proposal(sign(self.key, proposal))
                }
                SignedConsensusMsg::Vote(honest) => {
                    let vote = Vote { value: NilOrVal::Val(face.vote), ..honest.message };
                    SignedConsensusMsg::Vote(sign(self.key, vote))
                }
            };
            out.messages.push((face.to.clone(), Wire::from(shown).encode()));
        }
    }
}

fn broadcast(message: impl Into<Wire>, out: &mut Outbox) {
    out.messages.push((Recipients::All, message.into().encode()));
}
