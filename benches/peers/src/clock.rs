//! CPU time, which other work on the machine disturbs far less than it does wall time.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// The CPU time that this thread spends on `work`.
pub fn cpu_time(work: impl FnOnce()) -> Duration {
    let now = || Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).expect("CPU time is positive");
    let start = now();
    work();
    now() - start
}

pub fn millis(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

/// Calls `trial` once to warm up and then `trials` times, so that whatever one trial measures is interleaved.
///
/// The first figure is its median. Each other is that, times its median ratio to the first within a trial, which
/// cancels changes in the machine's speed from one trial to the next.
pub fn medians<const N: usize>(trials: usize, mut trial: impl FnMut() -> [f64; N]) -> [f64; N] {
    trial();
    let samples: Vec<[f64; N]> = (0..trials).map(|_| trial()).collect();
    let first = median(samples.iter().map(|sample| sample[0]).collect());
    std::array::from_fn(|figure| {
        first * median(samples.iter().map(|sample| sample[figure] / sample[0]).collect())
    })
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
