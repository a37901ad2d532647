//! Log lines for drops: each reason at most once in ten seconds, with the neighbours behind it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::counters::Counters;
use super::data_plane::DataPlane;
use super::sys::Origin;

const INTERVAL: Duration = Duration::from_secs(10);
/// The most neighbours that are named at a time for one reason.
const MAX_NEIGHBORS: usize = 4;

#[derive(Default)]
pub struct DropLog {
    /// By reason: the count that was last logged, and when.
    totals: BTreeMap<&'static str, (u64, Instant)>,
    /// By neighbour and reason: the count that was last logged.
    neighbors: BTreeMap<(String, &'static str), u64>,
}

impl DropLog {
    pub fn write(&mut self, counters: &Counters, data_plane: &DataPlane) {
        (self.neighbors).retain(|(name, _), _| data_plane.peer(name).is_some());
        for (reason, total) in counters.drops() {
            let Some(mut rest) = self.take_due(reason, total) else {
                continue;
            };
            let last_octets = (reason == "oversized").then(|| counters.last_oversized());
            let culprits = self.take_culprits(reason, data_plane).into_iter();
            for (neighbor, packets, label) in culprits.take(MAX_NEIGHBORS) {
                tracing::warn!(reason, packets, last_octets, neighbor, label, "dropped");
                rest = rest.saturating_sub(packets);
            }
            let sender = match counters.last_stranger().filter(|_| reason == "stranger") {
                Some(Origin::Ip(address, _)) => Some(address.to_string()),
                Some(Origin::Mac(mac)) => Some(mac.to_string()),
                _ => None,
            };
            if rest > 0 {
                tracing::warn!(reason, packets = rest, last_octets, sender, "dropped");
            }
        }
        if let Some(packets) = self.take_due("over-safe-mtu", counters.over_safe_mtu.get()) {
            let safe_mtu = data_plane.edge.safe_mtu;
            tracing::warn!(packets, safe_mtu, "too long to survive every repair");
        }
    }

    /// What a count has grown by since it was logged, if it is time to log that.
    fn take_due(&mut self, name: &'static str, total: u64) -> Option<u64> {
        let last = self.totals.get(name);
        let new = total - last.map_or(0, |&(count, _)| count);
        if new == 0 || last.is_some_and(|(_, when)| when.elapsed() < INTERVAL) {
            return None;
        }
        self.totals.insert(name, (total, Instant::now()));
        Some(new)
    }

    /// The neighbours with new drops for a reason: name, packets and last label.
    fn take_culprits(
        &mut self,
        reason: &'static str,
        data_plane: &DataPlane,
    ) -> Vec<(String, u64, Option<u32>)> {
        let mut culprits = Vec::new();
        for (neighbor, peer) in data_plane.neighbors() {
            let mut drops = peer.counters.drops();
            let Some((_, total @ 1.., label)) = drops.find(|&(name, ..)| name == reason) else {
                continue;
            };
            let logged = self
                .neighbors
                .insert((neighbor.name.clone(), reason), total);
            if let Some(new @ 1..) = total.checked_sub(logged.unwrap_or(0)) {
                culprits.push((neighbor.name.clone(), new, label.map(|label| label.0)));
            }
        }
        culprits
    }
}
