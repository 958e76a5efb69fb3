//! Stateright over the real state machine: n = 4, member 0 Byzantine, two values. `docs/fast.md` states the
//! bounds.

mod moves;
mod world;

use stateright::{Checker, Model, Property};

use self::world::World;
use crate::cast::Cast;

const BYZANTINE: u16 = 0;
const HONEST: [u16; 3] = [1, 2, 3];
const VALUES: [&str; 2] = ["a", "b"];

struct Bounds {
    cast: Cast,
    inputs: [&'static str; 3],
    phases: u32,
    /// Whether a member restarts from its records after every move.
    restarts: bool,
}

impl Bounds {
    fn is_split(&self) -> bool {
        self.inputs.iter().any(|input| *input != self.inputs[0])
    }
}

impl Model for Bounds {
    type State = World;
    type Action = World;

    fn init_states(&self) -> Vec<World> {
        vec![World::new(self)]
    }

    fn actions(&self, world: &World, successors: &mut Vec<World>) {
        for member in HONEST {
            let moves = moves::all(self, world, member);
            for mut successor in moves.iter().filter_map(|inputs| world.after(self, member, inputs)) {
                if !successors.contains(&successor) {
                    if self.restarts {
                        successor.restart(self, member);
                    }
                    successors.push(successor);
                }
            }
        }
    }

    fn next_state(&self, _: &World, successor: World) -> Option<World> {
        Some(successor)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("agreement", |bounds, world: &World| {
                world.decidable(bounds).windows(2).all(|pair| pair[0].1 == pair[1].1)
            }),
            Property::always("strong unanimity", |bounds: &Self, world: &World| {
                bounds.is_split()
                    || world.decidable(bounds).iter().all(|(_, value)| *value == bounds.inputs[0])
            }),
            Property::always("no honest member contradicts itself", |_, world: &World| world.is_consistent()),
            Property::sometimes(
                "the first phase and the last both decide",
                |bounds: &Self, world: &World| {
                    let phases: Vec<u32> = world.decidable(bounds).iter().map(|(phase, _)| *phase).collect();
                    phases.contains(&0) && phases.contains(&(bounds.phases - 1))
                },
            ),
            Property::sometimes("either value can win", |bounds: &Self, world: &World| {
                !bounds.is_split() || world.decidable(bounds).iter().any(|(_, value)| *value == "b")
            }),
        ]
    }
}

fn check(inputs: [&'static str; 3], phases: u32, restarts: bool) {
    let checker =
        Bounds { cast: Cast::new(4), inputs, phases, restarts }.checker().threads(2).spawn_bfs().join();
    checker.assert_properties();
    println!(
        "inputs {inputs:?}, {phases} phases, restarts {restarts}: {} states",
        checker.unique_state_count()
    );
}

#[test]
fn two_phases_with_restarts() {
    check(["a", "a", "a"], 2, true);
    check(["b", "a", "a"], 2, true);
}

#[test]
#[ignore = "takes minutes"]
fn two_phases_for_all_inputs() {
    // The values' names carry no meaning, so these four stand for all eight.
    for inputs in [["a", "a", "a"], ["b", "a", "a"], ["a", "b", "a"], ["a", "a", "b"]] {
        check(inputs, 2, true);
        check(inputs, 2, false);
    }
}
