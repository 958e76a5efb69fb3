//! What an application sees of a node.

use std::num::NonZeroUsize;
use std::time::Duration;

use portent_core::{Instance, MemberId};
use portent_node::suspicion::Verdict;
use portent_node::{Error, Refusal, State, StoreProblem};

use crate::support::{Members, PATIENCE, decided, offer, until};

#[tokio::test]
async fn an_offer_outlives_a_restart_and_another_value_conflicts_before_and_after_the_decision() {
    let members = Members::new(4, |_| ());
    let first = members.start(0).await;
    assert_eq!(first.get(Instance::agreement("a"), Duration::ZERO).await, Ok(State::Unknown));
    assert_eq!(offer(&first, "a", "x").await, Ok(State::Open));
    first.shutdown().await;
    assert_eq!(offer(&first, "a", "x").await, Err(Refusal::Stopped));

    let nodes = members.start_first(3).await;
    assert_eq!(offer(&nodes[0], "a", "y").await, Err(Refusal::Conflict));
    // The first member's client does not come back, and its offer still counts.
    let (second, third) = tokio::join!(nodes[1].propose("a", "x"), nodes[2].propose("a", "x"));
    assert_eq!([second, third].map(|decision| decision.unwrap().value().unwrap()), ["x", "x"]);
    let decision = decided(&nodes[0], "a").await;
    assert_eq!(offer(&nodes[0], "a", "x").await, Ok(State::Decided(Box::new(decision))));
    assert_eq!(offer(&nodes[0], "a", "y").await, Err(Refusal::Conflict));
}

#[tokio::test]
async fn bad_calls_are_refused_and_leave_nothing_behind() {
    let members = Members::new(4, |spec| spec.max_value_bytes = 2048);
    let node = members.builder(0).validity(|value| value != b"bad").start().await.unwrap();
    assert_eq!(offer(&node, "", "x").await, Err(Refusal::Name(0)));
    assert_eq!(offer(&node, &"n".repeat(256), "x").await, Err(Refusal::Name(256)));
    assert_eq!(offer(&node, "a", [0; 2049]).await, Err(Refusal::ValueTooLarge { length: 2049, limit: 2048 }));
    assert_eq!(offer(&node, "a", "bad").await, Err(Refusal::InvalidValue));
    let broadcast = |sender| node.offer(Instance::broadcast(MemberId(sender), "a"), "x", Duration::ZERO);
    assert_eq!(broadcast(1).await, Err(Refusal::NotSender(MemberId(1))));
    assert_eq!(broadcast(4).await, Err(Refusal::UnknownMember(MemberId(4))));
    assert_eq!(node.status().await.unwrap().open_instances, 0);
    assert_eq!(offer(&node, &"n".repeat(255), [0; 2048]).await, Ok(State::Open));
}

#[tokio::test]
async fn past_a_limit_a_call_is_refused_until_decisions_make_room() {
    let mut members = Members::new(4, |spec| spec.delta = Duration::from_secs(5));
    let limits = &mut members.configs[0].limits;
    [limits.open_instances, limits.open_bytes, limits.waiting_calls] =
        [2, 10, 1].map(|n| NonZeroUsize::new(n).unwrap());
    let nodes = members.start_first(4).await;
    let (node, busy) = (&nodes[0], |setting, limit| Err(Refusal::Busy { setting, limit }));
    assert_eq!(offer(node, "a", "12345678").await, Ok(State::Open));
    assert_eq!(offer(node, "b", "123").await, busy("open_bytes", 10));
    assert_eq!(offer(node, "b", "12").await, Ok(State::Open));
    assert_eq!(offer(node, "c", "").await, busy("open_instances", 2));
    assert_eq!(offer(node, "a", "12345678").await, Ok(State::Open));

    let make_room = async {
        assert_eq!(node.get(Instance::agreement("b"), PATIENCE).await, busy("waiting_calls", 1));
        assert_eq!(node.offer(Instance::agreement("b"), "12", PATIENCE).await, Ok(State::Open));
        for other in &nodes[1..] {
            offer(other, "a", "12345678").await.unwrap();
        }
    };
    tokio::join!(biased; decided(node, "a"), make_room);
    assert_eq!(offer(node, "c", "").await, Ok(State::Open));
    assert_eq!(node.status().await.unwrap().counters.refused_calls, 3);
}

#[tokio::test]
async fn decisions_and_verdicts_are_there_after_a_restart() {
    let members = Members::new(1, |_| ());
    let node = members.start(0).await;
    for name in ["c", "a", "b"] {
        node.broadcast(name, name).await.unwrap();
    }
    node.push_verdict(MemberId(0), Verdict::new("test", "why", None)).await.unwrap();
    node.shutdown().await;

    let node = members.start(0).await;
    let page = async |after, limit| -> Vec<_> {
        let decisions = node.decisions(after, limit).await.unwrap();
        decisions.into_iter().map(|one| (one.sequence, one.decision.instance().name.clone())).collect()
    };
    assert_eq!(page(1, 1).await, [(2, "a".into())]);
    assert_eq!(
        [page(0, usize::MAX).await.len(), page(3, 9).await.len(), page(u64::MAX, 9).await.len()],
        [3, 0, 0]
    );
    assert_eq!(node.withdraw_verdict(MemberId(0)).await, Ok(true));
    node.shutdown().await;
    assert!(members.start(0).await.suspicions().prediction().is_empty());
}

#[tokio::test]
async fn a_node_whose_store_vanishes_stops_and_releases_its_callers() {
    let members = Members::new(4, |_| ());
    let node = members.start(0).await;
    std::fs::remove_dir_all(&members.configs[0].store).unwrap();
    assert_eq!(node.propose("a", "x").await, Err(Refusal::Stopped));
    assert!(matches!(node.failed().await, Error::Store { problem: StoreProblem::Missing, .. }));
    assert!(!node.is_running());
}

#[tokio::test]
async fn a_panic_in_the_protocol_stops_the_node_with_its_message() {
    let members = Members::new(1, |_| ());
    let node = members.builder(0).protocol(|_, _| panic!("out of order")).start().await.unwrap();
    assert_eq!(node.propose("a", "x").await, Err(Refusal::Stopped));
    assert!(node.failed().await.to_string().contains("out of order"));
}

#[tokio::test]
async fn a_sender_that_has_used_its_ration_is_refused_by_itself_or_else_by_its_peers() {
    let mut members = Members::new(4, |_| ());
    for config in &mut members.configs[1..] {
        config.limits.broadcast_bytes_per_hour = NonZeroUsize::new(2000).unwrap();
    }
    // With one member down, each of the others takes part in every decision.
    let nodes = members.start_first(3).await;
    for node in &nodes[..2] {
        node.broadcast("first", vec![0; 3000]).await.unwrap();
    }
    let refusal = Refusal::Busy { setting: "broadcast_bytes_per_hour", limit: 2000 };
    assert_eq!(nodes[1].broadcast("second", "x").await, Err(refusal));

    until(&nodes[2], |status| status.decisions == 2).await;
    nodes[0].offer(Instance::broadcast(MemberId(0), "second"), "x", Duration::ZERO).await.unwrap();
    let status = until(&nodes[2], |status| status.peers[0].refused_messages > 0).await;
    assert_eq!(status.undecided_instances, 0);
    nodes[2].broadcast("first", "x").await.unwrap();
}
