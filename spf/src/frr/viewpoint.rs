//! The next hops of one router, where only some routers take part in forwarding.

use rustc_hash::FxHashSet;

use super::route::{Hop, Via};
use crate::model::RouterIx;
use crate::underlay::Underlay;

/// One router, and the routers that it may hand packets to.
#[derive(Clone, Copy)]
pub(crate) struct Viewpoint<'a> {
    pub underlay: &'a Underlay<'a>,
    pub router: RouterIx,
    /// By router; `None` if all take part.
    pub members: Option<&'a [bool]>,
}

impl Viewpoint<'_> {
    pub fn is_member(&self, router: RouterIx) -> bool {
        self.members.is_none_or(|members| members[router.index()])
    }

    pub fn at(self, router: RouterIx) -> Self {
        Self { router, ..self }
    }

    /// Replaces the contents of `hops` with the first member on each shortest path to `to`
    /// (RFC 8279 section 6.9).
    pub fn member_hops(&self, to: RouterIx, hops: &mut Vec<Hop>) {
        hops.clear();
        let mut open = Vec::new();
        self.underlay
            .for_each_next_hop(self.router, to, |first| match self.is_member(first.to) {
                true => hops.push(Hop {
                    neighbor: first.to,
                    via: Via::Link(first.link),
                }),
                false => open.push(first.to),
            });
        let mut seen = FxHashSet::default();
        while let Some(at) = open.pop() {
            if at == self.router || !seen.insert(at) {
                continue;
            }
            match self.is_member(at) {
                true => hops.push(Hop {
                    neighbor: at,
                    via: Via::ShortestPath,
                }),
                false => self
                    .underlay
                    .for_each_next_hop(at, to, |hop| open.push(hop.to)),
            }
        }
    }

    /// The routers strictly between this one and `to`, on any shortest path.
    pub fn routers_before(&self, to: RouterIx) -> Vec<RouterIx> {
        let mut seen = FxHashSet::from_iter([self.router, to]);
        let mut routers = vec![self.router];
        let mut next = 0;
        while let Some(&at) = routers.get(next) {
            self.underlay.for_each_next_hop(at, to, |hop| {
                routers.extend(seen.insert(hop.to).then_some(hop.to))
            });
            next += 1;
        }
        routers.split_off(1)
    }
}
