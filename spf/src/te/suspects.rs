//! What may have failed when a BIER-TE router cannot reach a neighbour N, and who is then cut off.
//!
//! A routed adjacency goes down when N dies, but also when a router or link on the way cuts N off.
//! The same failure can cut off routers behind N. If the tree leads from those back to routers that
//! still have a path, the PLR must act for them as it does for N.

use std::collections::BTreeSet;

use crate::model::{LinkIx, RouterIx};
use crate::te_set::TeSet;
use crate::underlay::{Dominators, Element};

/// The most routers behind N that a repair acts for. The forwarder keeps one bit for each.
pub const MAX_BEHIND: usize = 64;

/// The routers and links of which one has failed.
pub(super) struct Suspects {
    pub routers: Vec<RouterIx>,
    pub links: Vec<LinkIx>,
}

impl Suspects {
    /// `neighbor` and the link to it.
    pub fn adjacent(neighbor: RouterIx, link: Option<LinkIx>) -> Self {
        Self {
            routers: vec![neighbor],
            links: Vec::from_iter(link),
        }
    }

    /// `neighbor`, and all that can cut it off from the root of `tree`.
    pub fn on_the_way(neighbor: RouterIx, tree: &Dominators) -> Self {
        let mut suspects = Self::adjacent(neighbor, None);
        for element in tree.separators(neighbor) {
            match element {
                Element::Router(router) => suspects.routers.push(router),
                Element::Link(link) => suspects.links.push(link),
            }
        }
        suspects
    }

    pub fn elements(&self) -> impl Iterator<Item = Element> {
        let routers = self.routers.iter().copied().map(Element::Router);
        routers.chain(self.links.iter().copied().map(Element::Link))
    }

    /// Whether a hop to `to`, over `link` or through a tunnel, touches none of them.
    pub fn are_avoided(&self, to: RouterIx, link: Option<LinkIx>) -> bool {
        !self.routers.contains(&to) && !link.is_some_and(|link| self.links.contains(&link))
    }

    /// The routers that some suspect cuts off from the root of `tree`, and through which a packet can
    /// go from `neighbor` to a router that it does not cut off.
    pub fn behind(&self, set: &TeSet, tree: &Dominators, neighbor: RouterIx) -> Vec<RouterIx> {
        let next_hops = |at| {
            let heads = set.arcs_from(at).iter().map(|arc| arc.to());
            heads.filter(|&to| to != neighbor)
        };
        let mut behind = BTreeSet::new();
        for failed in self.elements() {
            let is_cut_off = |&router: &RouterIx| tree.cuts_off(failed, router);
            let (mut cut_off, mut open) = (BTreeSet::new(), vec![neighbor]);
            while let Some(at) = open.pop() {
                open.extend(next_hops(at).filter(|to| is_cut_off(to) && cut_off.insert(*to)));
            }
            // Take out, until none is left, the routers that lead to one outside the rest.
            while let Some(&at) = cut_off
                .iter()
                .find(|&&at| next_hops(at).any(|to| !cut_off.contains(&to)))
            {
                cut_off.remove(&at);
                behind.insert(at);
            }
        }
        behind.into_iter().take(MAX_BEHIND).collect()
    }
}
