//! Messages that no member may accept. A run against them must go exactly as one against silence.

use portent_core::lockstep::{Payload, Task};
use portent_core::{Certificate, Kind, MemberId, MemberSet, Signature, Statement, Value};
use rand::RngExt;

use super::play::{Play, invent};
use super::plot::Tactic;

const JUNK: Signature = Signature([0xff; 64]);

pub(super) struct Forge;

impl Tactic for Forge {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        let (value, audience) = (invent(play.world(), "!forged"), play.audience());
        for from in play.speakers() {
            let payload = forgery(play, from, &value);
            play.send(from, &audience, payload);
        }
    }

    fn broadcasts(&self) -> [Option<&'static str>; 2] {
        [None, None]
    }
}

/// What would speak for the value in this round, but for one flaw.
pub(super) fn forgery(play: &mut Play<'_, '_>, from: MemberId, value: &Value) -> Payload {
    let (group, everyone) = (play.round.group, play.world().cluster().everyone());
    let quorum =
        |play: &mut Play<'_, '_>, kind| counterfeit(play, from, play.statement(kind, value), group.quorum());
    let seat = |play: &mut Play<'_, '_>, member| {
        counterfeit(play, from, Payload::election(play.round.position, member), group.one_honest())
    };
    match play.round.task {
        // A vote about a stranger.
        Task::Classify => Payload::Prediction(MemberSet::from_iter([MemberId(everyone.len() as u16)])),
        Task::Echo | Task::Vote => Payload::Signed(value.clone(), JUNK),
        Task::Forward => Payload::Echoes(value.clone(), quorum(play, Kind::Echo)),
        Task::Confirm => {
            // Members that hold votes for the value need no more, and would count an honest signature.
            let is_held = *value == play.stories[0];
            let signature =
                if is_held { JUNK } else { play.sign(from, &play.statement(Kind::Confirm, value)) };
            Payload::Confirmation(value.clone(), signature, quorum(play, Kind::Vote))
        }
        Task::Conciliate => Payload::Conciliation(value.clone(), everyone.clone()),
        Task::Elect => Payload::Election(JUNK),
        Task::Relay(length) => {
            let (signers, certificate) = match play.seat(from) {
                // One signer over and over, or a chain that comes a round after its time.
                Some(genuine) if length > 1 => {
                    (vec![from; if play.rng.random() { length } else { 1 }], genuine)
                }
                _ => (vec![from; length], seat(play, from)),
            };
            Payload::Chains {
                chains: vec![play.signed_by(&signers, value)],
                certificates: vec![(from, certificate)],
            }
        }
        Task::Announce => Payload::Plurality(value.clone(), seat(play, from)),
        // These rounds take a plain value, and nothing else.
        _ => Payload::Signed(value.clone(), JUNK),
    }
}

/// What looks like `needed` members' signatures on the statement, and is not.
fn counterfeit(play: &mut Play<'_, '_>, from: MemberId, statement: Statement, needed: usize) -> Certificate {
    let (group, flaw) = (play.round.group, play.rng.random_range(0..4));
    let too_few = play.ledger.signatures(statement, group).take(needed - 1);
    let outsiders = play.ledger.keys.iter().filter(|(member, _)| !group.contains(**member));
    match flaw {
        0 if needed > 1 => vec![(from, play.sign(from, &statement)); needed].into_iter().collect(),
        1 => too_few.chain(outsiders.map(|(member, key)| (*member, key.sign(&statement)))).collect(),
        2 => group.members().iter().take(needed).map(|member| (member, JUNK)).collect(),
        _ => too_few.collect(),
    }
}
