//! Pairs the two ends of parallel links between two routers.
//!
//! This is greedy matching in rounds, with the strongest evidence first: neighbour addresses,
//! interface IDs, a common subnet, equal costs, and at last any port that is left. Each round sees
//! only the ports that earlier rounds left unpaired.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::advertisements::Port;

/// Two lists from which matching elements are drawn, by ever weaker evidence.
pub(super) struct Matcher<A, B> {
    pub left: Vec<A>,
    pub right: Vec<B>,
    pub pairs: Vec<(A, B)>,
}

impl<A: Copy, B: Copy> Matcher<A, B> {
    pub fn new(left: Vec<A>, right: Vec<B>) -> Self {
        Self {
            left,
            right,
            pairs: Vec::new(),
        }
    }

    /// Pairs, in order, the remaining elements that have equal keys.
    pub fn by<K: Ord>(&mut self, left: impl Fn(A) -> Option<K>, right: impl Fn(B) -> Option<K>) {
        if self.left.is_empty() || self.right.is_empty() {
            return;
        }
        let mut waiting = BTreeMap::<K, Vec<usize>>::new();
        for (position, &b) in self.right.iter().enumerate().rev() {
            if let Some(key) = right(b) {
                waiting.entry(key).or_default().push(position);
            }
        }
        let mut taken = vec![false; self.right.len()];
        self.left.retain(|&a| {
            let position = left(a).and_then(|key| waiting.get_mut(&key)?.pop());
            if let Some(position) = position {
                taken[position] = true;
                self.pairs.push((a, self.right[position]));
            }
            position.is_none()
        });
        let mut taken = taken.into_iter();
        self.right.retain(|_| taken.next() != Some(true));
    }
}

/// Pairs the ports that two routers advertise towards each other.
pub(super) fn pair<'a>(
    mut near: Vec<&'a Port>,
    mut far: Vec<&'a Port>,
) -> Matcher<&'a Port, &'a Port> {
    if let (&[a], &[b]) = (&near[..], &far[..]) {
        return Matcher {
            left: Vec::new(),
            right: Vec::new(),
            pairs: vec![(a, b)],
        };
    }
    near.sort_by_key(|port| port.cost);
    far.sort_by_key(|port| port.cost);
    let mut ports = Matcher::new(near, far);
    ports.by(|a| a.remote.address, |b| b.local.address);
    ports.by(|a| a.local.address, |b| b.remote.address);
    ports.by(|a| a.remote.interface, |b| b.local.interface);
    ports.by(|a| a.local.interface, |b| b.remote.interface);
    // The two ends of a numbered link share a subnet: the longest common prefixes go first.
    for host_bits in 1..=8 {
        let subnet = |port: &Port| subnet(port.local.address?, host_bits);
        ports.by(subnet, subnet);
    }
    ports.by(|a| Some(a.cost), |b| Some(b.cost));
    ports.by(|_| Some(()), |_| Some(()));
    ports
}

fn subnet(address: IpAddr, host_bits: u8) -> Option<IpNet> {
    let len = IpNet::from(address).max_prefix_len() - host_bits;
    Some(IpNet::new(address, len).ok()?.trunc())
}
