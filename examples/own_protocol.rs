//! A protocol of your own, checked by the simulator: `cargo run -p portent-sim --example own_protocol`.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use portent_core::lockstep::{Message, Net, Rounds};
use portent_core::{ProtocolKind, Recipients, Value};
use portent_sim::{Adversary, Faulty, Inputs, RoundsSubject, Setup, SetupError, Turn, Twins, Violation};

const SEEDS: u64 = 50;

/// Berman and Garay's protocol of two rounds a phase. It is correct for t < n/4, and no further.
#[derive(Clone)]
struct PhaseQueen;

impl Rounds for PhaseQueen {
    type Message = Value;

    async fn run(self, mut net: Net<Value>, mut value: Value) {
        let cluster = net.context().cluster().clone();
        for queen in cluster.members().take(cluster.one_honest()) {
            net.broadcast(value.clone());
            let mut tally = BTreeMap::<Value, usize>::new();
            for (_, vote) in net.end_round().await.iter() {
                *tally.entry(vote.clone()).or_default() += 1;
            }
            let (commonest, votes) =
                tally.into_iter().min_by_key(|(_, votes)| Reverse(*votes)).unwrap_or((value, 0));
            value = commonest;

            if queen == net.context().me() {
                net.broadcast(value.clone());
            }
            let inbox = net.end_round().await;
            let is_sure = votes >= cluster.majority() + cluster.max_faulty();
            if let Some((_, hers)) = inbox.iter().find(|(from, _)| *from == queen && !is_sure) {
                value = hers.clone();
            }
        }
        net.decide(value);
    }
}

/// The faulty members say `B` in every round, as voters and as queens.
struct Contrary;

impl Adversary<Message<Value>> for Contrary {
    fn act(&mut self, turn: &mut Turn<'_, Message<Value>>) {
        let round = turn.now().whole_rounds() as u32 + 1;
        for member in turn.world().faulty().iter() {
            turn.send(member, Recipients::All, Message::frame(round, Value::from("B")));
        }
    }
}

/// All that goes wrong in many runs, against that adversary and against the built-in two-faced one.
fn violations(n: usize, t: usize) -> Result<Vec<Violation>, SetupError> {
    let mut violations = Vec::new();
    for seed in 0..SEEDS {
        for inputs in [Inputs::Same, Inputs::Split] {
            // The built-in protocol only limits t.
            let mut setup = Setup::new(ProtocolKind::PhaseKing, n);
            (setup.t, setup.faulty, setup.inputs, setup.seed) = (Some(t), Faulty::First(t), inputs, seed);
            let world = setup.world()?;
            violations.extend(world.run(&RoundsSubject(PhaseQueen), &mut Twins::new(&world)).violations);
            violations.extend(world.run(&RoundsSubject(PhaseQueen), &mut Contrary).violations);
        }
    }
    Ok(violations)
}

fn main() -> Result<(), SetupError> {
    for (n, t) in [(9, 2), (7, 2)] {
        match violations(n, t)?.as_slice() {
            [] => println!("n = {n}, t = {t}: no violation"),
            all @ [first, ..] => println!("n = {n}, t = {t}: {} violations, such as {first}", all.len()),
        }
    }
    Ok(())
}

#[test]
fn the_simulator_finds_the_limit_of_the_protocol() {
    assert_eq!(violations(9, 2).unwrap(), []);
    assert_ne!(violations(7, 2).unwrap(), []);
}
