//! Costs and reachability: what unicast routing is computed from.

use super::index::{AreaIx, Cost, LinkIx, RouterIx};

/// One OSPF area, one IS-IS level 1 area, IS-IS level 2, or the whole of a flat network.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Area {
    /// A name for people.
    pub name: String,
    /// The routers in it.
    pub members: Vec<Member>,
    /// The ports that passed the two-way check. Two routers attached to a link are neighbours,
    /// unless the link has [`circuits`](Self::circuits).
    pub attachments: Vec<Attachment>,
    /// The adjacencies on point-to-multipoint LANs. A link that is named here has no others in this
    /// area, but it fails as any LAN does.
    pub circuits: Vec<Circuit>,
    /// Adjacencies that are carried through another area, one for each direction.
    pub virtual_links: Vec<VirtualLink>,
    /// The ways in which routers' prefixes are reached from inside this area.
    pub adverts: Vec<Advert>,
}

/// A router's part in an area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member {
    /// The router.
    pub router: RouterIx,
    /// False if paths may start or end here but not pass through: overload, or a clear R bit.
    pub transit: bool,
    /// False if it ignores this area's summaries and uses only the rank 0 adverts of prefix owners,
    /// as an OSPF border router does outside the backbone.
    pub uses_summaries: bool,
}

/// A router's port on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    /// The router.
    pub router: RouterIx,
    /// The link.
    pub link: LinkIx,
    /// The cost of sending from this port; `None` if it may only receive.
    pub cost: Option<u32>,
}

/// One direction between two routers on a point-to-multipoint LAN, where each pair has its own
/// cost, and not every pair need be neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Circuit {
    /// The LAN.
    pub link: LinkIx,
    /// The sender.
    pub from: RouterIx,
    /// The receiver.
    pub to: RouterIx,
    /// The cost of sending; `None` if that is not allowed.
    pub cost: Option<u32>,
}

/// One direction of an OSPF virtual link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VirtualLink {
    /// The near end.
    pub from: RouterIx,
    /// The far end.
    pub to: RouterIx,
    /// The cost that the near end advertises.
    pub cost: u32,
    /// The transit area.
    pub through: AreaIx,
}

/// A claim by `advertiser` that it reaches the [`prefix`](super::Router::prefix) of `owner`.
///
/// The owner's own advert is listed too. A router uses the adverts of the lowest rank among all its
/// areas, and of those the cheapest. It has no route to an owner without an advert.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advert {
    /// Whose prefix it is.
    pub owner: RouterIx,
    /// The owner itself, or a border router.
    pub advertiser: RouterIx,
    /// The metric beyond the advertiser.
    pub cost: Cost,
    /// The route type's preference; lower wins whatever the cost.
    pub rank: u8,
}

impl Member {
    /// An ordinary router.
    pub fn new(router: RouterIx) -> Self {
        Self {
            router,
            transit: true,
            uses_summaries: true,
        }
    }
}

impl Advert {
    /// A router's advert of its own prefix, of the best rank.
    pub fn own(owner: RouterIx, cost: Cost) -> Self {
        Self {
            owner,
            advertiser: owner,
            cost,
            rank: 0,
        }
    }
}
