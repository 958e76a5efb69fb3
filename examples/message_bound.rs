//! Theorem 14 at work: `cargo run -p portent-sim --example message_bound`.
//!
//! The attack breaks a protocol that saves messages by trusting its predictions. Portent's five give it no
//! opening, since they send what the theorem demands even when predictions are perfect.

use portent_core::lockstep::{Net, Rounds};
use portent_core::{ProtocolKind, Value};
use portent_sim::lower_bounds::{Attack, message_bound, starve};
use portent_sim::{FastSubject, LockstepSubject, RoundsSubject, Setup, SetupError, format_members};

const N: usize = 31;

/// Follow the first member that you trust. With perfect predictions that is correct, in one round and with n − 1
/// messages.
#[derive(Clone)]
struct Trusting;

impl Rounds for Trusting {
    type Message = Value;

    async fn run(self, mut net: Net<Value>, input: Value) {
        let leader = net.context().cluster().members().find(|member| !net.prediction().contains(*member));
        if leader == Some(net.context().me()) {
            net.broadcast(input.clone());
        }
        let inbox = net.end_round().await;
        let led = inbox.iter().find(|(from, _)| Some(*from) == leader);
        net.decide(led.map_or(input, |(_, value)| value.clone()));
    }
}

fn attack_built_in(setup: &Setup) -> Result<Attack, SetupError> {
    if setup.protocol.is_lockstep() {
        starve(setup, &LockstepSubject::new(&setup.world()?))
    } else {
        starve(setup, &FastSubject)
    }
}

fn print(name: &str, attack: &Attack) {
    let Attack { good, demanded, victim, fewest, bad, .. } = attack;
    println!("{name}, n = {}, t = {}", good.n, good.t);
    println!(
        "  E_good: {} messages ({} demanded), and at least {fewest} to each faulty member ({demanded} demanded)",
        good.messages,
        message_bound(good.n, good.t)
    );
    let Some(bad) = bad else { return println!("  E_bad:  none can be built") };
    println!(
        "  E_bad:  members {} are faulty, and honest member {victim} hears nothing",
        format_members(&bad.faulty)
    );
    for violation in &bad.violations {
        println!("          {violation}");
    }
}

fn main() -> Result<(), SetupError> {
    print("trusting", &starve(&Setup::new(ProtocolKind::PhaseKing, N), &RoundsSubject(Trusting))?);
    for &protocol in ProtocolKind::ALL {
        print(protocol.name(), &attack_built_in(&Setup::new(protocol, N))?);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use portent_core::MemberId;
    use portent_sim::Property;

    use super::*;

    #[test]
    fn the_attack_breaks_the_protocol_that_trusts_its_predictions() {
        for n in [10, 13, N] {
            for sender in [None, Some(MemberId(0))] {
                let mut setup = Setup::new(ProtocolKind::PhaseKing, n);
                setup.sender = sender;
                let Attack { good, victim, bad, .. } = starve(&setup, &RoundsSubject(Trusting)).unwrap();
                assert!(good.violations.is_empty() && good.wrong_bits == 0, "{good:?}");
                // A broadcast's first round is one more message to each member, which is enough where t is small.
                let Some(bad) = bad else {
                    assert!(sender.is_some() && good.t <= 4);
                    continue;
                };
                assert!(bad.violates(Property::Agreement) && bad.f < bad.t && !bad.faulty.contains(victim));
                let mut others = bad.decisions.iter().filter(|(member, _)| **member != victim);
                assert!(others.all(|(member, value)| good.decisions[member] == *value));
            }
        }
    }

    #[test]
    fn all_five_protocols_send_what_the_theorem_demands() {
        for &protocol in ProtocolKind::ALL {
            for (n, sender) in [(7, None), (N, None), (16, Some(MemberId(0)))] {
                let mut setup = Setup::new(protocol, n);
                setup.sender = sender;
                let Attack { good, fewest, bad, .. } = attack_built_in(&setup).unwrap();
                assert!(
                    good.violations.is_empty() && good.wrong_bits == 0 && good.f == good.t / 2,
                    "{good:?}"
                );
                assert!(fewest >= good.t.div_ceil(2) && bad.is_none(), "{protocol}");
                assert!(good.messages >= message_bound(n, good.t));
            }
        }
    }

    #[test]
    fn a_cluster_too_small_for_the_attack_is_refused() {
        assert!(attack_built_in(&Setup::new(ProtocolKind::Fast, 4)).is_err());
    }
}
