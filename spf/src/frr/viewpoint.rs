//! The next hops of one router, where only some routers take part in forwarding.

use rustc_hash::FxHashSet;

use super::bfrs::Bfrs;
use super::route::{Hop, Via};
use crate::graph::Adjacency;
use crate::labels::LabelPlan;
use crate::model::{Router, RouterIx};
use crate::underlay::{RouteCheck, Underlay};

/// One router, and the routers that it may hand packets to.
#[derive(Clone, Copy)]
pub(crate) struct Viewpoint<'a> {
    pub underlay: &'a Underlay<'a>,
    pub labels: &'a LabelPlan,
    pub router: RouterIx,
    /// `None` for label switching, in which all routers take part.
    pub bfrs: Option<&'a Bfrs>,
}

impl<'a> Viewpoint<'a> {
    fn about(&self, router: RouterIx) -> &'a Router {
        &self.underlay.network().routers[router.index()]
    }

    pub fn repairs(&self, router: RouterIx) -> bool {
        self.about(router).repairs()
    }

    pub fn is_member(&self, router: RouterIx) -> bool {
        self.bfrs.is_none_or(|bfrs| bfrs.member(router).is_some())
    }

    /// Whether `router` can take a packet from under labels, or out of an outer BIER packet. Without
    /// a BIER label that needs the non-MPLS label, which only bierguard knows.
    pub fn reads_labelled(&self, router: RouterIx) -> bool {
        self.bfrs.is_none_or(|bfrs| {
            let member = bfrs.member(router);
            member.is_some_and(|member| member.mpls || self.repairs(router))
        })
    }

    /// Whether an outer BIER packet can be addressed to `router`. Its BFR-id is known here only if its
    /// prefix is.
    pub fn is_waypoint(&self, router: RouterIx) -> bool {
        let member = self.bfrs.and_then(|bfrs| bfrs.member(router));
        member.is_some_and(|member| member.set.is_some())
            && self.reads_labelled(router)
            && self.underlay.weight(self.router, router).is_some()
    }

    /// A bypass in label switching goes on top of the node label, which the head of a tunnel imposes too.
    pub fn can_impose(&self, tunnel_labels: usize) -> bool {
        let node_label = usize::from(self.bfrs.is_none());
        self.about(self.router)
            .can_impose(tunnel_labels + node_label)
    }

    /// Whether the number of labels matters.
    pub fn has_label_limit(&self) -> bool {
        self.about(self.router).max_labels.is_some()
    }

    /// Whether a node label or MPLS-in-UDP takes a packet from this router to `end`.
    pub fn can_tunnel(&self, end: RouterIx) -> bool {
        self.can_switch_to(end) || self.can_use_udp(end)
    }

    /// Whether this router can send BIER packets to `end` in MPLS-in-UDP.
    pub fn can_use_udp(&self, end: RouterIx) -> bool {
        self.bfrs.is_some()
            && self.underlay.network().has_udp_tunnel(self.router, end)
            && self.reads_labelled(end)
            && self.underlay.weight(self.router, end).is_some()
    }

    /// Whether a node label takes a packet from this router to `end`.
    pub fn can_switch_to(&self, end: RouterIx) -> bool {
        self.can_impose(1)
            && self.reads_labelled(end)
            && self.labels.has_tunnel(self.underlay, self.router, end)
    }

    /// Whether the labels of [`LabelPlan::path_labels`] take a packet along `path`.
    pub fn can_label(&self, path: &[Adjacency]) -> bool {
        let fits = || {
            let labels = self.labels.path_labels(self.underlay, path);
            labels.is_some_and(|labels| self.can_impose(labels.len()))
        };
        path.last().is_some_and(|last| self.reads_labelled(last.to))
            && (self.labels.is_complete() && !self.has_label_limit() || fits())
    }

    /// Whether this router can send packets for the BFER `to` over one of its
    /// [`member_hops`](Self::member_hops).
    ///
    /// A plain router does not tunnel, needs an encapsulation that both ends have, and does not see
    /// the BIER that a companion advertises.
    pub fn can_send(&self, hop: &Hop, to: RouterIx) -> bool {
        let is_direct = matches!(hop.via, Via::Link(_));
        if self.repairs(self.router) {
            return is_direct || self.can_tunnel(hop.neighbor);
        }
        let sees =
            |other| !self.about(other).has_companion || self.about(self.router).has_companion;
        let member = |router| self.bfrs?.member(router);
        let ends = member(self.router).zip(member(hop.neighbor));
        is_direct
            && sees(hop.neighbor)
            && sees(to)
            && ends
                .is_some_and(|(near, far)| near.mpls && far.mpls || near.non_mpls && far.non_mpls)
    }

    /// Whether a packet for `to` that is handed to `from` arrives, and on the IGP's paths. Only then
    /// do distances tell whether it meets a failure.
    pub fn follows_igp(&self, from: RouterIx, to: RouterIx) -> bool {
        match self.bfrs {
            None => from == to || self.labels.switches(self.underlay, from, to),
            Some(bfrs) if bfrs.has_no_black_hole => self.is_member(from),
            Some(bfrs) => {
                bfrs.following[to.index()].get_or_init(|| self.followers(bfrs, to))[from.index()]
            }
        }
    }

    /// [`follows_igp`](Self::follows_igp) for every router, by a search backwards from `to`. A router
    /// that repairs needs one good next hop, since it leaves out the others. A plain router may use
    /// any of its next hops, so it needs all of them.
    fn followers(&self, bfrs: &Bfrs, to: RouterIx) -> Vec<bool> {
        let routers = self.underlay.network().router_ixs();
        let mut missing = vec![usize::MAX; routers.len()];
        let mut senders = vec![Vec::new(); routers.len()];
        let mut hops = Vec::new();
        for at in routers.filter(|&at| bfrs.has_set_of(at, to)) {
            let view = self.at(at);
            view.member_hops(to, &mut hops);
            missing[at.index()] = if self.repairs(at) {
                1
            } else {
                hops.len().max(1)
            };
            for hop in hops.iter().filter(|hop| view.can_send(hop, to)) {
                senders[hop.neighbor.index()].push(at);
            }
        }
        missing[to.index()] = 0;
        let mut open = vec![to];
        while let Some(at) = open.pop() {
            for &sender in &senders[at.index()] {
                let count = &mut missing[sender.index()];
                open.extend((*count == 1).then_some(sender));
                *count = count.saturating_sub(1);
            }
        }
        missing.into_iter().map(|count| count == 0).collect()
    }

    /// Whether `router` may be handed packets for `to` that it would not get otherwise.
    pub fn can_serve(&self, router: RouterIx, to: RouterIx) -> bool {
        (router == to || self.underlay.is_transit(router)) && self.follows_igp(router, to)
    }

    /// Whether the routes from `from` to `to` enter `neighbor` only from plain routers. If `neighbor`
    /// is dead, nobody then repairs the packet again.
    pub fn ends_unrepaired(&self, from: RouterIx, to: RouterIx, neighbor: RouterIx) -> bool {
        RouteCheck::new(self.underlay, to)
            .holds(from, |hop| hop.to != neighbor || !self.repairs(hop.from))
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
