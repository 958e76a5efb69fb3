//! Messages that no member may accept. Each is for the rival value, so a missing check becomes a violation.

use std::sync::Arc;

use portent_core::fast::{Basis, Lock, Message, Proposal};
use portent_core::{Certificate, Claim, Context, Kind, Phase, Signature, Value};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::knowledge::{Knowledge, bare_give_up};
use super::tactics::Cheating;

pub(super) const JUNK: Signature = Signature([0xff; 64]);

impl Knowledge<'_> {
    /// What looks like a quorum's votes for `value` in `phase`, and is not.
    fn counterfeit(
        &self,
        how: Cheating,
        kind: Kind,
        phase: Phase,
        value: &Value,
        rng: &mut ChaCha8Rng,
    ) -> Certificate {
        let cluster = self.world.cluster();
        let genuine = self.certificate(kind, phase, value.digest());
        let own = &genuine.signatures()[..self.keys.len()];
        let other_kind = if kind == Kind::Commit { Kind::Prepare } else { Kind::Commit };
        match (how, rng.random_range(0..3)) {
            (Cheating::Replay, 0) => self.certificate(other_kind, phase, value.digest()),
            (Cheating::Replay, 1) => self.lock_on(value).map(|lock| lock.certificate).unwrap_or_default(),
            (Cheating::Replay, _) => self.certificate(kind, phase, self.stories[0].digest()),
            (_, 0) => genuine.signatures().iter().copied().take(cluster.quorum() - 1).collect(),
            (_, 1) => own.iter().copied().cycle().take(cluster.quorum()).collect(),
            _ => own.iter().copied().chain(self.world.honest().iter().map(|member| (member, JUNK))).collect(),
        }
    }

    /// A false decision, a false lock, or votes with a false signature.
    pub(super) fn lies(
        &self,
        how: Cheating,
        key: &Context,
        phase: Phase,
        rng: &mut ChaCha8Rng,
    ) -> Vec<Message> {
        let value = self.rival();
        match rng.random_range(0..3) {
            0 => {
                let certificate = self.counterfeit(how, Kind::Commit, phase, &value, rng);
                vec![Message::Decided(Claim::new(value, phase, certificate))]
            }
            1 => {
                let certificate = self.counterfeit(how, Kind::Prepare, phase, &value, rng);
                let bare = bare_give_up(key, phase);
                let lock = Some(Lock::new(phase, value, certificate));
                let give_up = portent_core::fast::GiveUp::new(key, phase, lock, bare.list, bare.evidence);
                vec![Message::GiveUp(Arc::new(give_up))]
            }
            _ => {
                let digest = self.stories[0].digest();
                let mut votes =
                    vec![Message::prepare(key, phase, digest), Message::commit(key, phase, digest)];
                for message in &mut votes {
                    if let Message::Prepare(vote) | Message::Commit(vote) = message {
                        vote.signature = JUNK;
                    }
                }
                votes
            }
        }
    }

    /// Versions of a proposal that hide the locks that speak against it, or fake what speaks for it.
    pub(super) fn doctor(&self, how: Cheating, genuine: &Proposal, rng: &mut ChaCha8Rng) -> Vec<Proposal> {
        let (given_up, quorum) = (Phase(genuine.phase.0 - 1), genuine.give_ups.len());
        let with_give_ups = |give_ups| {
            let mut proposal = genuine.clone();
            proposal.give_ups = give_ups;
            proposal
        };
        let with_basis = |basis| {
            let mut proposal = genuine.clone();
            proposal.basis = basis;
            proposal
        };
        let unlocked = genuine.give_ups.iter().copied().filter(|give_up| give_up.locked_in.is_none());
        let mut retouched = genuine.give_ups.clone();
        retouched.iter_mut().for_each(|give_up| give_up.locked_in = None);
        let one_offer = self.offers_for(&genuine.value).into_iter().take(1);
        let certificate = self.counterfeit(how, Kind::Prepare, given_up, &genuine.value, rng);
        let false_lock = with_basis(Basis::Locked(given_up, certificate));
        match how {
            Cheating::Never => Vec::new(),
            Cheating::Replay => {
                vec![false_lock, with_give_ups(self.give_ups_of(Phase(rng.random_range(0..=given_up.0))))]
            }
            Cheating::Forge => vec![
                false_lock,
                with_give_ups(unlocked.clone().collect()),
                with_give_ups(unlocked.cycle().take(quorum).collect()),
                with_give_ups(retouched),
                with_basis(Basis::Admitted(one_offer.cycle().take(quorum).collect())),
            ],
        }
    }
}
