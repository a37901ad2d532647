//! Compares two networks, to tell a gain from a loss and so order the changeover.

use std::collections::BTreeSet;

use bierguard_codecs::{Bit, SubDomainId};
use bierguard_spf::model::{Link, Network, RouterIx};

use crate::daemon::repairing;

/// The parts of a network whose loss delays a changeover. Routers are named by their IGP IDs, since
/// indexes differ between two networks.
#[derive(Clone, Debug, Default)]
pub struct NetworkSummary {
    /// The neighbours that can take a packet.
    neighbors: BTreeSet<String>,
    /// The routers on each link.
    links: BTreeSet<BTreeSet<String>>,
    egresses: BTreeSet<(SubDomainId, String)>,
    te_bits: BTreeSet<(SubDomainId, String, Bit)>,
    /// Some router forwards without running bierguard, if only MPLS-in-UDP.
    has_plain_routers: bool,
}

impl NetworkSummary {
    pub fn new(network: &Network, own: RouterIx) -> Self {
        let id = |router: RouterIx| network.routers[router.index()].id.clone();
        let links = network.links.iter().filter(|l| l.routers.contains(&own));
        let neighbors = links.flat_map(|link| link.routers.iter().copied());
        let mut usable = repairing::forwarders(network);
        let mut summary = Self {
            has_plain_routers: !repairing::plain_forwarders(network).is_empty(),
            ..Self::default()
        };
        if network.routers.iter().any(|router| router.udp_tunnels) {
            summary.has_plain_routers |= usable.len() < network.routers.len();
        }
        if network.routers[own.index()].udp_tunnels {
            usable.extend(network.router_ixs());
        }
        let neighbors = neighbors.filter(|router| *router != own && usable.contains(router));
        summary.neighbors.extend(neighbors.map(id));
        let ends = |link: &Link| link.routers.iter().copied().map(id).collect();
        summary.links.extend(network.links.iter().map(ends));
        for sub_domain in &network.sub_domains {
            let egresses = sub_domain.egresses().into_iter();
            let bits = sub_domain.adjacencies.iter();
            summary
                .egresses
                .extend(egresses.map(|r| (sub_domain.id, id(r))));
            summary
                .te_bits
                .extend(bits.map(|a| (sub_domain.id, id(a.router), a.bit)));
        }
        summary
    }

    /// Whether the router has no neighbour to send to.
    pub fn is_isolated(&self) -> bool {
        self.neighbors.is_empty()
    }

    /// Whether a plain router may still send to one of these neighbours, which this router has lost.
    ///
    /// A neighbour that lives stops listing us, and one that is dead drops out of the database. Until
    /// then the IGP has not noticed, and its paths may still cross that neighbour.
    pub fn is_ahead_of_the_igp(&self, still_listing_us: &BTreeSet<String>) -> bool {
        self.has_plain_routers && !self.neighbors.is_disjoint(still_listing_us)
    }

    /// Whether it has every receiver that `other` has.
    pub fn has_egresses_of(&self, other: &Self) -> bool {
        self.egresses.is_superset(&other.egresses)
    }

    /// Whether it has all that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        // A LAN that a router has joined is no loss.
        let has_grown = |old| self.links.iter().any(|link| link.is_superset(old));
        self.neighbors.is_superset(&other.neighbors)
            && other.links.difference(&self.links).all(has_grown)
            && self.has_egresses_of(other)
            && self.te_bits.is_superset(&other.te_bits)
    }

    /// How many settle periods a router keeps its tables before it installs those of `new`.
    ///
    /// Local repair covers a loss, so every router waits one period, until the loss is fully
    /// flooded. A router that repairs it waits a second, until no other sends that way (as in RFC
    /// 8333 section 5).
    ///
    /// The first wait needs every router to repair and to wait. A plain router has its new tables
    /// at once, and would loop packets with one that kept the old.
    pub fn settle_periods(&self, new: &Self) -> u32 {
        let all_wait = !self.has_plain_routers && !new.has_plain_routers;
        let repairs = !new.neighbors.is_superset(&self.neighbors);
        u32::from(all_wait && !new.covers(self)) + u32::from(repairs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_is_taken_at_once_and_a_loss_last_by_whoever_repairs_it() {
        let summary = |neighbors: &str, egresses: &str| NetworkSummary {
            neighbors: neighbors.chars().map(String::from).collect(),
            egresses: (egresses.chars().map(|id| (SubDomainId(0), id.into()))).collect(),
            ..NetworkSummary::default()
        };
        assert_eq!(summary("a", "a").settle_periods(&summary("ab", "ab")), 0);
        assert_eq!(summary("a", "ab").settle_periods(&summary("a", "a")), 1);
        assert_eq!(summary("ab", "ab").settle_periods(&summary("a", "a")), 2);

        let mixed = |neighbors, egresses| NetworkSummary {
            has_plain_routers: true,
            ..summary(neighbors, egresses)
        };
        assert_eq!(mixed("a", "ab").settle_periods(&mixed("a", "a")), 0);
        assert_eq!(mixed("ab", "ab").settle_periods(&summary("a", "a")), 1);
    }
}
