//! The paper's Theorem 14 as an attack: no protocol can save messages by trusting its predictions.
//!
//! The other lower bound, Theorem 13, needs only predictions and a formula: see
//! [`Noise::LowerBound`] and [`lower_bound`](crate::lower_bound).
//!
//! ```
//! use portent_core::ProtocolKind;
//! use portent_sim::{FastSubject, Setup, lower_bounds};
//!
//! let attack = lower_bounds::starve(&Setup::new(ProtocolKind::Fast, 13), &FastSubject)?;
//! assert!(attack.fewest >= attack.demanded && attack.bad.is_none());
//! # Ok::<(), portent_sim::SetupError>(())
//! ```

mod rehearsal;

use std::collections::BTreeMap;

use portent_core::{Envelope, MemberId, MemberSet, Value};

use self::rehearsal::{Part, Rehearsal};
use crate::{Faulty, Inputs, Noise, Outcome, Predictions, Setup, SetupError, Subject, World};

/// The messages that Theorem 14 demands in some run with perfect predictions: ⌈n/4⌉, and ⌈t/2⌉ to each of ⌊t/2⌋
/// faulty members.
pub fn message_bound(n: usize, t: usize) -> u64 {
    n.div_ceil(4).max(t / 2 * t.div_ceil(2)) as u64
}

/// What the two executions of Theorem 14 showed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attack {
    /// E_good: predictions are perfect, and ⌊t/2⌋ faulty members each ignore their first ⌊t/2⌋ messages.
    pub good: Outcome,
    /// ⌈t/2⌉, the messages that the honest must send to each of them.
    pub demanded: usize,
    /// The faulty member that was sent the fewest.
    pub victim: MemberId,
    /// How many it was sent.
    pub fewest: usize,
    /// E_bad, which exists only if that is too few. The victim is honest, and those who wrote to it are faulty
    /// and do not. It hears nothing, and the others cannot tell this run from E_good.
    pub bad: Option<Outcome>,
}

/// Attacks a deterministic protocol as the proof of Theorem 14 does.
///
/// The setup gives n, t and, for a broadcast, the sender. The attack chooses the faulty, the inputs and the
/// predictions. The proof is for broadcast; in an agreement, all honest members of E_good offer one value, and the
/// faulty pretend to inputs as well as to predictions.
///
/// The proof lets a member see a round's messages as a set. A protocol that depends on their order within a round
/// may tell E_bad from E_good, so judge it by the violations in [`Attack::bad`].
pub fn starve<M: 'static>(setup: &Setup, subject: &dyn Subject<M>) -> Result<Attack, SetupError> {
    if !setup.timing.is_lockstep() {
        return Err(SetupError::Conflict("Theorem 14 is about lock-step runs: leave out the timing"));
    }
    let mut setup =
        Setup { faulty: Faulty::First(0), inputs: Inputs::Same, noise: Noise::None, ..setup.clone() };
    setup.predictions = Predictions::Perfect;
    let faultless = setup.world()?;
    let t = faultless.cluster().max_faulty();
    let (value, deaf) = cast(&faultless, subject, t / 2)
        .ok_or(SetupError::Conflict("Theorem 14's attack needs t to be at least 2: raise n or t"))?;

    let faulty: MemberSet = deaf.iter().map(|part| part.member).collect();
    let mut inputs: BTreeMap<_, _> =
        faultless.cluster().members().map(|member| (member, value.clone())).collect();
    (setup.faulty, setup.inputs) = (Faulty::Members(faulty.clone()), Inputs::Explicit(inputs.clone()));
    let world = setup.world()?;
    let honest = world.honest().iter().map(|member| Part::honest(&world, member));
    let demanded = t.div_ceil(2);
    let rehearsal = Rehearsal::play(&world, subject, honest.chain(deaf.iter().cloned()), demanded);
    let good = world.run(subject, &mut rehearsal.script(&faulty, None));

    let victim = deaf.iter().min_by_key(|part| rehearsal.sent_to(part.member).len()).unwrap_or(&deaf[0]);
    let writers = rehearsal.sent_to(victim.member);
    let mut attack = Attack { good, demanded, victim: victim.member, fewest: writers.len(), bad: None };
    if attack.fewest < demanded {
        let mut corrupt = faulty.union(&writers.iter().map(|(_, writer)| *writer).collect());
        corrupt.remove(victim.member);
        let mut predictions: BTreeMap<_, _> = inputs.keys().map(|member| (*member, faulty.clone())).collect();
        predictions.insert(victim.member, victim.suspects.clone());
        inputs.extend(victim.input.clone().map(|input| (victim.member, input)));
        setup.faulty = Faulty::Members(corrupt.clone());
        (setup.inputs, setup.predictions) = (Inputs::Explicit(inputs), Predictions::Explicit(predictions));
        attack.bad = Some(setup.world()?.run(subject, &mut rehearsal.script(&corrupt, Some(victim.member))));
    }
    Ok(attack)
}

/// A value, and `count` members with an input and a prediction on which they do not decide it if they hear nothing.
/// Each member fits at least one of two values, so one of the two has enough.
fn cast<M>(world: &World, subject: &dyn Subject<M>, count: usize) -> Option<(Value, Vec<Part>)> {
    let sender = world.setup().sender;
    let payload = |output: Value| match sender {
        None => Some(output),
        Some(_) => Envelope::open(&output).map(|envelope| envelope.payload.into()),
    };
    [("A", "B"), ("B", "A")].into_iter().filter(|_| count > 0).find_map(|(value, other)| {
        let stray = |member| {
            let guesses = [MemberSet::new(), world.cluster().everyone().clone()];
            let inputs = [other, value].map(|input| sender.is_none().then(|| Value::from(input)));
            let mut parts = inputs.into_iter().flat_map(|input| {
                guesses.clone().map(|suspects| Part {
                    member,
                    input: input.clone(),
                    suspects,
                    ignores: count,
                })
            });
            parts.find(|part| {
                Rehearsal::alone(world, subject, part.clone()).and_then(payload) != Some(value.into())
            })
        };
        let members: Vec<MemberId> =
            world.cluster().members().filter(|member| Some(*member) != sender).collect();
        let parts: Vec<Part> = members.into_iter().rev().filter_map(stray).take(count).collect();
        (parts.len() == count).then(|| (value.into(), parts))
    })
}
