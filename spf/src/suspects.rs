//! What may have failed when a router, the PLR, cannot reach a neighbour N, and who is then cut off.
//!
//! On a link that is N or the link. A tunnel goes down when N dies, but also when a router or link on
//! the way cuts N off.

use crate::domain::{Domain, EgressPair};
use crate::model::{LinkIx, RouterIx};
use crate::underlay::{Dominators, Element};

/// The routers and links of which one has failed.
pub(crate) struct Suspects<'a> {
    domain: &'a Domain<'a>,
    plr: RouterIx,
    pub neighbor: RouterIx,
    /// The link to the neighbour; `None` for a tunnel.
    pub link: Option<LinkIx>,
    pub routers: Vec<RouterIx>,
    pub links: Vec<LinkIx>,
}

impl<'a> Suspects<'a> {
    /// `neighbor` and the link to it.
    pub fn adjacent(
        domain: &'a Domain<'a>,
        plr: RouterIx,
        neighbor: RouterIx,
        link: Option<LinkIx>,
    ) -> Self {
        Self {
            domain,
            plr,
            neighbor,
            link,
            routers: vec![neighbor],
            links: Vec::from_iter(link),
        }
    }

    /// The same, and with no link also all that can cut `neighbor` off.
    pub fn new(
        domain: &'a Domain<'a>,
        plr: RouterIx,
        neighbor: RouterIx,
        link: Option<LinkIx>,
    ) -> Self {
        let mut suspects = Self::adjacent(domain, plr, neighbor, link);
        if link.is_none() {
            for element in suspects.dominators().separators(neighbor) {
                match element {
                    Element::Router(router) => suspects.routers.push(router),
                    Element::Link(link) => suspects.links.push(link),
                }
            }
        }
        suspects
    }

    /// Adds every link of the routers among them.
    pub fn add_links_of_routers(&mut self) {
        let underlay = self.domain.underlay();
        let adjacencies = self.routers.iter().flat_map(|&at| underlay.adjacencies(at));
        self.links
            .extend(adjacencies.map(|adjacency| adjacency.link));
    }

    /// What each failure cuts off from the PLR.
    pub fn dominators(&self) -> &'a Dominators {
        self.domain.underlay().dominators(self.plr)
    }

    pub fn elements(&self) -> impl Iterator<Item = Element> {
        let routers = self.routers.iter().copied().map(Element::Router);
        routers.chain(self.links.iter().copied().map(Element::Link))
    }

    /// Whether a hop to `to`, over `link` or through a tunnel, touches none of them.
    pub fn are_avoided(&self, to: RouterIx, link: Option<LinkIx>) -> bool {
        !self.routers.contains(&to) && !link.is_some_and(|link| self.links.contains(&link))
    }

    /// Those whose failure leaves no path to `to`.
    pub fn cutting_off(&self, to: RouterIx) -> impl Iterator<Item = Element> {
        let tree = self.dominators();
        self.elements()
            .filter(move |&failed| tree.cuts_off(failed, to))
    }

    /// Whether every path to `to` ends at the neighbour or passes through it.
    pub fn is_behind_neighbor(&self, to: RouterIx) -> bool {
        self.dominators()
            .cuts_off(Element::Router(self.neighbor), to)
    }

    /// Whether the link to the neighbour is a LAN, of which one port may fail alone.
    pub fn is_on_lan(&self) -> bool {
        let links = &self.domain.underlay().network().links;
        self.link
            .is_some_and(|link| links[link.index()].routers.len() > 2)
    }

    /// Whether the neighbour has no path left once all the PLR's hops to it are down. That is so for
    /// a tunnel, for a link with no way around it, and for several links, which do not fail together.
    pub fn prove_neighbor_lost(&self) -> bool {
        let Some(link) = self.link else {
            return true;
        };
        let underlay = self.domain.underlay();
        let mut hops = underlay
            .adjacencies(self.plr)
            .filter(|hop| hop.to == self.neighbor);
        hops.any(|hop| hop.link != link || underlay.is_bridge(hop))
    }

    /// Whether one of them cuts off the primary of `pair` and not its backup.
    pub fn separate(&self, pair: &EgressPair) -> bool {
        let tree = self.dominators();
        self.cutting_off(pair.primary_router)
            .any(|failed| !tree.cuts_off(failed, pair.backup_router))
    }

    /// Whether an overloaded ingress can still have a path to `to` when the PLR has none. The PLR
    /// cannot send the packet back through that router, but must not take `to` for cut off either.
    pub fn spare_a_path_to(&self, to: RouterIx) -> bool {
        let underlay = self.domain.underlay();
        let has_paths = |ingress: RouterIx, failed| {
            [self.plr, to].into_iter().all(|end| {
                underlay.cost(ingress, end).is_some()
                    && !underlay.dominators(ingress).cuts_off(failed, end)
            })
        };
        let overloaded = || {
            let routers = underlay.network().router_ixs();
            routers.filter(|&at| !underlay.is_transit(at) && self.domain.bfr(at).is_some())
        };
        self.cutting_off(to)
            .filter(|&failed| !underlay.splits(failed, self.plr, to))
            .any(|failed| overloaded().any(|ingress| has_paths(ingress, failed)))
    }
}
