//! When a BIER router replaces a primary egress with its backup.
//!
//! A neighbour of the primary does so when it loses that neighbour. A router farther away must be sure
//! that the primary has no path left, since it is owed the packet for as long as it has one. That
//! takes [`Evidence`] beyond a next hop that is down.

use crate::birt::Birt;
use crate::domain::{Domain, EgressPair};
use crate::frr::{HopIx, NextHop, Via};
use crate::model::{LinkIx, RouterIx};
use crate::options::{Procedure, ProtectionType};
use crate::suspects::Suspects;
use crate::underlay::Element;

/// What tells a router whose next hop is down that a primary egress behind it is cut off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Evidence {
    /// Nothing more is needed: no failure takes down all its hops to that neighbour and spares the primary.
    NextHop,
    /// The packet has the last-leg marker. Another router has lost the same neighbour, so it is dead.
    Marker,
    /// It watches the primary itself, like the far end of a tunnel.
    Watch,
}

/// A primary egress that can be cut off along with a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CutOffEgress {
    /// The primary and its backup.
    pub pair: EgressPair,
    /// The primary next hop to it.
    pub hop: HopIx,
    /// What must be seen besides that next hop being down.
    pub evidence: Evidence,
    /// The same failure may cut off the backup, which has a backup of its own. The router watches
    /// it, so that the packet is not passed on to that third egress.
    pub watches_backup: bool,
}

/// The egress protection of one router.
pub(crate) struct EgressPlanner<'a> {
    pub domain: &'a Domain<'a>,
    pub birt: &'a Birt,
}

impl<'a> EgressPlanner<'a> {
    fn is_exact(&self) -> bool {
        self.domain.protection().procedure == Procedure::Exact
    }

    /// The neighbour whose state stands for a primary next hop, and the link to it if it is on one.
    fn first_hop(&self, hop: HopIx) -> (RouterIx, Option<LinkIx>) {
        let direct = self.birt.hop(hop);
        match (self.birt.segments(hop), &direct.via) {
            (Some(steered), _) => (steered.first.to, Some(steered.first.link)),
            (None, Via::Link(link)) => (direct.neighbor, Some(*link)),
            (None, _) => (direct.neighbor, None),
        }
    }

    fn suspects(&self, hop: HopIx) -> Suspects<'a> {
        let (neighbor, link) = self.first_hop(hop);
        Suspects::new(self.domain, self.birt.router(), neighbor, link)
    }

    fn must_watch_backup(&self, suspects: &Suspects, pair: &EgressPair) -> bool {
        self.domain.egress_pair(pair.backup_router).is_some()
            && suspects.cutting_off(pair.backup_router).next().is_some()
    }

    /// Whether the primary is a neighbour that is replaced as soon as every hop to it is down.
    pub fn swaps_neighbor(&self, pair: &EgressPair) -> bool {
        let Self { birt, domain } = self;
        let is_primary =
            |next_hop: &&NextHop| self.first_hop(next_hop.hop).0 == pair.primary_router;
        let survives = |next_hop: &NextHop| {
            let level = domain.protection().level;
            let mut backups = next_hop.backups.iter();
            !is_primary(&next_hop)
                || backups
                    .any(|b| b.protects == ProtectionType::Node || level == ProtectionType::Link)
        };
        // A backup that depends on the primary would be replaced in its turn. And a tunnel goes down for
        // failures that do not touch the primary.
        let is_in_doubt = |next_hop: &NextHop| {
            if !self.is_exact() {
                return false;
            }
            let suspects = self.suspects(next_hop.hop);
            match suspects.link {
                Some(_) => {
                    domain.egress_pair(pair.backup_router).is_some()
                        && suspects.is_behind_neighbor(pair.backup_router)
                }
                None => {
                    suspects.spare_a_path_to(pair.primary_router)
                        || self.must_watch_backup(&suspects, pair)
                }
            }
        };
        let to_primary = || birt.next_hops(pair.primary_router).filter(is_primary);
        to_primary().next().is_some()
            && !to_primary().any(is_in_doubt)
            && (pair.backup_router == birt.router()
                || birt.next_hops(pair.backup_router).any(survives))
    }

    /// The other cases in which the primary of `pair` is replaced.
    pub fn cut_off(&self, pair: &EgressPair) -> Vec<CutOffEgress> {
        let mut cases = Vec::new();
        let next_hops = self.birt.next_hops(pair.primary_router);
        for next_hop in next_hops.filter(|_| self.is_exact()) {
            let has_way_around = next_hop.backups.first().is_some_and(|backup| {
                backup.protects == ProtectionType::Node && backup.needs_lan.is_none()
            });
            if has_way_around && self.first_hop(next_hop.hop).1.is_some() {
                continue;
            }
            let suspects = self.suspects(next_hop.hop);
            if !suspects.separate(pair) || suspects.spare_a_path_to(pair.primary_router) {
                continue;
            }
            let case = |evidence| CutOffEgress {
                pair: *pair,
                hop: next_hop.hop,
                evidence,
                watches_backup: self.must_watch_backup(&suspects, pair),
            };
            cases.extend(self.evidence(&suspects, next_hop, pair).map(case));
        }
        cases
    }

    fn evidence(
        &self,
        suspects: &Suspects,
        next_hop: &NextHop,
        pair: &EgressPair,
    ) -> impl Iterator<Item = Evidence> + use<> {
        let primary = pair.primary_router;
        let is_behind = suspects.is_behind_neighbor(primary);
        let is_swapped = primary == suspects.neighbor && self.swaps_neighbor(pair);
        let by_next_hop = is_behind && suspects.prove_neighbor_lost();
        let has_marker = pair
            .primary
            .locate(self.domain.bsl())
            .is_some_and(|(si, _)| self.domain.last_leg_marker(si).is_some());
        let is_left_to_last_leg = next_hop.backups.first().is_some_and(|b| b.is_marked);
        let must_watch = match suspects.link {
            _ if by_next_hop => false,
            None => true,
            Some(link) if is_swapped => suspects
                .cutting_off(primary)
                .any(|failed| failed == Element::Link(link)),
            Some(_) if suspects.is_on_lan() => true,
            Some(_) => {
                !is_left_to_last_leg && self.domain.protection().level == ProtectionType::Node
            }
        };
        let by_marker = is_behind && !by_next_hop && has_marker;
        let kinds = [
            (by_next_hop && !is_swapped, Evidence::NextHop),
            (by_marker && !is_swapped, Evidence::Marker),
            (must_watch, Evidence::Watch),
        ];
        kinds
            .into_iter()
            .filter_map(|(holds, kind)| holds.then_some(kind))
    }
}
