//! The packets that wait for one destination until the batch ends.

use std::ops::Range;

use nix::errno::Errno;

use crate::daemon::counters::{Counters, Loss, Traffic};
use crate::daemon::plane::Outlet;
use crate::daemon::sys::{self, BATCH};

/// The room in a queue, in octets. Any one packet fits.
const CAPACITY: usize = 128 << 10;
/// What every kernel with UDP segmentation takes as one message.
const MOST_SEGMENTS: usize = 64;
const MOST_OCTETS: usize = 65_000;

pub struct Queue<'a> {
    outlet: &'a Outlet,
    sent: &'a Traffic,
    counters: &'a Counters,
    bytes: Box<[u8]>,
    used: usize,
    runs: Vec<Run>,
}

/// Packets of one length, end to end.
struct Run {
    start: usize,
    each: usize,
    count: usize,
}

impl Run {
    fn range(&self) -> Range<usize> {
        self.start..self.start + self.each * self.count
    }

    fn has_room(&self) -> bool {
        self.count < MOST_SEGMENTS && (1..=MOST_OCTETS).contains(&(self.each * (self.count + 1)))
    }
}

impl<'a> Queue<'a> {
    pub fn new(outlet: &'a Outlet, sent: &'a Traffic, counters: &'a Counters) -> Self {
        Self {
            outlet,
            sent,
            counters,
            bytes: vec![0; CAPACITY].into(),
            used: 0,
            runs: Vec::with_capacity(BATCH),
        }
    }

    /// Adds a packet of at most 65,535 octets, and returns the room before its `tail`.
    #[inline]
    pub fn push(&mut self, head: usize, tail: &[u8]) -> &mut [u8] {
        let each = head + tail.len();
        if self.used + each > CAPACITY || self.runs.len() == BATCH {
            self.flush();
        }
        let start = self.used;
        match self.runs.last_mut() {
            Some(run) if self.outlet.segments && run.each == each && run.has_room() => {
                run.count += 1
            }
            _ => self.runs.push(Run {
                start,
                each,
                count: 1,
            }),
        }
        self.used += each;
        let (head, rest) = self.bytes[start..self.used].split_at_mut(head);
        rest.copy_from_slice(tail);
        head
    }

    /// Sends everything. What the kernel refuses is counted, and costs no other packet.
    pub fn flush(&mut self) {
        let mut rest = &self.runs[..];
        while let [first, ..] = rest {
            let done = match self.send(rest) {
                Ok(done) => done.max(1),
                // Too long, or the route cannot segment: one by one tells which.
                Err(Errno::EINVAL | Errno::EIO | Errno::EMSGSIZE) if first.count > 1 => {
                    self.send_singly(first);
                    1
                }
                Err(error) => {
                    self.lose(first, error);
                    1
                }
            };
            rest = &rest[done..];
        }
        self.runs.clear();
        self.used = 0;
    }

    fn send(&self, runs: &[Run]) -> Result<usize, Errno> {
        let messages = runs.iter().map(|run| (&self.bytes[run.range()], run.each));
        let done = sys::send(&self.outlet.fd, &self.outlet.to, messages)?;
        for run in &runs[..done] {
            self.sent.add(run.count, run.range().len());
        }
        Ok(done)
    }

    fn send_singly(&self, run: &Run) {
        for start in run.range().step_by(run.each) {
            let one = [Run {
                start,
                count: 1,
                ..*run
            }];
            if let Err(error) = self.send(&one) {
                self.lose(&one[0], error);
            }
        }
    }

    fn lose(&self, run: &Run, error: Errno) {
        match error {
            Errno::EMSGSIZE => self.counters.oversized(run.each),
            Errno::EAGAIN | Errno::ENOBUFS => self.counters.lose(Loss::QueueFull, run.count),
            _ => self.counters.lose(Loss::SendFailed, run.count),
        }
    }
}
