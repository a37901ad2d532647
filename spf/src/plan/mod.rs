//! Assigning BIER-TE bits, in subsets where one BitString is too short (RFC 9262 section 5.1 and
//! draft-fluechter-bier-bierte-subset-tunneling-00).
//!
//! [`plan`] works in four steps:
//!
//! 1. It reduces the network to its BFRs, with tunnels across the routers that are no BFRs.
//! 2. If one BitString cannot hold that graph, it partitions the BFERs by greedy region growing.
//! 3. It adds virtual links (routed adjacencies) until no single failure splits a subset unless it
//!    splits the network too. If the subset is then too large, its longest redundant links get no
//!    bit.
//! 4. It numbers the bits of each subset and makes its border routers S-BFIRs.
//!
//! The result is a heuristic's, not a minimum. [`check()`] tests any plan against the draft's
//! rules.

mod assign;
mod bfr_graph;
mod check;
mod connectivity;
mod grow;
mod limits;
mod subset_graph;

use bierguard_codecs::Bsl;

pub use assign::{Plan, Savings};
pub use check::{Fault, SubsetReport, check};
pub use limits::Limits;

use crate::model::{Mode, RouterIx, SubDomain};
use crate::underlay::Underlay;
use bfr_graph::BfrGraph;
use subset_graph::SubsetGraph;

/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// No router is a BFER.
    #[error("no router has a BFR-id")]
    NoReceivers,
    /// The network needs more sets than there may be.
    #[error("the network needs {needed} subsets at this BSL, and there may be {allowed}")]
    TooManySets {
        /// The number of subsets needed.
        needed: usize,
        /// How many the limits allow.
        allowed: usize,
        /// The shortest BSL at which it fits the same SI range.
        would_fit: Option<Bsl>,
    },
    /// Egress routers that back each other up, and the paths between them, exceed one BitString.
    #[error("an egress, its backups and the paths between them do not fit one BitString")]
    GroupTooLarge {
        /// One of those egress routers.
        router: RouterIx,
        /// The shortest BSL at which the network fits.
        would_fit: Option<Bsl>,
    },
}

/// Plans for the routers of `source`: those with a BFR-id become BFERs and keep their backup
/// egresses. The same input gives the same plan.
pub fn plan(underlay: &Underlay, source: &SubDomain, limits: Limits) -> Result<Plan, PlanError> {
    let mut bfrs = BfrGraph::new(underlay, source);
    plan_on(&bfrs, limits).or_else(|error| {
        if bfrs.backups.iter().all(Option::is_none) {
            return Err(error);
        }
        // A plan without that bit is better than none. `verify` tells whether it is missed.
        bfrs.keeps_served_marker = false;
        plan_on(&bfrs, limits)
    })
}

fn plan_on(bfrs: &BfrGraph, limits: Limits) -> Result<Plan, PlanError> {
    if bfrs.bfers().next().is_none() {
        return Err(PlanError::NoReceivers);
    }
    let would_fit = || {
        let mut longer = Bsl::all()
            .filter(|&bsl| bsl > limits.bsl)
            .map(|bsl| Limits { bsl, ..limits });
        longer
            .find(|&limits| {
                partition(bfrs, limits).is_ok_and(|subsets| subsets.len() <= limits.sets())
            })
            .map(|limits| limits.bsl)
    };
    let subsets = partition(bfrs, limits).map_err(|router| PlanError::GroupTooLarge {
        router,
        would_fit: would_fit(),
    })?;
    if subsets.len() > limits.sets() {
        return Err(PlanError::TooManySets {
            needed: subsets.len(),
            allowed: limits.sets(),
            would_fit: would_fit(),
        });
    }
    let whole = SubsetGraph::whole(bfrs);
    let mut plan = Plan {
        sub_domain: SubDomain::new(bfrs.source.id, Mode::Te),
        savings: Savings::default(),
        bits_for_every_link: whole.bits(limits.share_bits),
        bits_needed: whole.min_bits(limits.share_bits),
    };
    assign::assign(bfrs, &subsets, limits, &mut plan);
    Ok(plan)
}

/// Splits the BFERs into subsets that each fit one BitString. The error is a router that fits no
/// subset, even with only its backup egresses beside it.
fn partition<'a>(bfrs: &'a BfrGraph, limits: Limits) -> Result<Vec<SubsetGraph<'a>>, RouterIx> {
    let mut whole = SubsetGraph::whole(bfrs);
    if whole.bits(limits.share_bits) <= limits.bsl.bits() {
        whole.make_biconnected();
        if whole.prune_links(limits, usize::MAX) {
            return Ok(vec![whole]);
        }
    }
    let fewest = grow::subsets(bfrs, limits, usize::MAX)?;
    // A link without a bit makes paths longer. So try to prune nothing, then up to 1/32 of the
    // BitString, 1/16 and so on, and take the first result that needs no more subsets.
    let pruning_limits =
        [0, 32, 16, 8, 4, 2].map(|part| limits.bsl.bits().checked_div(part).unwrap_or(0));
    let as_few = pruning_limits.into_iter().find_map(|max_bits| {
        grow::subsets(bfrs, limits, max_bits)
            .ok()
            .filter(|subsets| subsets.len() <= fewest.len())
    });
    Ok(as_few.unwrap_or(fewest))
}
