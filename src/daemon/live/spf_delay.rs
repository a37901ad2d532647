//! The SPF delay: an exponential back-off between a change in the database and the computation.
//!
//! The first eight delays are 50 ms. Each further one doubles, up to 1 s, and a quiet period resets
//! the count. No clock is read here.

use std::time::{Duration, Instant};

const INITIAL_DELAY: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(1);
/// This many delays stay at the initial value. One failure causes several changes, and routers
/// whose delays differ have inconsistent tables for that long.
const FAST_RUNS: u32 = 8;
/// After this long without a change, the next one is taken to be the first again.
const RESET_AFTER: Duration = Duration::from_millis(1500);

/// Spaces computations out while the database keeps changing.
#[derive(Debug, Default)]
pub struct SpfDelay {
    /// The last change that started a wait, and how many came before it.
    last: Option<(Instant, u32)>,
    pub due: Option<Instant>,
}

impl SpfDelay {
    /// Schedules a computation unless one is scheduled already, so that churn cannot postpone it
    /// for ever.
    pub fn note_change(&mut self, now: Instant) {
        if self.due.is_none() {
            let before = match self.last {
                Some((then, before)) if now - then < RESET_AFTER => before.saturating_add(1),
                _ => 0,
            };
            let factor = 2_u32.saturating_pow(before.saturating_sub(FAST_RUNS - 1));
            let wait = MAX_DELAY.min(INITIAL_DELAY * factor);
            self.last = Some((now, before));
            self.due = Some(now + wait);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn churn_doubles_the_wait_up_to_a_limit_and_quiet_resets_it() {
        let mut spf_delay = SpfDelay::default();
        let mut now = Instant::now();
        let mut wait_after = |pause| {
            now += Duration::from_millis(pause);
            spf_delay.note_change(now);
            spf_delay.note_change(now + Duration::from_millis(10));
            let wait = spf_delay.due.take().map_or(Duration::ZERO, |due| due - now);
            now += wait;
            wait.as_millis()
        };
        assert_eq!([0; 8].map(&mut wait_after), [50; 8]);
        let waits = [0, 0, 0, 0, 0, 0, 5000].map(&mut wait_after);
        assert_eq!(waits, [100, 200, 400, 800, 1000, 1000, 50]);
    }
}
