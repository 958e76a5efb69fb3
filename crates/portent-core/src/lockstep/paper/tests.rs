//! Algorithm 6 by itself, with the committee given.

use super::Party;
use super::bb_with_implicit_committee::{Committee, bb_with_implicit_committee};
use crate::lockstep::{Chain, Lockstep, Message, Net, Payload, Rounds};
use crate::{
    Certificate, Cluster, Context, Instance, MemberId, Position, Protocol, ProtocolKind, Signing, Timer,
    Value,
};

const K: usize = 2;
/// Members 0 to 2 are faulty. Of the honest, these sit on the committee, and members 5 and 6 do not.
const HONEST_COMMITTEE: [usize; 2] = [3, 4];

/// Decides what was delivered, as text such as `3=v3 4=v4`.
struct Deliver(Option<Certificate>);

impl Rounds for Deliver {
    type Message = Payload;

    async fn run(self, net: Net<Payload>, input: Value) {
        let party = &mut Party::new(net, &input);
        let mut committee = Committee::new(party.context(), Position::default(), self.0);
        let delivered = bb_with_implicit_committee(party, input, K, &mut committee).await;
        let entry = |(sender, value): (_, &Value)| format!("{sender}={}", value.bytes().escape_ascii());
        party.net.decide(delivered.iter().map(entry).collect::<Vec<_>>().join(" ").into());
    }
}

/// A chain for a value that its signers show to one member, in the round of its length.
type Whisper<'a> = (&'a str, &'a [usize], usize);

/// What members 3 to 6 deliver, if so many of the faulty have a committee certificate.
fn deliveries(faulty_seats: usize, whispers: &[Whisper<'_>]) -> Vec<String> {
    let (_, identities) =
        Cluster::simulated("", ProtocolKind::DoublingAuth, 7, None, Signing::Tokens).unwrap();
    let keys: Vec<_> =
        identities.iter().map(|member| Context::new(member, Instance::agreement(""))).collect();
    let position = Position::default();
    let votes = |member: usize| -> Certificate {
        let voters = if member < faulty_seats || HONEST_COMMITTEE.contains(&member) { 4 } else { 3 };
        let election = Payload::election(position, MemberId::at(member));
        keys[..voters].iter().map(|key| (key.me(), key.sign(&election))).collect()
    };
    let seat = |member| HONEST_COMMITTEE.contains(&member).then(|| votes(member));
    let mut machines: Vec<_> =
        (3..7).map(|i| (i, Lockstep::bare(keys[i].clone(), Deliver(seat(i))))).collect();
    let mut steps: Vec<_> =
        machines.iter_mut().map(|(i, machine)| machine.propose(format!("v{i}").into()).unwrap()).collect();

    for round in 1..=K + 1 {
        let sent: Vec<_> = steps.into_iter().map(|step| step.without_storage().messages).collect();
        for (member, machine) in &mut machines {
            for (from, (_, message)) in
                (3..).zip(&sent).flat_map(|(from, sent)| sent.iter().map(move |m| (from, m)))
            {
                assert!(
                    HONEST_COMMITTEE.contains(&from)
                        && machine.receive(MemberId::at(from), message).is_empty()
                );
            }
            for (value, signers, _) in
                whispers.iter().filter(|(_, signers, to)| (signers.len(), *to) == (round, *member))
            {
                let started = Chain::start(&keys[signers[0]], position, (*value).into());
                let chain =
                    signers[1..].iter().fold(started, |chain, signer| chain.extend(&keys[*signer], position));
                let certificates =
                    signers.iter().map(|signer| (MemberId::at(*signer), votes(*signer))).collect();
                let frame =
                    Message::frame(round as u32, Payload::Chains { chains: vec![chain], certificates });
                assert!(machine.receive(MemberId(0), &frame).is_empty());
            }
        }
        steps = machines.iter_mut().map(|(_, machine)| machine.timeout(Timer(round as u64))).collect();
    }
    steps
        .into_iter()
        .map(|step| step.without_storage().output.unwrap().bytes().escape_ascii().to_string())
        .collect()
}

#[test]
fn lemma_21_an_honest_sender_with_a_certificate_is_delivered_to_all() {
    assert_eq!(deliveries(K, &[]), ["3=v3 4=v4"; 4]);
}

#[test]
fn lemma_22_a_sender_without_a_certificate_is_delivered_to_none() {
    assert_eq!(deliveries(K, &[("x", &[2], 3), ("x", &[2, 0], 4)]), ["3=v3 4=v4"; 4]);
}

#[test]
fn lemma_23_the_committee_agrees_on_chains_held_back_for_k_rounds() {
    assert_eq!(deliveries(K, &[("x", &[0, 1], 3)]), ["0=x 3=v3 4=v4"; 4]);
    assert_eq!(deliveries(K, &[("x", &[0], 3), ("y", &[0, 1], 4)]), ["3=v3 4=v4"; 4]);
}

#[test]
fn the_last_round_takes_k_plus_1_distinct_certified_signers() {
    for signers in [[0, 1, 0], [0, 0, 1], [0, 1, 2]] {
        assert_eq!(deliveries(K, &[("x", &signers, 3)]), ["3=v3 4=v4"; 4]);
    }
    // One faulty member more on the committee, and the precondition is seen to be needed.
    assert_eq!(deliveries(K + 1, &[("x", &[0, 1, 2], 3)])[..2], ["0=x 3=v3 4=v4", "3=v3 4=v4"]);
}
