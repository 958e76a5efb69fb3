//! What the network and the Byzantine member can do to an honest one. A message that changes nothing might as
//! well be held back until it does, so each move is a whole bundle of messages and timers.

use std::sync::Arc;

use portent_core::fast::{Basis, Lock, Message};
use portent_core::{Certificate, Kind, MemberId, Phase, Value};

use super::world::World;
use super::{BYZANTINE, Bounds, HONEST, VALUES};

type Sent = (u16, Message);

#[derive(Clone)]
pub enum Input {
    Message(u16, Message),
    /// Timers fire, in order, until the member says something.
    Wait,
}

fn inputs(messages: impl IntoIterator<Item = Sent>) -> Vec<Input> {
    messages.into_iter().map(|(from, message)| Input::Message(from, message)).collect()
}

fn honest(world: &World, kind: Kind, phase: u32) -> Vec<Sent> {
    world.sent(kind, phase).map(|(from, message)| (from, message.clone())).collect()
}

/// Every way to leave some of the honest peers' messages out, and add one of the Byzantine member's or none.
fn selections(me: u16, mut honest: Vec<Sent>, byzantine: &[Message]) -> Vec<Vec<Input>> {
    honest.retain(|(from, _)| *from != me);
    let extras = byzantine.iter().map(|message| Some((BYZANTINE, message.clone()))).chain([None]);
    extras
        .flat_map(|extra| subsets(&honest).map(move |some| inputs(extra.clone().into_iter().chain(some))))
        .collect()
}

fn subsets<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    let pick = |mask: usize| items.iter().enumerate().filter(move |(index, _)| mask >> index & 1 == 1);
    (1..1 << items.len()).map(move |mask| pick(mask).map(|(_, item)| item.clone()).collect())
}

/// The honest votes for a value, and the Byzantine member's, which votes for everything.
pub fn votes(bounds: &Bounds, world: &World, kind: Kind, phase: u32, value: &str) -> Vec<Sent> {
    let digest = Value::from(value).digest();
    let vote = if kind == Kind::Prepare { Message::prepare } else { Message::commit };
    let mut votes = honest(world, kind, phase);
    votes.retain(|(_, vote)| vote.signed().unwrap().0.subject == digest);
    votes.insert(0, (BYZANTINE, vote(bounds.cast.context(BYZANTINE), Phase(phase), digest)));
    votes
}

/// Votes, after an offer that makes the member hold their value.
pub fn with_value(bounds: &Bounds, value: &str, votes: Vec<Sent>) -> Vec<Input> {
    let holder = HONEST
        .into_iter()
        .zip(bounds.inputs)
        .find(|(_, input)| *input == value)
        .map_or(BYZANTINE, |(id, _)| id);
    inputs([(holder, bounds.cast.offer(holder, value))].into_iter().chain(votes))
}

/// Whatever prepares there are for each value in each earlier phase, quorum or not.
fn locks(bounds: &Bounds, world: &World, before: u32) -> Vec<(&'static str, Lock)> {
    let lock = |phase, value: &'static str| {
        let signature = |(voter, vote): Sent| (MemberId(voter), vote.signed().unwrap().1);
        let certificate: Certificate =
            votes(bounds, world, Kind::Prepare, phase, value).into_iter().map(signature).collect();
        (value, Lock::new(Phase(phase), value.into(), certificate))
    };
    (0..before)
        .flat_map(|phase| VALUES.map(|value| lock(phase, value)))
        .filter(|(_, lock)| lock.certificate.signatures().len() > 1)
        .collect()
}

/// The Byzantine member holds position 0, which is in reach in every phase. It tries each value, with each set of
/// give-ups and each basis, justified or not.
fn byzantine_proposals(bounds: &Bounds, world: &World, phase: u32) -> Vec<Sent> {
    let cast = &bounds.cast;
    let cite = |(_, message): (u16, &Message)| {
        if let Message::GiveUp(give_up) = message { Some(give_up.cite()) } else { None }
    };
    let give_ups: Vec<_> = world.sent(Kind::GiveUp, phase - 1).filter_map(cite).collect();
    let admitted = VALUES.map(|value| {
        let offers = HONEST.into_iter().zip(bounds.inputs).chain([(BYZANTINE, value)]);
        (value, Basis::Admitted(offers.map(|(member, value)| cast.cited_offer(member, value)).collect()))
    });
    let locked = locks(bounds, world, phase)
        .into_iter()
        .map(|(value, lock)| (value, Basis::Locked(lock.phase, lock.certificate)));
    let mut proposals = Vec::new();
    for (value, basis) in locked.chain(admitted) {
        for mut cited in subsets(&give_ups) {
            cited.push(cast.cited_give_up(BYZANTINE, phase - 1, None));
            let proposal = cast.proposal(BYZANTINE, phase, value, cited, basis.clone());
            proposals.push((BYZANTINE, Message::Propose(Arc::new(proposal))));
        }
    }
    proposals
}

pub fn all(bounds: &Bounds, world: &World, me: u16) -> Vec<Vec<Input>> {
    let cast = &bounds.cast;
    let offers =
        selections(me, honest(world, Kind::Offer, 0), &VALUES.map(|value| cast.offer(BYZANTINE, value)));
    let mut moves = vec![vec![Input::Wait]];
    for phase in 0..bounds.phases {
        let mut entry = Vec::new();
        if phase == 0 {
            moves.extend(
                offers.iter().flat_map(|offers| [offers.clone(), [offers, &[Input::Wait][..]].concat()]),
            );
        } else if world.sent(Kind::GiveUp, phase - 1).next().is_some() {
            let claims = locks(bounds, world, phase).into_iter().map(|(_, lock)| Some(lock)).chain([None]);
            let claims: Vec<Message> = claims.map(|lock| cast.give_up(BYZANTINE, phase - 1, lock)).collect();
            let all_offers = |value| {
                inputs([(BYZANTINE, cast.offer(BYZANTINE, value))].into_iter().chain(honest(
                    world,
                    Kind::Offer,
                    0,
                )))
            };
            let all_offers = VALUES.map(all_offers);
            for give_ups in selections(me, honest(world, Kind::GiveUp, phase - 1), &claims) {
                // With offers, a leader that knows of no lock can propose.
                moves.extend(all_offers.iter().map(|offers| [&give_ups[..], offers].concat()));
                moves.push(give_ups);
            }
            let unlocked = (BYZANTINE, cast.give_up(BYZANTINE, phase - 1, None));
            entry = inputs(honest(world, Kind::GiveUp, phase - 1).into_iter().chain([unlocked]));
            for proposal in honest(world, Kind::Propose, phase)
                .into_iter()
                .chain(byzantine_proposals(bounds, world, phase))
            {
                moves.push([entry.clone(), inputs([proposal]), vec![Input::Wait]].concat());
            }
        }
        for value in VALUES {
            let prepares = votes(bounds, world, Kind::Prepare, phase, value);
            if prepares.len() > 1 {
                moves.push([entry.clone(), with_value(bounds, value, prepares)].concat());
            }
        }
    }
    moves
}
