//! Criterion, and a table of each time against its baseline.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

pub struct Ratios {
    criterion: Criterion,
    rows: Vec<String>,
}

/// The median time of one run of some work; `None` if the command line left it out.
#[derive(Clone, Copy)]
pub struct Time(Option<f64>);

impl Ratios {
    pub fn from_args() -> Self {
        let criterion = Criterion::default()
            .warm_up_time(Duration::from_millis(200))
            .measurement_time(Duration::from_millis(600))
            .sample_size(10)
            .nresamples(10_000);
        Self {
            criterion: criterion.configure_from_args(),
            rows: Vec::new(),
        }
    }

    pub fn time(&mut self, name: &str, mut work: impl FnMut()) -> Time {
        self.time_runs(name, |runs| {
            let start = Instant::now();
            (0..runs).for_each(|_| work());
            start.elapsed()
        })
    }

    /// For work that needs setting up: `work` does so many runs and says how long they took.
    pub fn time_runs(&mut self, name: &str, mut work: impl FnMut(u64) -> Duration) -> Time {
        let (part, name) = name.split_once('/').unwrap_or_default();
        let mut seconds = Vec::new();
        let mut group = self.criterion.benchmark_group(part);
        group.sampling_mode(SamplingMode::Flat);
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|runs| {
                let time = work(runs);
                seconds.push(time.as_secs_f64() / runs as f64);
                time
            })
        });
        // What came before the last ten samples was warming up.
        let mut seconds = seconds.split_off(seconds.len().saturating_sub(10));
        seconds.sort_by(f64::total_cmp);
        Time(seconds.get(seconds.len() / 2).copied())
    }

    /// `most` is the ratio that the work is meant to stay within, if any is set.
    pub fn compare(&mut self, name: &str, time: Time, baseline: Time, most: Option<f64>) {
        let (Time(Some(time)), Time(Some(baseline))) = (time, baseline) else {
            return;
        };
        let ratio = time / baseline;
        let verdict = match most {
            Some(most) if ratio > most => format!("MISSES {most:.3}"),
            Some(most) => format!("within {most:.3}"),
            None => String::new(),
        };
        let [time, baseline] = [time, baseline].map(|seconds| match seconds {
            ..1e-5 => format!("{:.1} ns", seconds * 1e9),
            ..1e-2 => format!("{:.1} us", seconds * 1e6),
            _ => format!("{:.1} ms", seconds * 1e3),
        });
        self.rows.push(format!(
            "{name:44}{time:>12}{baseline:>12}{ratio:9.3}  {verdict}"
        ));
    }

    pub fn print(self) {
        println!("{:44}{:>12}{:>12}{:>9}", "", "time", "baseline", "ratio");
        self.rows.iter().for_each(|row| println!("{row}"));
    }
}
