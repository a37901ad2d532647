//! The daemon's log on standard error: one line per event, with untrusted text escaped.
//!
//! A fixed-window rate limit applies to each log statement, so that a packet flood cannot fill the
//! log.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};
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

pub fn start(level: LevelFilter) {
    let fields = debug_fn(|out, field, value| {
        let value = format!("{value:?}");
        match field.name() {
            "message" => write!(out, "{}", safe(&value)),
            name => write!(out, "{name}={}", safe(&value)),
        }
    });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        // tracing-subscriber would otherwise panic when standard error is closed.
        .log_internal_errors(false)
        .fmt_fields(fields.delimited(" "));
    tracing_subscriber::registry()
        .with(level)
        .with(RateLimit::default())
        .with(lines)
        .init();
}

#[derive(Default)]
struct RateLimit(Mutex<HashMap<Identifier, Window>>);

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
            let _ = writeln!(io::stderr(), "{count} lines like the next were left out");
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
