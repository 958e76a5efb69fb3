//! How many decisions a second this machine could make if they cost nothing but their signatures.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use portent_core::{Cluster, Context, Digest, Instance, Kind, Phase, ProtocolKind, Signing, Statement};

use crate::Result;

const WINDOW: Duration = Duration::from_millis(500);

/// With all cores at work. For each decision, each member signs four times, and verifies what it lacks of a
/// quorum of prepares and of a quorum of commits.
pub fn decisions_per_second(size: usize) -> Result<f64> {
    let (cluster, members) = Cluster::simulated("ceiling", ProtocolKind::Fast, size, None, Signing::Ed25519)?;
    let contexts: Vec<_> =
        members.iter().map(|member| Context::new(member, Instance::agreement(""))).collect();
    let statement = Statement::new(Kind::Commit, Phase(0), Digest::of(b""));
    let votes: Vec<_> =
        contexts[1..cluster.quorum()].iter().map(|peer| (peer.me(), peer.sign(&statement))).collect();
    let one_members_part = || {
        for _ in 0..4 {
            black_box(contexts[0].sign(black_box(&statement)));
        }
        for _ in 0..2 {
            assert!(
                contexts[0].scope().verify_all(votes.iter().map(|(voter, vote)| (*voter, statement, vote)))
            );
        }
    };
    let one_core = || {
        let (start, mut parts) = (Instant::now(), 0.0);
        while start.elapsed() < WINDOW {
            one_members_part();
            parts += 1.0;
        }
        parts / size as f64 / start.elapsed().as_secs_f64()
    };
    let cores = thread::available_parallelism()?.get();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(one_core)).collect();
        workers.into_iter().map(|worker| worker.join().map_err(|_| "a good signature failed".into())).sum()
    })
}
