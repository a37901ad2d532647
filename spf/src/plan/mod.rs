//! Assigning BIER-TE bits, in subsets where one BitString is too short
//! (RFC 9262 section 5.1 and draft-fluechter-bier-bierte-subset-tunneling-00).

mod assign;
mod check;
mod grow;
mod mesh;
mod shape;
mod site;

use bierguard_codecs::{Bsl, Si};

pub use check::{Fault, SubsetReport, check};

use crate::model::{Mode, RouterIx, SubDomain};
use crate::underlay::Underlay;
use mesh::Mesh;
use site::Site;

/// What a plan has to fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The BitString length.
    pub bsl: Bsl,
    /// The highest set that it may use.
    pub max_si: Si,
    /// Whether adjacencies may share bits. Without that a plan takes more bits, but its repairs
    /// need no second header.
    pub share_bits: bool,
}

impl Limits {
    /// Any number of sets, with shared bits.
    pub fn new(bsl: Bsl) -> Self {
        Self {
            bsl,
            max_si: Si(u8::MAX),
            share_bits: true,
        }
    }

    /// A BFR-id has 16 bits, so long BitStrings leave room for fewer sets.
    fn sets(&self) -> usize {
        (usize::from(self.max_si.0) + 1).min((1 << 16) / self.bsl.bits())
    }
}

/// The bits that each kind of sharing saved, against one bit for every adjacency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Savings {
    /// One bit for both directions of a link (section 5.1.1).
    pub point_to_point: usize,
    /// One local_decap bit for all leaf BFERs of a set (section 5.1.3).
    pub leaves: usize,
    /// One bit for each router on a LAN (section 5.1.4).
    pub lans: usize,
}

/// A BIER-TE sub-domain for a network.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The bits, subsets and S-BFIRs. Its routers have no encapsulations yet.
    pub sub_domain: SubDomain,
    /// What sharing saved.
    pub savings: Savings,
    /// The bits that the whole network would take in one BitString, with a bit on every link.
    pub bits_for_every_link: usize,
    /// No plan takes fewer: a bit to reach each BFER but one, and the local_decap bits.
    pub bits_needed: usize,
}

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
