//! The primary next hops of one router.
//!
//! They are normally those of the IGP. But an IGP path can lead into a black hole: a plain BFR whose
//! next hop is no BFR, or has a companion, or a router that has neither BIER nor labels. A plain
//! router then has no route. A router that repairs takes the first of these that exists:
//!
//! 1. the IGP's next hops from which the packet arrives;
//! 2. another neighbour from which it arrives;
//! 3. the IGP's next hops that repair, and so divert it themselves. The later a packet is steered, the
//!    more routers can protect it;
//! 4. labels or BIER in BIER, to a router from which it arrives;
//! 5. any of the IGP's next hops that it can send to, in case they know more than we assume.
//!
//! "Arrives" means on the IGP's paths, so a diverted packet cannot come back.

use std::cell::OnceCell;

use super::route::{Course, Hop, HopIx, Hops, Via};
use super::steering::{Limits, Steering};
use super::viewpoint::Viewpoint;
use crate::model::RouterIx;

/// Chooses primary next hops, one destination after another.
pub(crate) struct Primaries<'a> {
    view: Viewpoint<'a>,
    steering: OnceCell<Steering<'a>>,
    candidates: Vec<Hop>,
}

impl<'a> Primaries<'a> {
    pub fn new(view: Viewpoint<'a>) -> Self {
        Self {
            view,
            steering: OnceCell::new(),
            candidates: Vec::new(),
        }
    }

    /// Adds the next hops to `to` to `chosen`.
    pub fn choose(&mut self, hops: &mut Hops, to: RouterIx, chosen: &mut Vec<HopIx>) -> Course {
        let view = self.view;
        view.member_hops(to, &mut self.candidates);
        if view.bfrs.is_some_and(|bfrs| !bfrs.has_no_black_hole) && !self.candidates.is_empty() {
            let all = self.candidates.len();
            self.candidates.retain(|hop| view.can_send(hop, to));
            if !view.repairs(view.router) {
                if self.candidates.len() < all {
                    self.candidates.clear();
                }
            } else if let Some(diverted) = self.avoid_black_holes(hops, to) {
                chosen.push(diverted);
                return Course::Diverted;
            }
        }
        chosen.extend(self.candidates.drain(..).map(|hop| hops.intern(hop)));
        Course::Igp
    }

    /// Narrows the candidates, or returns the hop to take instead of them.
    fn avoid_black_holes(&mut self, hops: &mut Hops, to: RouterIx) -> Option<HopIx> {
        let view = self.view;
        if self.narrow(|neighbor| view.follows_igp(neighbor, to)) {
            return None;
        }
        let edges = view.underlay.graph().leaving(view.router).iter();
        let nearest = edges
            .filter(|edge| view.can_serve(edge.peer, to))
            .filter_map(|edge| Some((edge.weight + view.underlay.distance(edge.peer, to)?, edge)))
            .min_by_key(|&(weight, _)| weight);
        if let Some((_, edge)) = nearest {
            return Some(hops.intern(Hop {
                neighbor: edge.peer,
                via: Via::Link(edge.link),
            }));
        }
        if self.narrow(|neighbor| view.repairs(neighbor)) {
            return None;
        }
        let limits = Limits {
            allows: &|_| true,
            unrepaired: None,
        };
        let steering = self
            .steering
            .get_or_init(|| Steering::everywhere(view, limits));
        let end = steering.best_end(to, |end| view.can_serve(end, to))?;
        steering.hop(hops, end, Via::Explicit)
    }

    /// Keeps only the candidates that are `wanted`, if there are any.
    fn narrow(&mut self, wanted: impl Fn(RouterIx) -> bool) -> bool {
        let any = self.candidates.iter().any(|hop| wanted(hop.neighbor));
        self.candidates.retain(|hop| !any || wanted(hop.neighbor));
        any
    }
}
