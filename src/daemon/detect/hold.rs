//! When a neighbour that has failed may be used again.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hold {
    /// It does not work, and may be used as soon as it does. So it is at the start.
    #[default]
    Awaited,
    InUse,
    Failed,
    /// It has worked again since then.
    Returned(Instant),
}

impl Hold {
    pub fn update(&mut self, works: bool, now: Instant, hold_down: Duration) {
        *self = match (*self, works) {
            (Self::Awaited, false) => Self::Awaited,
            (_, false) => Self::Failed,
            (Self::Failed, true) => Self::Returned(now),
            (Self::Returned(since), true) => Self::Returned(since),
            (Self::Awaited | Self::InUse, true) => Self::InUse,
        };
        if self.end(hold_down).is_some_and(|end| end <= now) {
            *self = Self::InUse;
        }
    }

    pub fn works(self) -> bool {
        matches!(self, Self::InUse | Self::Returned(_))
    }

    /// When the hold-down ends, if one is running.
    pub fn end(self, hold_down: Duration) -> Option<Instant> {
        match self {
            Self::Returned(since) => Some(since + hold_down),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_return_is_held_down_and_each_flap_starts_the_wait_again() {
        let (start, mut hold) = (Instant::now(), Hold::default());
        let works = "-++-++-++++";
        let used = works.chars().zip(0..).map(|(works, second)| {
            let now = start + Duration::from_secs(second);
            hold.update(works == '+', now, Duration::from_secs(2));
            if hold == Hold::InUse { '+' } else { '-' }
        });
        assert_eq!(used.collect::<String>(), "-++------++");
    }
}
