//! The routers that a shortest-path search has found but not yet settled.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::RouterIx;

const SLOTS: usize = 1024;
const END: u32 = u32::MAX;

type Item = (u64, RouterIx);

/// A wheel of slots, each no wider than the lightest edge (Dinitz's form of Dial's algorithm). No
/// router can then bring another of its slot nearer, so a slot needs no order. What lies beyond the
/// wheel waits in a heap, so any weights are right, and at worst as slow as that.
pub(crate) struct Queue {
    /// A weight shifted by this is its slot.
    shift: u32,
    in_order: bool,
    now: u64,
    /// What is left of slot `now`.
    due: Vec<Item>,
    /// Each slot is a list, linked through `items`.
    heads: [u32; SLOTS],
    occupied: [u64; SLOTS / 64],
    items: Vec<(u64, RouterIx, u32)>,
    beyond: BinaryHeap<Reverse<Item>>,
}

impl Queue {
    /// With `in_order`, items leave strictly by weight and then router.
    pub fn new(roots: &[RouterIx], lightest_edge: u64, in_order: bool) -> Self {
        let mut due = Vec::from_iter(roots.iter().map(|&root| (0, root)));
        due.sort_unstable_by_key(|&item| Reverse(item));
        Self {
            shift: lightest_edge.max(1).ilog2(),
            in_order,
            now: 0,
            due,
            heads: [END; SLOTS],
            occupied: [0; SLOTS / 64],
            items: Vec::new(),
            beyond: BinaryHeap::new(),
        }
    }

    /// `weight` is at least an edge more than the last one that left.
    #[inline]
    pub fn push(&mut self, weight: u64, router: RouterIx) {
        let slot = weight >> self.shift;
        if slot - self.now >= SLOTS as u64 {
            return self.beyond.push(Reverse((weight, router)));
        }
        let slot = slot as usize % SLOTS;
        let next = std::mem::replace(&mut self.heads[slot], self.items.len() as u32);
        self.items.push((weight, router, next));
        self.occupied[slot / 64] |= 1 << (slot % 64);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Item> {
        if self.due.is_empty() {
            self.advance()?;
        }
        self.due.pop()
    }

    fn advance(&mut self) -> Option<()> {
        let shift = self.shift;
        let beyond = self.beyond.peek().map(|Reverse(item)| item.0 >> shift);
        self.now = self.next_occupied().into_iter().chain(beyond).min()?;
        let slot = self.now as usize % SLOTS;
        self.occupied[slot / 64] &= !(1 << (slot % 64));
        let mut at = std::mem::replace(&mut self.heads[slot], END);
        while let Some(&(weight, router, next)) = self.items.get(at as usize) {
            self.due.push((weight, router));
            at = next;
        }
        while let Some(&Reverse(item)) = self.beyond.peek()
            && item.0 >> shift == self.now
        {
            self.beyond.pop();
            self.due.push(item);
        }
        if self.in_order {
            self.due.sort_unstable_by_key(|&item| Reverse(item));
        }
        Some(())
    }

    fn next_occupied(&self) -> Option<u64> {
        let mut slot = self.now;
        while slot < self.now + SLOTS as u64 {
            match self.occupied[slot as usize % SLOTS / 64] >> (slot % 64) {
                0 => slot = (slot | 63) + 1,
                word => return Some(slot + u64::from(word.trailing_zeros())),
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn in_order_it_is_a_heap_for_any_spread_of_weights() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (lightest, heaviest) in [(1, 3), (1024, 100_000), (1500, 3_000_000), (1, 1 << 42)] {
            let mut queue = Queue::new(&[RouterIx::new(0)], lightest, true);
            let mut heap = BinaryHeap::from([Reverse((0, RouterIx::new(0)))]);
            let mut pushed = 0;
            while let Some(Reverse(item)) = heap.pop() {
                assert_eq!(queue.pop(), Some(item));
                for _ in (pushed..5000).take(rng.usize(1..4)) {
                    let weight = item.0 + rng.u64(lightest..=heaviest);
                    let router = RouterIx::new(rng.usize(..50));
                    queue.push(weight, router);
                    heap.push(Reverse((weight, router)));
                    pushed += 1;
                }
            }
            assert_eq!(queue.pop(), None);
        }
    }
}
