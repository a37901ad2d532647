//! Counting the work that is done, on any thread.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) struct Progress<'a> {
    report: &'a (dyn Fn(u64, u64) + Sync),
    done: AtomicU64,
    pub total: u64,
}

impl<'a> Progress<'a> {
    pub fn new(report: &'a (dyn Fn(u64, u64) + Sync)) -> Self {
        Self {
            report,
            done: AtomicU64::new(0),
            total: 0,
        }
    }

    pub fn step(&self) {
        (self.report)(self.done.fetch_add(1, Relaxed) + 1, self.total);
    }
}
