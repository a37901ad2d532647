//! Running the forwarder once for each way in which it can choose among equal-cost paths.

use bierguard_codecs::Bit;

use crate::forward::{Copies, Delivery, Discard, Outgoing, Output};

/// An output that dictates the hash by which the forwarder chooses.
#[derive(Default)]
pub(super) struct Chooser {
    copies: Copies,
    hash: u32,
    /// The lowest hash above that under which some choice of this run would differ.
    next: Option<u32>,
}

impl Chooser {
    /// Calls `forward` for each way in which a hash can choose, and `inspect` after each.
    pub fn each(&mut self, mut forward: impl FnMut(&mut Self), mut inspect: impl FnMut(&Copies)) {
        self.next = Some(0);
        while let Some(hash) = self.next.take() {
            self.copies.clear();
            self.hash = hash;
            forward(self);
            inspect(&self.copies);
        }
    }
}

impl Output for Chooser {
    fn send(&mut self, copy: Outgoing, head: usize, tail: &[u8]) -> Option<&mut [u8]> {
        self.copies.send(copy, head, tail)
    }

    fn deliver(&mut self, delivery: Delivery) {
        self.copies.deliver(delivery);
    }

    fn discard(&mut self, reason: Discard) {
        self.copies.discard(reason);
    }

    fn substitute(&mut self, primary: Bit, backup: Bit) {
        self.copies.substitute(primary, backup);
    }

    fn choose(&mut self, _hash: u32, ways: usize) -> usize {
        let choice = self.copies.choose(self.hash, ways);
        let boundary = u32::try_from(((choice as u64 + 1) << 32).div_ceil(ways as u64)).ok();
        self.next = self.next.into_iter().chain(boundary).min();
        choice
    }
}
