//! The short tactics. But for some of `Random`'s, all their messages are valid.

use portent_core::lockstep::{Payload, Task};
use portent_core::{MemberId, MemberSet};
use rand::RngExt;
use rand::seq::IteratorRandom;

use super::forge::forgery;
use super::play::{Play, invent};
use super::plot::Tactic;

/// Tells each camp another story in every round.
pub(super) struct Equivocate;

impl Tactic for Equivocate {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        if play.round.task == Task::Classify {
            let [deceived, informed] = play.camps();
            play.all_predict(&deceived, true);
            play.all_predict(&informed, false);
        } else {
            play.divide(&play.stories.clone());
        }
    }
}

/// Completes the leading value's quorums for some members only, so that grades differ and members decide in
/// different phases.
pub(super) struct Selective;

impl Tactic for Selective {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        let chosen = play.some_of_audience();
        let [leading, rival] = play.stories.clone();
        match play.round.task {
            Task::Classify => play.all_predict(&chosen, true),
            Task::King(_) | Task::Report(_) | Task::Conciliate | Task::Announce => {
                play.all_tell(&chosen, &leading);
                play.all_tell(&play.audience().difference(&chosen), &rival);
            }
            // A rival's certificate keeps those who see it from voting.
            Task::Forward if play.rng.random_bool(0.5) => play.all_tell(&chosen, &rival),
            _ => play.all_tell(&chosen, &leading),
        }
    }

    fn broadcasts(&self) -> [Option<&'static str>; 2] {
        [Some("A"), None]
    }
}

/// Keeps its signatures to itself, and shows one member what they add up to in the last round that it can.
pub(super) struct HoldBack;

impl Tactic for HoldBack {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        let [leading, rival] = play.stories.clone();
        let one: MemberSet = play.audience().iter().choose(play.rng).into_iter().collect();
        match play.round.task {
            Task::Classify => play.all_predict(&play.audience(), true),
            Task::Offer => {
                let chosen = play.some_of_audience();
                play.all_tell(&chosen, &leading);
            }
            Task::Echo => play.all_tell(&one, &leading),
            Task::Vote | Task::Elect => {}
            Task::Forward => play.all_tell(&one, &rival),
            Task::Support | Task::Confirm => play.all_tell(&one, &leading),
            Task::Relay(length) => {
                let longest = play.round.k.map_or(0, |k| k + 1).min(play.seated().len());
                if length == longest {
                    // The first honest member is the likeliest to sit on the committee.
                    let insider = play.audience().iter().take(1).collect();
                    play.all_tell(&insider, &invent(play.world(), "!held back"));
                }
            }
            _ => play.divide(&[leading, rival]),
        }
    }

    fn broadcasts(&self) -> [Option<&'static str>; 2] {
        [None, None]
    }
}

/// Each faulty member deals the audience into parts, and gives each silence, a valid message or a forgery.
pub(super) struct Random;

impl Tactic for Random {
    fn play(&mut self, play: &mut Play<'_, '_>) {
        let [leading, rival] = play.stories.clone();
        let values =
            [leading.clone(), leading, rival, invent(play.world(), &format!("!{}", play.number % 3))];
        let audience = play.audience();
        for from in play.speakers() {
            let mut parts = [MemberSet::new(), MemberSet::new(), MemberSet::new()];
            for member in audience.iter() {
                parts[play.rng.random_range(0..3)].insert(member);
            }
            for part in &parts {
                let value = &values[play.rng.random_range(0..values.len())];
                match (play.rng.random_range(0..6), play.round.task) {
                    (0, _) => {}
                    (1, _) => {
                        let payload = forgery(play, from, value);
                        play.send(from, part, payload);
                    }
                    (_, Task::Classify) => {
                        let suspects =
                            play.world().cluster().members().filter(|_| play.rng.random()).collect();
                        play.send(from, part, Payload::Prediction(suspects));
                    }
                    (_, Task::Elect) => part.iter().take(3).for_each(|member| elect(play, from, member)),
                    _ => play.tell(from, part, value),
                }
            }
        }
    }
}

fn elect(play: &mut Play<'_, '_>, from: MemberId, member: MemberId) {
    let signature = play.sign(from, &Payload::election(play.round.position, member));
    play.send(from, &MemberSet::from_iter([member]), Payload::Election(signature));
}
