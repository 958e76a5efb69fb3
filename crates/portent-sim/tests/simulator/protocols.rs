//! What holds across all five protocols, and what sets `fast` apart.

use portent_core::{MemberId, ProtocolKind};
use portent_sim::{Predictions, Property, Setup, Strategy};

use crate::{attacked, sound};

#[test]
fn broadcast_works_under_every_protocol_and_adversary() {
    for &protocol in ProtocolKind::ALL {
        for adversary in Strategy::against(protocol) {
            for predictions in [Predictions::Perfect, Predictions::None] {
                let mut setup = attacked(protocol, 7, protocol.most_faulty(7), adversary);
                (setup.sender, setup.predictions) = (Some(MemberId(0)), predictions);
                sound(&setup);

                setup.sender = Some(MemberId(6));
                setup.inputs = portent_sim::Inputs::Distinct;
                let outcome = sound(&setup);
                let delivered = outcome.decisions.values().filter(|value| value.as_deref() == Some("v6"));
                assert_eq!(delivered.count(), 7 - outcome.f, "{}", setup.command());
            }
        }
    }
}

#[test]
fn a_partition_splits_the_lockstep_protocols_and_only_delays_fast() {
    for &protocol in ProtocolKind::ALL {
        let mut setup = Setup::new(protocol, 4);
        setup.timing.partitions = vec!["0,2@0..200".parse().unwrap()];
        let outcome = setup.run().unwrap();
        if protocol.is_lockstep() {
            let fails = outcome.violates(Property::Agreement) || outcome.violates(Property::Termination);
            assert!(fails, "{}", setup.command());
        } else {
            assert_eq!((outcome.violations, outcome.rounds), (Vec::new(), Some(203)));
        }
    }
}
