//! The frames of several captures as one stream, in the order of their times.

use std::time::Duration;

use crate::input::capture::Frame;

/// The frames of one capture.
pub type Capture<'a, E> = Box<dyn Iterator<Item = Result<Frame, E>> + 'a>;

/// A frame of one of the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub file: usize,
    pub frame: u64,
}

impl Place {
    /// For what has no frame.
    pub const NONE: Self = Self {
        file: usize::MAX,
        frame: 0,
    };

    pub fn of(file: usize, frame: &Frame) -> Self {
        Self {
            file,
            frame: frame.number,
        }
    }
}

/// The time from one moment to another, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub start: Duration,
    pub end: Duration,
}

impl Span {
    pub const ALWAYS: Self = Self::new(Duration::ZERO, Duration::MAX);

    pub const fn new(start: Duration, end: Duration) -> Self {
        Self { start, end }
    }

    pub fn at(time: Duration) -> Self {
        Self::new(time, time)
    }

    pub fn include(&mut self, time: Duration) {
        *self = Self::new(self.start.min(time), self.end.max(time));
    }

    pub fn widened(self, before: Duration, after: Duration) -> Self {
        Self::new(
            self.start.saturating_sub(before),
            self.end.saturating_add(after),
        )
    }

    pub fn contains(self, time: Duration) -> bool {
        self.start <= time && time <= self.end
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.start <= other.end && other.start <= self.end
    }
}

struct Source<'a, E> {
    frames: Capture<'a, E>,
    next: Option<Frame>,
    latest: Duration,
    /// What is added to the capture's times.
    shift: Duration,
}

impl<E> Source<'_, E> {
    /// True if the capture's clock jumps back by more than `tolerance`, as where files were
    /// appended to each other. What follows is then shifted, so that it stays after what came before.
    fn advance(&mut self, tolerance: Duration) -> Result<bool, E> {
        self.next = self.frames.next().transpose()?;
        let Some(frame) = &mut self.next else {
            return Ok(false);
        };
        frame.time = frame.time.saturating_add(self.shift);
        let jump = self.latest.saturating_sub(frame.time);
        if jump > tolerance {
            self.shift = self.shift.saturating_add(jump);
            frame.time = self.latest;
        }
        self.latest = self.latest.max(frame.time);
        Ok(jump > tolerance)
    }
}

/// Visits each frame with the position of its capture. Returns whether some clock jumped back.
pub(super) fn merge<E>(
    captures: Vec<Capture<'_, E>>,
    tolerance: Duration,
    mut visit: impl FnMut(usize, &Frame),
) -> Result<bool, E> {
    let mut sources = Vec::new();
    for frames in captures {
        let mut source = Source {
            frames,
            next: None,
            latest: Duration::ZERO,
            shift: Duration::ZERO,
        };
        source.advance(tolerance)?;
        sources.push(source);
    }
    let mut has_jumped = false;
    loop {
        let waiting = sources.iter().enumerate();
        let waiting = waiting.filter_map(|(file, source)| Some((file, source.next.as_ref()?)));
        let Some((file, frame)) = waiting.min_by_key(|(_, frame)| frame.time) else {
            return Ok(has_jumped);
        };
        visit(file, frame);
        has_jumped |= sources[file].advance(tolerance)?;
    }
}
