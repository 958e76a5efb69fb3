//! Four members, one of them down and suspected, agree in memory.

use std::collections::VecDeque;

use portent_core::{
    Agreement, Cluster, Context, Error, Instance, MemberId, MemberSet, Protocol, ProtocolKind, Signing,
};

fn main() -> Result<(), Error> {
    let (_, members) = Cluster::simulated("example", ProtocolKind::Fast, 4, None, Signing::Ed25519)?;
    let suspects = MemberSet::from_iter([MemberId(3)]);
    let (mut machines, mut steps) = (Vec::new(), VecDeque::new());
    for (member, input) in members.iter().zip(["red", "green", "blue"]) {
        let mut machine =
            Agreement::new(Context::new(member, Instance::agreement("colour")), suspects.clone());
        steps.push_back((member.id(), machine.propose(input.into())?));
        machines.push((member.id(), machine));
    }
    let mut decided = Vec::new();
    while let Some((from, step)) = steps.pop_front() {
        // With a good prediction no timer is needed, and nobody restarts here.
        let effects = step.without_storage();
        decided.extend(effects.decision.and_then(|decision| decision.value()));
        for (recipients, message) in effects.messages {
            let peers = machines.iter_mut().filter(|(id, _)| *id != from && recipients.include(*id));
            steps.extend(peers.map(|(id, machine)| (*id, machine.receive(from, &message))));
        }
    }
    assert!(decided.len() == 3 && decided.iter().all(|value| *value == decided[0]));
    println!("decided {:?}", decided[0]);
    Ok(())
}
