//! Assigning BIER-TE bits, in subsets where one BitString is too short
//! (RFC 9262 section 5.1 and draft-fluechter-bier-bierte-subset-tunneling-00).

mod assign;
mod check;
mod grow;
mod limits;
mod mesh;
mod shape;
mod site;

use bierguard_codecs::Bsl;

pub use assign::{Plan, Savings};
pub use check::{Fault, SubsetReport, check};
pub use limits::Limits;

use crate::model::{Mode, RouterIx, SubDomain};
use crate::underlay::Underlay;
use mesh::Mesh;
use site::Site;

/// Why there is no plan.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// There is nobody to send to.
    #[error("no router has a BFR-id")]
    NoReceivers,
    /// The network needs more sets than there may be.
    #[error("the network needs {needed} subsets at this BSL, and there may be {allowed}")]
    TooManySets {
        /// How many it needs.
        needed: usize,
        /// How many the limits allow.
        allowed: usize,
        /// The shortest BSL at which it fits the same SI range.
        would_fit: Option<Bsl>,
    },
    /// Egress routers that back each other up, and the paths between them, exceed one BitString.
    #[error("an egress, its backups and the paths between them do not fit one BitString")]
    GroupTooLarge {
        /// One of them.
        router: RouterIx,
        /// The shortest BSL at which the network fits.
        would_fit: Option<Bsl>,
    },
}

/// Plans for the routers of `source`: those with a BFR-id become BFERs and keep their backup
/// egresses. The same input gives the same plan.
pub fn plan(underlay: &Underlay, source: &SubDomain, limits: Limits) -> Result<Plan, PlanError> {
    let site = Site::new(underlay, source);
    if site.bfers().next().is_none() {
        return Err(PlanError::NoReceivers);
    }
    let would_fit = || {
        let mut longer = Bsl::all()
            .filter(|&bsl| bsl > limits.bsl)
            .map(|bsl| Limits { bsl, ..limits });
        longer
            .find(|&limits| split(&site, limits).is_ok_and(|meshes| meshes.len() <= limits.sets()))
            .map(|limits| limits.bsl)
    };
    let meshes = split(&site, limits).map_err(|router| PlanError::GroupTooLarge {
        router,
        would_fit: would_fit(),
    })?;
    if meshes.len() > limits.sets() {
        return Err(PlanError::TooManySets {
            needed: meshes.len(),
            allowed: limits.sets(),
            would_fit: would_fit(),
        });
    }
    let whole = Mesh::whole(&site);
    let mut plan = Plan {
        sub_domain: SubDomain::new(source.id, Mode::Te),
        savings: Savings::default(),
        bits_for_every_link: whole.bits(limits.share_bits),
        bits_needed: whole.least_bits(limits.share_bits),
    };
    assign::assign(&site, &meshes, limits, &mut plan);
    Ok(plan)
}

/// The subsets, or a router that fits none.
fn split<'a>(site: &'a Site, limits: Limits) -> Result<Vec<Mesh<'a>>, RouterIx> {
    let mut whole = Mesh::whole(site);
    if whole.bits(limits.share_bits) <= limits.bsl.bits() {
        whole.two_connect();
        if whole.thin(limits, usize::MAX) {
            return Ok(vec![whole]);
        }
    }
    let fewest = grow::subsets(site, limits, usize::MAX)?;
    // A link without a bit makes paths longer, so as few are left out as still give that number.
    let gentler = [0, 32, 16, 8, 4, 2].map(|part| limits.bsl.bits().checked_div(part).unwrap_or(0));
    let as_few = gentler.into_iter().find_map(|most| {
        grow::subsets(site, limits, most)
            .ok()
            .filter(|meshes| meshes.len() <= fewest.len())
    });
    Ok(as_few.unwrap_or(fewest))
}
