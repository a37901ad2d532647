//! The daemon's log on standard error: one line per event, with untrusted text escaped.
//!
//! A fixed-window rate limit applies to each log statement, so that a packet flood cannot fill the
//! log. A thread of its own writes the lines, so that a reader who stalls holds up nothing else.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::debug_fn;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;

use crate::cli::output::safe;

/// Each place in the code may log this many events in one window.
const BURST: u64 = 20;
const WINDOW: Duration = Duration::from_secs(10);
/// The most lines that wait for the reader. More are lost.
const BACKLOG: usize = 1024;
/// How long the last lines may take at the end.
const LAST_LINES: Duration = Duration::from_secs(1);

/// The queue of lines to the thread that writes them.
#[derive(Clone)]
pub struct Log {
    lines: mpsc::SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    unwritten: AtomicUsize,
    lost: AtomicUsize,
}

impl Log {
    fn spawn() -> io::Result<Self> {
        let (lines, queue) = mpsc::sync_channel::<Vec<u8>>(BACKLOG);
        let counts = Arc::<Counts>::default();
        let shared = Arc::clone(&counts);
        thread::Builder::new().name("log".into()).spawn(move || {
            for line in queue {
                // With standard error closed there is nobody left to tell.
                let _ = io::stderr().write_all(&line);
                if let lost @ 1.. = shared.lost.swap(0, Relaxed) {
                    let _ = writeln!(
                        io::stderr(),
                        "{lost} lines were lost, since nobody read them"
                    );
                }
                shared.unwritten.fetch_sub(1, Relaxed);
            }
        })?;
        Ok(Self { lines, counts })
    }

    fn push(&self, line: Vec<u8>) {
        self.counts.unwritten.fetch_add(1, Relaxed);
        if self.lines.try_send(line).is_err() {
            self.counts.unwritten.fetch_sub(1, Relaxed);
            self.counts.lost.fetch_add(1, Relaxed);
        }
    }

    /// Waits a little for the last lines. False if standard error has not taken them.
    pub fn drain(&self) -> bool {
        let is_drained = || self.counts.unwritten.load(Relaxed) == 0;
        let start = Instant::now();
        while !is_drained() && start.elapsed() < LAST_LINES {
            thread::sleep(Duration::from_millis(1));
        }
        is_drained()
    }
}

/// tracing-subscriber writes each line with one call.
impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start(level: LevelFilter) -> io::Result<Log> {
    let log = Log::spawn()?;
    let writer = log.clone();
    let fields = debug_fn(|out, field, value| {
        let value = format!("{value:?}");
        match field.name() {
            "message" => write!(out, "{}", safe(&value)),
            name => write!(out, "{name}={}", safe(&value)),
        }
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(move || writer.clone())
        .with_target(false)
        .fmt_fields(fields.delimited(" "));
    tracing_subscriber::registry()
        .with(level)
        .with(RateLimit(Mutex::default(), log.clone()))
        .with(lines)
        .init();
    Ok(log)
}

struct RateLimit(Mutex<HashMap<Identifier, Window>>, Log);

struct Window {
    start: Instant,
    events: u64,
}

impl Window {
    /// `None` to leave the event out; otherwise how many were left out before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        let mut left_out = 0;
        if now >= self.start + WINDOW {
            left_out = self.events.saturating_sub(BURST);
            self.start = now;
            self.events = 0;
        }
        self.events += 1;
        (self.events <= BURST).then_some(left_out)
    }
}

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let start = Instant::now();
        let verdict = (self.0.lock().unwrap_or_else(PoisonError::into_inner))
            .entry(event.metadata().callsite())
            .or_insert(Window { start, events: 0 })
            .admit(start);
        if let Some(count @ 1..) = verdict {
            self.1
                .push(format!("{count} lines like the next were left out\n").into());
        }
        verdict.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_exceeds_a_burst_is_left_out_and_then_owned_up_to() {
        let start = Instant::now();
        let mut window = Window { start, events: 0 };
        assert_eq!((0..50).filter_map(|_| window.admit(start)).count(), 20);
        assert_eq!(window.admit(start + WINDOW), Some(30));
        assert_eq!(window.admit(start + WINDOW), Some(0));
    }
}
