//! Prepare, lock and commit, decide: the core of PBFT and IBFT, on which safety rests.

use super::said::{Said, Utterance};
use super::{Fast, Lock, Step, Vote};
use crate::{Claim, Decision, Digest, FaultKind, Kind, MemberId, Note, Value};

impl Fast {
    pub(super) fn prepare(&mut self, value: Value, leader: Option<MemberId>, step: &mut Step) {
        let vote = Vote::new(&self.context, Kind::Prepare, self.phase, value.digest());
        self.say(Utterance::Prepare(vote), step);
        self.leader = leader;
        step.note(Note::Acted { phase: self.phase, action: "prepare", value: Some(value), leader });
    }

    pub(super) fn on_vote(
        &mut self,
        from: MemberId,
        kind: Kind,
        vote: &Vote,
        step: &mut Step,
    ) -> Result<(), FaultKind> {
        let is_stale = kind == Kind::Prepare && vote.phase < self.phase;
        if !is_stale && self.is_in_sight(from, vote.phase, step) {
            self.ballots.of(kind, vote.phase).add(self.context.scope(), from, vote, step);
        }
        Ok(())
    }

    /// A member votes only for a value that it holds, so a decided value is never lost.
    fn held(&self, digest: Digest) -> Option<Value> {
        let proposed = self.proposals.values().map(|proposal| &proposal.value);
        let locked = self.said.lock.iter().chain(self.give_ups.highest_lock()).map(|lock| &lock.value);
        self.offers
            .value(digest)
            .or_else(|| proposed.chain(locked).find(|value| value.digest() == digest))
            .cloned()
    }

    /// On a quorum of prepares in the current phase, locks their value and commits.
    pub(super) fn try_to_commit(&mut self, step: &mut Step) {
        let phase = self.phase;
        if !self.said.has_committed(phase)
            && let Some(digest) = self.ballots.get(Kind::Prepare, phase).and_then(|ballot| ballot.leading())
            && let Some(value) = self.held(digest)
            && let Some(certificate) =
                self.ballots.of(Kind::Prepare, phase).certify(self.context.scope(), &mut self.checker, step)
        {
            step.note(Note::Acted {
                phase,
                action: "commit",
                value: Some(value.clone()),
                leader: self.leader,
            });
            let vote = Vote::new(&self.context, Kind::Commit, phase, digest);
            self.say(Utterance::Commit(vote, Lock { phase, value, certificate }), step);
        }
    }

    /// A quorum of commits from any one phase decides, at any time.
    pub(super) fn try_to_decide(&mut self, step: &mut Step) {
        for (phase, digest) in self.ballots.decisive() {
            if let Some(value) = self.held(digest)
                && let Some(certificate) = self.ballots.of(Kind::Commit, phase).certify(
                    self.context.scope(),
                    &mut self.checker,
                    step,
                )
            {
                return self.decide(Claim { value, phase, certificate }, step);
            }
        }
    }

    pub(super) fn on_decided(&mut self, claim: &Claim, step: &mut Step) -> Result<(), FaultKind> {
        let (scope, commits) = (self.context.scope(), self.ballots.of(Kind::Commit, claim.phase));
        if !commits.confirm(scope, &mut self.checker, claim.value.digest(), &claim.certificate, step) {
            return Err(FaultKind::BadCertificate);
        }
        self.decide(claim.clone(), step);
        Ok(())
    }

    fn decide(&mut self, claim: Claim, step: &mut Step) {
        let leader = self.leader.filter(|_| self.said.prepare.is_some_and(|vote| vote.phase == claim.phase));
        step.note(Note::Acted {
            phase: claim.phase,
            action: "decide",
            value: Some(claim.value.clone()),
            leader,
        });
        step.output(claim.value.clone());
        step.decide(Decision::from_checked(self.context.scope(), claim.clone()));
        // From here on the member only repeats its decision, and refuses another input.
        let said = Said { offer: self.said.offer.take(), ..Said::default() };
        *self = Self { said, ..Self::new(self.context.clone(), self.suspects.clone()) };
        self.say(Utterance::Decided(claim), step);
    }
}
