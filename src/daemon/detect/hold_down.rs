//! The hold-down state machine: when a neighbour that has failed may be used again.
//!
//! A neighbour that comes up for the first time is used at once. One that recovers from a failure
//! must stay up for the hold-down time first, and each flap restarts that timer.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HoldState {
    /// Down, and to be used without a hold-down once it is up. This is the initial state.
    #[default]
    Initial,
    InUse,
    Failed,
    /// Up again since this time, and held down.
    HeldDown(Instant),
}

impl HoldState {
    pub fn update(&mut self, is_up: bool, now: Instant, hold_down: Duration) {
        *self = match (*self, is_up) {
            (Self::Initial, false) => Self::Initial,
            (_, false) => Self::Failed,
            (Self::Failed, true) => Self::HeldDown(now),
            (Self::HeldDown(since), true) => Self::HeldDown(since),
            (Self::Initial | Self::InUse, true) => Self::InUse,
        };
        if self.end(hold_down).is_some_and(|end| end <= now) {
            *self = Self::InUse;
        }
    }

    pub fn is_up(self) -> bool {
        matches!(self, Self::InUse | Self::HeldDown(_))
    }

    /// When the hold-down ends, if one is running.
    pub fn end(self, hold_down: Duration) -> Option<Instant> {
        match self {
            Self::HeldDown(since) => Some(since + hold_down),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_return_is_held_down_and_each_flap_starts_the_wait_again() {
        let start = Instant::now();
        let mut hold = HoldState::default();
        let is_up = "-++-++-++++";
        let used = is_up.chars().zip(0..).map(|(is_up, second)| {
            let now = start + Duration::from_secs(second);
            hold.update(is_up == '+', now, Duration::from_secs(2));
            if hold == HoldState::InUse { '+' } else { '-' }
        });
        assert_eq!(used.collect::<String>(), "-++------++");
    }
}
