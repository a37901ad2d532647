//! Why a router dropped a packet, in view of what kind of router it is.

use std::fmt;

use bierguard_spf::model::{Mode, RouterIx};

use super::Simulation;
use crate::forward::Discard;

/// Why a packet went no further. Faults of the routers that repair come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum DropCause {
    /// The forwarder's own reason says all.
    Discarded(Discard),
    /// The next hop is down, and the router does not repair.
    DoesNotRepair,
    /// The router is a plain one, and a companion advertises the BIER of its next hop or of the receiver.
    UnseenCompanion,
    /// The router is a plain one, and its next hop is no BFR or has no encapsulation in common with it.
    NoTunnel,
}

impl fmt::Display for DropCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Discarded(reason) => return reason.fmt(f),
            Self::DoesNotRepair => "next hop is down, and the router does not repair",
            Self::UnseenCompanion => {
                "a plain router cannot see the BIER that a companion advertises"
            }
            Self::NoTunnel => {
                "a plain router cannot send BIER to its next hop, and does not tunnel"
            }
        })
    }
}

impl Simulation<'_> {
    /// Why `at` discarded a packet that was meant for `receivers`.
    pub fn drop_cause(&self, at: RouterIx, reason: Discard, receivers: &[RouterIx]) -> DropCause {
        let cause = match reason {
            _ if self.network().repairs(at) => None,
            Discard::NeighborDown => Some(DropCause::DoesNotRepair),
            Discard::NoRoute if self.domain().sub_domain().mode == Mode::Bier => {
                let causes = receivers.iter().filter_map(|&to| self.black_hole(at, to));
                causes.min()
            }
            _ => None,
        };
        cause.unwrap_or(DropCause::Discarded(reason))
    }

    /// Why the plain router `at` has no BIER route to `to` although the IGP has a route.
    fn black_hole(&self, at: RouterIx, to: RouterIx) -> Option<DropCause> {
        let domain = self.domain();
        let has_companion = |router: RouterIx| self.network().routers[router.index()].has_companion;
        let is_unseen = |router| has_companion(router) && !has_companion(at);
        let takes_bier = |router| {
            let mut offered = domain.encapsulations(router);
            offered.any(|far| domain.encapsulations(at).any(|near| near.kind == far.kind))
        };
        let mut causes = Vec::new();
        domain.underlay().for_each_next_hop(at, to, |hop| {
            if is_unseen(to) || is_unseen(hop.to) {
                causes.push(DropCause::UnseenCompanion);
            } else if !takes_bier(hop.to) {
                causes.push(DropCause::NoTunnel);
            }
        });
        causes.into_iter().min()
    }
}
