//! The classification vote at n = 1000, against loops that count one prediction bit at a time.

use std::hint::black_box;
use std::time::Instant;

use portent_core::{Classification, Cluster, Error, MemberId, MemberSet, ProtocolKind, Signing};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

const SIZE: usize = 1000;
const TRIALS: usize = 201;
const TARGET: f64 = 10.0;

fn by_words(cluster: &Cluster, votes: &[MemberSet]) -> MemberSet {
    let mut classification = Classification::new(cluster);
    for (voter, suspects) in cluster.members().zip(votes) {
        classification.add(voter, suspects);
    }
    classification.trusted()
}

/// Algorithm 2 as the paper writes it, with no branch, call or bounds check in the inner loop.
fn by_bits(cluster: &Cluster, votes: &[Vec<u64>]) -> MemberSet {
    let mut suspicions = vec![0u16; cluster.size()];
    for vote in votes {
        for (counts, word) in suspicions.chunks_mut(64).zip(vote) {
            for (bit, count) in counts.iter_mut().enumerate() {
                *count += (word >> bit & 1) as u16;
            }
        }
    }
    let trust = |member: &MemberId| votes.len() - usize::from(suspicions[member.index()]);
    cluster.members().filter(|member| trust(member) >= cluster.majority()).collect()
}

fn timed(vote: impl FnOnce() -> MemberSet) -> (f64, MemberSet) {
    let start = Instant::now();
    let trusted = black_box(vote());
    (start.elapsed().as_secs_f64() * 1e6, trusted)
}

fn main() -> Result<(), Error> {
    // `cargo test --all-targets` runs benchmarks too, but without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let (cluster, _) = Cluster::simulated("bench", ProtocolKind::Fast, SIZE, None, Signing::Tokens)?;
    // Each bit is a coin toss, so every count is near the threshold.
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut toss = || (0..SIZE.div_ceil(64)).map(|_| rng.next_u64()).collect();
    let bits: Vec<Vec<u64>> = (0..SIZE).map(|_| toss()).collect();
    let names = |vote: &[u64], member: usize| vote[member / 64] >> (member % 64) & 1 == 1;
    let as_set = |vote: &Vec<u64>| cluster.members().filter(|member| names(vote, member.index())).collect();
    let sets: Vec<MemberSet> = bits.iter().map(as_set).collect();

    let trial = |_| {
        let (words, trusted) = timed(|| by_words(&cluster, black_box(&sets)));
        let (bits, expected) = timed(|| by_bits(&cluster, black_box(&bits)));
        assert_eq!(trusted, expected);
        (words, bits, bits / words)
    };
    let mut trials: Vec<(f64, f64, f64)> = (0..TRIALS).map(trial).collect();
    trials.sort_by(|one, other| one.2.total_cmp(&other.2));
    let (words, bits, ratio) = trials[TRIALS / 2];
    let verdict = if ratio >= TARGET { "met" } else { "MISSED" };
    println!("| n | Portent (µs) | bit by bit (µs) | times as fast | target |\n|--:|--:|--:|--:|--:|");
    println!("| {SIZE} | {words:.0} | {bits:.0} | {ratio:.1} | ≥ {TARGET}: {verdict} |");
    Ok(())
}
