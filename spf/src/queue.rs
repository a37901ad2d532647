//! The priority queue of the shortest-path search: a bucket queue (Dial's algorithm, with Dinitz's
//! wider buckets).
//!
//! Each bucket covers a range of distances no wider than the lightest edge. No router can therefore
//! shorten the path to another in its own bucket, and a bucket needs no sorting. The next 1,024
//! buckets form a ring. Distances beyond the ring wait in a binary heap, so any weights give the
//! right result, at worst at the speed of a heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::RouterIx;

const BUCKETS: usize = 1024;
const END: u32 = u32::MAX;

type Item = (u64, RouterIx);

/// The routers that a search has reached but not yet settled, each with its distance.
pub(crate) struct Queue {
    /// A weight shifted right by this is its bucket.
    shift: u32,
    in_order: bool,
    current: u64,
    /// The items of bucket `current` that have not been popped.
    ready: Vec<Item>,
    /// The first item of each bucket. A bucket is a linked list through `items`.
    heads: [u32; BUCKETS],
    /// One bit for each bucket that is not empty.
    occupied: [u64; BUCKETS / 64],
    items: Vec<(u64, RouterIx, u32)>,
    overflow: BinaryHeap<Reverse<Item>>,
}

impl Queue {
    /// With `in_order`, items leave strictly by weight and then router.
    pub fn new(roots: &[RouterIx], lightest_edge: u64, in_order: bool) -> Self {
        let mut ready = Vec::from_iter(roots.iter().map(|&root| (0, root)));
        ready.sort_unstable_by_key(|&item| Reverse(item));
        Self {
            shift: lightest_edge.max(1).ilog2(),
            in_order,
            current: 0,
            ready,
            heads: [END; BUCKETS],
            occupied: [0; BUCKETS / 64],
            items: Vec::new(),
            overflow: BinaryHeap::new(),
        }
    }

    /// `weight` must exceed that of the last popped item by at least the lightest edge.
    #[inline]
    pub fn push(&mut self, weight: u64, router: RouterIx) {
        let bucket = weight >> self.shift;
        if bucket - self.current >= BUCKETS as u64 {
            return self.overflow.push(Reverse((weight, router)));
        }
        let bucket = bucket as usize % BUCKETS;
        let next = std::mem::replace(&mut self.heads[bucket], self.items.len() as u32);
        self.items.push((weight, router, next));
        self.occupied[bucket / 64] |= 1 << (bucket % 64);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<Item> {
        if self.ready.is_empty() {
            self.advance()?;
        }
        self.ready.pop()
    }

    fn advance(&mut self) -> Option<()> {
        let shift = self.shift;
        let overflow = self.overflow.peek().map(|Reverse(item)| item.0 >> shift);
        self.current = self.next_occupied().into_iter().chain(overflow).min()?;
        let bucket = self.current as usize % BUCKETS;
        self.occupied[bucket / 64] &= !(1 << (bucket % 64));
        let mut at = std::mem::replace(&mut self.heads[bucket], END);
        while let Some(&(weight, router, next)) = self.items.get(at as usize) {
            self.ready.push((weight, router));
            at = next;
        }
        while let Some(&Reverse(item)) = self.overflow.peek()
            && item.0 >> shift == self.current
        {
            self.overflow.pop();
            self.ready.push(item);
        }
        if self.in_order {
            self.ready.sort_unstable_by_key(|&item| Reverse(item));
        }
        Some(())
    }

    fn next_occupied(&self) -> Option<u64> {
        let mut bucket = self.current;
        while bucket < self.current + BUCKETS as u64 {
            match self.occupied[bucket as usize % BUCKETS / 64] >> (bucket % 64) {
                0 => bucket = (bucket | 63) + 1,
                word => return Some(bucket + u64::from(word.trailing_zeros())),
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
