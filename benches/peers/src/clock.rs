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

/// Calls `trial` once to warm up and then `trials` times, and gives the median of each of its figures. So
/// whatever one trial measures is interleaved.
pub fn medians<const N: usize>(trials: usize, mut trial: impl FnMut() -> [f64; N]) -> [f64; N] {
    trial();
    let mut samples: Vec<[f64; N]> = (0..trials).map(|_| trial()).collect();
    std::array::from_fn(|figure| {
        samples.sort_by(|one, other| one[figure].total_cmp(&other[figure]));
        samples[trials / 2][figure]
    })
}
