//! Where an ingress enters a subset, for which of its receivers.
//!
//! One S-BFIR for the whole subset costs one packet. A receiver is served through another if one failure
//! could cut off that S-BFIR and its backup, and not the receiver.
//!
//! One S-BFIR may also be far from some receivers. Under a bound
//! on the stretch, a greedy set cover picks further S-BFIRs until each receiver is within the bound, or
//! as near as the subset's links allow.

use std::cmp::Reverse;

use petgraph::unionfind::UnionFind;

use super::packets::Share;
use crate::domain::Domain;
use crate::graph::{Weight, stretched};
use crate::model::{RouterIx, SubsetIngress};
use crate::te_set::{TeArc, TeSet};
use crate::underlay::Element;

/// The S-BFIR at which a BitString starts, or `None` for the ingress itself.
pub(super) type Entry = Option<SubsetIngress>;

/// Lower is better: whether an S-BFIR carries no transit traffic, and how many single failures cut it
/// off together with its backup.
type Risk = (bool, usize);

impl Domain<'_> {
    /// The S-BFIRs that `from` can reach, best first.
    fn ranked_ingresses(
        &self,
        set: &TeSet,
        from: RouterIx,
        avoid: &[RouterIx],
    ) -> Vec<(Risk, Weight, SubsetIngress)> {
        let underlay = self.underlay();
        let ranked = self.subset_ingresses(set).filter_map(|ingress| {
            let SubsetIngress { router, backup } = ingress;
            let weight = underlay
                .weight(from, router)
                .filter(|_| !avoid.contains(&router))?;
            let tree = underlay.dominators(from);
            let failures = tree.separators(router).chain([Element::Router(router)]);
            let is_fatal =
                |&failed: &Element| backup.is_none_or(|backup| tree.cuts_off(failed, backup));
            let risk = (
                !underlay.is_transit(router),
                failures.filter(is_fatal).count(),
            );
            Some((risk, weight, ingress))
        });
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_unstable();
        ranked
    }

    /// The S-BFIR through which `from` enters a set; `None` if `from` is in the set or reaches no
    /// S-BFIR. It is the nearest of those that carry transit traffic and that the fewest single
    /// failures cut off together with their backups.
    pub fn nearest_subset_ingress(
        &self,
        set: &TeSet,
        from: RouterIx,
        avoid: &[RouterIx],
    ) -> Option<SubsetIngress> {
        if set.contains(from) {
            return None;
        }
        Some(self.ranked_ingresses(set, from, avoid).first()?.2)
    }

    /// The former name of [`nearest_subset_ingress`](Self::nearest_subset_ingress).
    #[deprecated(note = "renamed to `nearest_subset_ingress`")]
    pub fn entry(&self, set: &TeSet, from: RouterIx, avoid: &[RouterIx]) -> Option<SubsetIngress> {
        self.nearest_subset_ingress(set, from, avoid)
    }

    /// Whether each failure that takes an entry and its backup together also takes `receiver`, and the
    /// egress that would stand in for it.
    pub(super) fn is_safe_entry(&self, from: RouterIx, entry: Entry, receiver: RouterIx) -> bool {
        let Some(SubsetIngress { router, backup }) = entry else {
            return true;
        };
        let tree = self.underlay().dominators(from);
        let stand_in = self.egress_pair(receiver).map(|pair| pair.backup_router);
        let owed = [receiver].into_iter().chain(stand_in);
        let failures = tree.separators(router).chain([Element::Router(router)]);
        failures
            .filter(|&failed| backup.is_none_or(|backup| tree.cuts_off(failed, backup)))
            .all(|failed| owed.clone().all(|to| tree.cuts_off(failed, to)))
    }

    /// Shares `receivers` among the S-BFIRs of a set that `from` is not in. Each goes to the best one
    /// that is safe for it, if any is.
    pub(super) fn nearest_safe_entries(
        &self,
        set: &TeSet,
        from: RouterIx,
        mut receivers: Vec<RouterIx>,
        avoid: &[RouterIx],
    ) -> Vec<Share> {
        let mut shares = Vec::new();
        if set.contains(from) {
            return shares;
        }
        for (.., ingress) in self.ranked_ingresses(set, from, avoid) {
            let is_served = |to: &mut RouterIx| {
                (*to == ingress.router || self.underlay().is_transit(ingress.router))
                    && self.is_safe_entry(from, Some(ingress), *to)
            };
            let served = Vec::from_iter(receivers.extract_if(.., is_served));
            shares.extend((!served.is_empty()).then(|| Share::new(Some(ingress), served)));
        }
        shares
    }

    /// The entries that are as safe as the best one, which comes first.
    fn safe_entries(&self, set: &TeSet, from: RouterIx, avoid: &[RouterIx]) -> Vec<Entry> {
        let mut ranked = self.ranked_ingresses(set, from, avoid);
        let is_inside = set.contains(from);
        let least = match ranked.first() {
            Some(&(risk, ..)) if !is_inside => risk,
            _ => (false, 0),
        };
        // An ingress does not tunnel to itself, nor stand in for a tunnel of its own.
        ranked.retain(|&(risk, _, ingress)| {
            risk == least && ingress.router != from && ingress.backup != Some(from)
        });
        ranked.dedup_by_key(|(.., ingress)| ingress.router);
        let own = is_inside.then_some(None).into_iter();
        own.chain(ranked.into_iter().map(|(.., ingress)| Some(ingress)))
            .collect()
    }

    /// Shares `receivers` among entries so that their paths keep within `bound`. A receiver that no
    /// entry reaches is left out.
    pub(super) fn entries_within(
        &self,
        bound: f64,
        (set, from): (&TeSet, RouterIx),
        receivers: &[RouterIx],
        avoid: &[RouterIx],
        usable: impl Fn(&TeArc) -> bool,
    ) -> Vec<Share> {
        let underlay = self.underlay();
        let entries = self.safe_entries(set, from, avoid);
        let weights_through = |entry: &Entry| -> Vec<Option<Weight>> {
            let root = entry.map_or(from, |entry| entry.router);
            let (tunnel, paths) = (
                underlay.distance(from, root),
                set.paths(&[root], &usable, |_| false),
            );
            receivers
                .iter()
                .map(|&to| Some(tunnel? + paths.distance(to)?))
                .collect()
        };
        let weights = Vec::from_iter(entries.iter().map(weights_through));
        let limit = |at: usize| {
            let least = weights.iter().filter_map(|row| row[at]).min()?;
            let shortest = underlay.distance(from, receivers[at]).unwrap_or_default();
            Some(least.max(stretched(shortest, bound)))
        };
        let mut open = Vec::from_iter((0..receivers.len()).filter_map(|at| Some((at, limit(at)?))));

        let serves = |entry: usize, (at, limit): (usize, Weight)| {
            weights[entry][at].is_some_and(|weight| weight <= limit)
        };
        let mut chosen = Vec::new();
        while !open.is_empty() {
            let served = |entry| {
                open.iter()
                    .filter(|&&receiver| serves(entry, receiver))
                    .count()
            };
            let Some(widest) = (0..entries.len()).min_by_key(|&entry| Reverse(served(entry)))
            else {
                break;
            };
            open.retain(|&receiver| !serves(widest, receiver));
            chosen.push(widest);
        }

        // A primary egress and its backup must share a packet, which tells a PLR that both are served.
        let mut groups = UnionFind::new(receivers.len());
        for pair in self.egress_pairs() {
            let position = |router| receivers.iter().position(|&other| other == router);
            if let Some((a, b)) = position(pair.primary_router).zip(position(pair.backup_router)) {
                groups.union(a, b);
            }
        }
        let empty = |&entry: &usize| Share::new(entries[entry], Vec::new());
        let mut shares = Vec::from_iter(chosen.iter().map(empty));
        for (at, &receiver) in receivers.iter().enumerate() {
            let leader = groups.find(at);
            let through = |share: usize| Some((weights[chosen[share]][leader]?, share));
            if let Some((_, share)) = (0..chosen.len()).filter_map(through).min() {
                shares[share].receivers.push(receiver);
            }
        }
        shares
    }
}
