//! Criterion, and a table of each time against its baseline.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

const SAMPLES: usize = 20;

/// Does something so many times, and says how long that took.
pub trait Work: FnMut(u64) -> Duration {}
impl<F: FnMut(u64) -> Duration> Work for F {}

/// For work that needs no setting up.
pub fn repeat(mut once: impl FnMut()) -> impl Work {
    move |runs| {
        let start = Instant::now();
        (0..runs).for_each(|_| once());
        start.elapsed()
    }
}

pub struct Ratios {
    criterion: Criterion,
    rows: Vec<String>,
}

impl Ratios {
    pub fn from_args() -> Self {
        let criterion = Criterion::default()
            .warm_up_time(Duration::from_millis(100))
            .measurement_time(Duration::from_millis(400))
            .sample_size(SAMPLES)
            .nresamples(10_000);
        Self {
            criterion: criterion.configure_from_args(),
            rows: Vec::new(),
        }
    }

    /// Each of criterion's samples is followed by one of the baseline, since a shared machine's speed
    /// drifts.
    pub fn compare(&mut self, name: &str, mut work: impl Work, mut baseline: impl Work) {
        let (part, rest) = name.split_once('/').unwrap_or_default();
        let mut samples = Vec::new();
        let mut group = self.criterion.benchmark_group(part);
        group.sampling_mode(SamplingMode::Flat);
        group.bench_function(rest, |bencher| {
            bencher.iter_custom(|runs| {
                let times = [work(runs), baseline(runs)];
                samples.push(times.map(|time| time.as_secs_f64() / runs as f64));
                times[0]
            })
        });
        // What came before was warming up.
        let mut samples = samples.split_off(samples.len().saturating_sub(SAMPLES));
        samples.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
        let Some(&[time, baseline]) = samples.get(samples.len() / 2) else {
            return;
        };
        let ratio = time / baseline;
        let [time, baseline] = [time, baseline].map(|seconds| match seconds {
            ..1e-5 => format!("{:.1} ns", seconds * 1e9),
            ..1e-2 => format!("{:.1} us", seconds * 1e6),
            _ => format!("{:.1} ms", seconds * 1e3),
        });
        self.rows
            .push(format!("{name:44}{time:>12}{baseline:>12}{ratio:9.3}"));
    }

    /// For each comparison, the sample with the median ratio.
    pub fn print(self) {
        println!("{:44}{:>12}{:>12}{:>9}", "", "time", "baseline", "ratio");
        self.rows.iter().for_each(|row| println!("{row}"));
    }
}
