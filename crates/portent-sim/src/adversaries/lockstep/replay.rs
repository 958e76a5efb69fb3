//! Genuine signatures, sent where they do not belong: from another phase, step, kind, instance or cluster. A run
//! against them must go exactly as one against silence.

use std::rc::Rc;

use portent_core::lockstep::{Payload, Round, Task};
use portent_core::{Certificate, Context, Kind, MemberId, Position, Recipients, Statement, Value};

use super::play::Play;
use super::plot::Tactic;
use crate::World;

pub(super) struct Replay {
    /// Every member's key in other instances and clusters. It stands for eavesdropping on runs there, in which
    /// the honest members happened to sign just what the adversary would like.
    elsewhere: Vec<Vec<Context>>,
    /// The signed steps of this phase and the one before.
    earlier: Vec<Round>,
}

impl Replay {
    pub(super) fn new(world: &World) -> Self {
        Self { elsewhere: world.elsewhere(), earlier: Vec::new() }
    }

    /// Certificates that hold for a statement that differs from this one in one respect.
    fn misplaced(&self, play: &mut Play<'_, '_>, statement: Statement, needed: usize) -> Vec<Certificate> {
        let (group, here) = (play.round.group, statement.position);
        let at = |position: Position| Statement::new(statement.kind, position, statement.subject);
        let other_phase = |there: &Position| there.phase != here.phase && there.step == here.step;
        let positions = || self.earlier.iter().map(|round| round.position).filter(|there| *there != here);
        let mut found = |statement| play.ledger.certificate(statement, group, needed);

        let mut certificates = Vec::new();
        certificates.extend(positions().filter(other_phase).find_map(|there| found(at(there))));
        certificates
            .extend(positions().rev().filter(|there| !other_phase(there)).find_map(|there| found(at(there))));
        if statement.kind == Kind::Vote {
            certificates.extend(found(Statement::new(Kind::Echo, here, statement.subject)));
        }
        for keys in &self.elsewhere {
            let signers = keys.iter().filter(|key| group.contains(key.me())).take(needed);
            certificates.push(signers.map(|key| (key.me(), key.sign(&statement))).collect());
        }
        certificates
    }

    /// The speakers take turns through the misplaced quorums for the rival value.
    fn replay_quorums(&self, play: &mut Play<'_, '_>, kind: Kind) {
        let (value, audience) = (play.stories[1].clone(), play.audience());
        let certificates = self.misplaced(play, play.statement(kind, &value), play.round.group.quorum());
        for (from, certificate) in play.speakers().into_iter().zip(certificates.into_iter().cycle()) {
            let payload = match kind {
                Kind::Echo => Payload::Echoes(value.clone(), certificate),
                _ => {
                    let signature = play.sign(from, &play.statement(Kind::Confirm, &value));
                    Payload::Confirmation(value.clone(), signature, certificate)
                }
            };
            play.send(from, &audience, payload);
        }
    }

    /// A few speakers claim seats on the committee that they won elsewhere.
    fn replay_seats(
        &self,
        play: &mut Play<'_, '_>,
        wrap: impl Fn(&Play<'_, '_>, MemberId, Value, Certificate) -> Payload,
    ) {
        let (value, audience) = (play.stories[1].clone(), play.audience());
        let enough = 2 * play.round.k.unwrap_or(0) + 2;
        for (turn, from) in play.speakers().into_iter().take(enough).enumerate() {
            let statement = Payload::election(play.round.position, from);
            let certificates = self.misplaced(play, statement, play.round.group.one_honest());
            if let Some(certificate) = certificates.into_iter().cycle().nth(turn) {
                let payload = wrap(play, from, value.clone(), certificate);
                play.send(from, &audience, payload);
            }
        }
    }
}

impl Tactic for Replay {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        let round = play.round;
        self.earlier.retain(|earlier| earlier.position.phase.next() >= round.position.phase);
        match round.task {
            Task::Forward => self.replay_quorums(play, Kind::Echo),
            Task::Confirm => self.replay_quorums(play, Kind::Vote),
            Task::Relay(1) => self.replay_seats(play, |play, from, value, certificate| Payload::Chains {
                chains: vec![play.signed_by(&[from], &value)],
                certificates: vec![(from, certificate)],
            }),
            Task::Announce => {
                self.replay_seats(play, |_, _, value, certificate| Payload::Plurality(value, certificate));
            }
            Task::Echo | Task::Vote => {
                // An honest member's message, as if it were the speaker's own.
                let Some(post) = play.turn.seen().first() else { return };
                for from in play.speakers() {
                    play.turn.send(from, Recipients::All, Rc::clone(&post.message));
                }
            }
            _ => {}
        }
        if matches!(round.task, Task::Echo | Task::Elect) {
            self.earlier.push(round);
        }
    }

    fn broadcasts(&self) -> [Option<&'static str>; 2] {
        [None, None]
    }
}
