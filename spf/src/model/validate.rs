//! Checking a [`Network`] that was built in code, before anything is computed from it.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::Hash;

use bierguard_codecs::{Bit, Label};
use rustc_hash::FxHashSet;

use super::bier::{Bfr, Mode, SubDomain};
use super::index::{AreaIx, LinkIx, RouterIx};
use super::network::{Link, Network};
use super::te::{Demand, Forward, Subset, Target, TeAction, TeAdjacency};
use super::underlay::Area;

/// The first rule that a [`Network`] breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{at}: {kind}")]
#[non_exhaustive]
pub struct NetworkError {
    /// The element that is wrong.
    pub at: NetworkElement,
    /// What is wrong with it.
    pub kind: NetworkErrorKind,
}

/// An element of a [`Network`], by its position in each list that leads to it.
/// It is displayed as a path of fields, such as `areas[0].attachments[3]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NetworkElement {
    /// `routers[i]`.
    Router(usize),
    /// `links[i]`.
    Link(usize),
    /// `links[i].adjacency_sids[j]`.
    AdjacencySid(usize, usize),
    /// `areas[i].members[j]`.
    Member(usize, usize),
    /// `areas[i].attachments[j]`.
    Attachment(usize, usize),
    /// `areas[i].virtual_links[j]`.
    VirtualLink(usize, usize),
    /// `areas[i].adverts[j]`.
    Advert(usize, usize),
    /// `sub_domains[i]`.
    SubDomain(usize),
    /// `sub_domains[i].bfrs[j]`.
    Bfr(usize, usize),
    /// `sub_domains[i].adjacencies[j]`.
    TeAdjacency(usize, usize),
    /// `sub_domains[i].subsets[j]`.
    Subset(usize, usize),
    /// `sub_domains[i].demands[j]`.
    Demand(usize, usize),
    /// `areas[i].circuits[j]`.
    Circuit(usize, usize),
}

/// The rules of [`Network::validate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NetworkErrorKind {
    /// An index is past the end of [`Network::routers`].
    #[error("there is no router {}", .0.index())]
    NoSuchRouter(RouterIx),
    /// An index is past the end of [`Network::links`].
    #[error("there is no link {}", .0.index())]
    NoSuchLink(LinkIx),
    /// An index is past the end of [`Network::areas`].
    #[error("there is no area {}", .0.index())]
    NoSuchArea(AreaIx),
    /// Two routers, two LANs or two demands of a sub-domain have the same name.
    #[error("an earlier entry of the list has the same name")]
    DuplicateName,
    /// A link or a sub-domain lists this router twice.
    #[error("router {} is listed twice", .0.index())]
    DuplicateRouter(RouterIx),
    /// A coordinate is infinite or NaN.
    #[error("the position is not finite")]
    PositionNotFinite,
    /// A link that is no LAN has this many routers.
    #[error("a point-to-point link needs 2 routers, not {0}")]
    NotPointToPoint(usize),
    /// A port or a connected adjacency puts a router on a link that does not list it.
    #[error("router {} is not on link {}", .0.index(), .1.index())]
    NotOnLink(RouterIx, LinkIx),
    /// The sub-domains are not sorted by id, or one is there twice.
    #[error("the id is not higher than that of the sub-domain before")]
    SubDomainOutOfOrder,
    /// A BFR-id or BIER-TE bit is 0, or past the last one of its mode.
    #[error("bit {bit} is not in 1 to {max}")]
    BitOutOfRange {
        /// The bit.
        bit: Bit,
        /// The last one.
        max: Bit,
    },
    /// Two routers of a BIER sub-domain have this BFR-id. In BIER-TE, leaves may share one.
    #[error("an earlier router has BFR-id {0} too")]
    DuplicateBfrId(Bit),
    /// The range of BIFT-ids that starts here does not fit 20 bits.
    #[error("the BIFT-ids from {0} on do not fit 20 bits")]
    BiftIdOutOfRange(Label),
    /// An adjacency or a subset names a router that is not among the sub-domain's BFRs.
    #[error("router {} is no BFR of the sub-domain", .0.index())]
    NotABfr(RouterIx),
    /// An ECMP adjacency has this many members.
    #[error("an ECMP adjacency needs at least 2 members, not {0}")]
    TooFewEcmpMembers(usize),
}

impl fmt::Display for NetworkElement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Router(i) => write!(f, "routers[{i}]"),
            Self::Link(i) => write!(f, "links[{i}]"),
            Self::AdjacencySid(i, j) => write!(f, "links[{i}].adjacency_sids[{j}]"),
            Self::Member(i, j) => write!(f, "areas[{i}].members[{j}]"),
            Self::Attachment(i, j) => write!(f, "areas[{i}].attachments[{j}]"),
            Self::Circuit(i, j) => write!(f, "areas[{i}].circuits[{j}]"),
            Self::VirtualLink(i, j) => write!(f, "areas[{i}].virtual_links[{j}]"),
            Self::Advert(i, j) => write!(f, "areas[{i}].adverts[{j}]"),
            Self::SubDomain(i) => write!(f, "sub_domains[{i}]"),
            Self::Bfr(i, j) => write!(f, "sub_domains[{i}].bfrs[{j}]"),
            Self::TeAdjacency(i, j) => write!(f, "sub_domains[{i}].adjacencies[{j}]"),
            Self::Subset(i, j) => write!(f, "sub_domains[{i}].subsets[{j}]"),
            Self::Demand(i, j) => write!(f, "sub_domains[{i}].demands[{j}]"),
        }
    }
}

type At = NetworkElement;
type Kind = NetworkErrorKind;

impl Network {
    /// Checks that every index is in range and that the lists agree with each other.
    /// [`NetworkErrorKind`] lists the rules.
    ///
    /// Call it on a network that you built or changed yourself. No function of this crate or of
    /// `bierguard-forward` panics on a network that passes, provided that the indexes and the
    /// sub-domain given as arguments are that network's own.
    ///
    /// It does not judge the design: a network that passes may be partitioned, or name a backup
    /// egress that does not exist.
    ///
    /// ```
    /// use bierguard_spf::model::{Link, Network, Router, RouterIx};
    ///
    /// let mut network = Network::default();
    /// network.routers.push(Router::new("A", "192.0.2.1"));
    /// network.links.push(Link::point_to_point(RouterIx::new(0), RouterIx::new(1)));
    /// let error = network.validate().unwrap_err();
    /// assert_eq!(error.to_string(), "links[0]: there is no router 1");
    ///
    /// network.routers.push(Router::new("B", "192.0.2.2"));
    /// assert_eq!(network.validate(), Ok(()));
    /// ```
    pub fn validate(&self) -> Result<(), NetworkError> {
        let mut names = FxHashSet::default();
        each(&self.routers, At::Router, |router| {
            let is_finite = router.position.iter().flatten().all(|x| x.is_finite());
            require(is_finite, Kind::PositionNotFinite)?;
            unique(&mut names, &router.name, Kind::DuplicateName)
        })?;

        let mut checker = Checker {
            network: self,
            ports: FxHashSet::default(),
            lan_names: FxHashSet::default(),
        };
        for (i, link) in self.links.iter().enumerate() {
            checker.link(i, link)?;
        }
        for (i, area) in self.areas.iter().enumerate() {
            checker.area(i, area)?;
        }
        let mut previous = None;
        each(&self.sub_domains, At::SubDomain, |sub_domain| {
            let ascends = previous.replace(sub_domain.id) < Some(sub_domain.id);
            require(ascends, Kind::SubDomainOutOfOrder)
        })?;
        for (i, sub_domain) in self.sub_domains.iter().enumerate() {
            checker.sub_domain(i, sub_domain)?;
        }
        Ok(())
    }
}

struct Checker<'a> {
    network: &'a Network,
    /// The routers of each link. The links are checked first, and fill it.
    ports: FxHashSet<(RouterIx, LinkIx)>,
    lan_names: FxHashSet<&'a str>,
}

impl<'a> Checker<'a> {
    fn router(&self, router: RouterIx) -> Result<(), Kind> {
        let exists = router.index() < self.network.routers.len();
        require(exists, Kind::NoSuchRouter(router))
    }

    fn port(&self, router: RouterIx, link: LinkIx) -> Result<(), Kind> {
        self.router(router)?;
        require(
            link.index() < self.network.links.len(),
            Kind::NoSuchLink(link),
        )?;
        require(
            self.ports.contains(&(router, link)),
            Kind::NotOnLink(router, link),
        )
    }

    fn link(&mut self, i: usize, link: &'a Link) -> Result<(), NetworkError> {
        self.add_ports(LinkIx::new(i), link)
            .map_err(|kind| NetworkError {
                at: At::Link(i),
                kind,
            })?;
        each(
            &link.adjacency_sids,
            |j| At::AdjacencySid(i, j),
            |sid| {
                self.router(sid.from)?;
                self.router(sid.to)
            },
        )
    }

    fn add_ports(&mut self, ix: LinkIx, link: &'a Link) -> Result<(), Kind> {
        for &router in &link.routers {
            self.router(router)?;
            unique(&mut self.ports, (router, ix), Kind::DuplicateRouter(router))?;
        }
        match &link.lan {
            Some(name) => unique(&mut self.lan_names, name, Kind::DuplicateName),
            None => require(
                link.routers.len() == 2,
                Kind::NotPointToPoint(link.routers.len()),
            ),
        }
    }

    fn area(&self, i: usize, area: &Area) -> Result<(), NetworkError> {
        each(
            &area.members,
            |j| At::Member(i, j),
            |member| self.router(member.router),
        )?;
        each(
            &area.attachments,
            |j| At::Attachment(i, j),
            |port| self.port(port.router, port.link),
        )?;
        each(
            &area.circuits,
            |j| At::Circuit(i, j),
            |circuit| {
                self.port(circuit.from, circuit.link)?;
                self.port(circuit.to, circuit.link)?;
                require(
                    circuit.from != circuit.to,
                    Kind::DuplicateRouter(circuit.to),
                )
            },
        )?;
        each(
            &area.virtual_links,
            |j| At::VirtualLink(i, j),
            |link| {
                self.router(link.from)?;
                self.router(link.to)?;
                let exists = link.through.index() < self.network.areas.len();
                require(exists, Kind::NoSuchArea(link.through))
            },
        )?;
        each(
            &area.adverts,
            |j| At::Advert(i, j),
            |advert| {
                self.router(advert.owner)?;
                self.router(advert.advertiser)
            },
        )
    }

    fn sub_domain(&self, i: usize, sub_domain: &SubDomain) -> Result<(), NetworkError> {
        let mut bfrs = BTreeSet::new();
        let mut bfr_ids = FxHashSet::default();
        each(
            &sub_domain.bfrs,
            |j| At::Bfr(i, j),
            |bfr| {
                self.router(bfr.router)?;
                require(bfrs.insert(bfr.router), Kind::DuplicateRouter(bfr.router))?;
                bift_ids(bfr)?;
                match (bfr.bfr_id, sub_domain.mode) {
                    (None, _) => Ok(()),
                    (Some(id), Mode::Te) => bit_in_range(id, Bit::MAX_TE),
                    (Some(id), Mode::Bier) => {
                        bit_in_range(id, Bit(u16::MAX.into()))?;
                        unique(&mut bfr_ids, id, Kind::DuplicateBfrId(id))
                    }
                }
            },
        )?;
        each(
            &sub_domain.adjacencies,
            |j| At::TeAdjacency(i, j),
            |adjacency| self.te_adjacency(&bfrs, adjacency),
        )?;
        each(
            &sub_domain.subsets,
            |j| At::Subset(i, j),
            |subset| self.subset(&bfrs, subset),
        )?;
        let mut names = FxHashSet::default();
        each(
            &sub_domain.demands,
            |j| At::Demand(i, j),
            |demand| {
                unique(&mut names, &demand.name, Kind::DuplicateName)?;
                self.demand(demand)
            },
        )
    }

    fn bfr(&self, bfrs: &BTreeSet<RouterIx>, router: RouterIx) -> Result<(), Kind> {
        self.router(router)?;
        require(bfrs.contains(&router), Kind::NotABfr(router))
    }

    fn te_adjacency(&self, bfrs: &BTreeSet<RouterIx>, adjacency: &TeAdjacency) -> Result<(), Kind> {
        self.bfr(bfrs, adjacency.router)?;
        bit_in_range(adjacency.bit, Bit::MAX_TE)?;
        if let TeAction::Ecmp { members, .. } = &adjacency.action {
            require(members.len() >= 2, Kind::TooFewEcmpMembers(members.len()))?;
        }
        for &forward in adjacency.action.forwards() {
            self.bfr(bfrs, forward.neighbor())?;
            if let Forward::Connected { neighbor, link, .. } = forward {
                self.port(adjacency.router, link)?;
                self.port(neighbor, link)?;
            }
        }
        Ok(())
    }

    fn subset(&self, bfrs: &BTreeSet<RouterIx>, subset: &Subset) -> Result<(), Kind> {
        let ingresses = subset.ingresses.iter();
        ingresses
            .flat_map(|ingress| ingress.backup.into_iter().chain([ingress.router]))
            .try_for_each(|router| self.bfr(bfrs, router))
    }

    fn demand(&self, demand: &Demand) -> Result<(), Kind> {
        self.router(demand.from)?;
        match &demand.target {
            Target::Receivers(routers) => routers.iter().try_for_each(|&to| self.router(to)),
            Target::Bits(bits) => bits
                .iter()
                .try_for_each(|&bit| bit_in_range(bit, Bit::MAX_TE)),
        }
    }
}

fn bift_ids(bfr: &Bfr) -> Result<(), Kind> {
    bfr.encapsulations.iter().try_for_each(|range| {
        let fits = range.first.0 <= Label::MAX.0 - u32::from(range.max_si.0);
        require(fits, Kind::BiftIdOutOfRange(range.first))
    })
}

fn bit_in_range(bit: Bit, max: Bit) -> Result<(), Kind> {
    require(
        (Bit(1)..=max).contains(&bit),
        Kind::BitOutOfRange { bit, max },
    )
}

fn require(holds: bool, otherwise: Kind) -> Result<(), Kind> {
    if holds { Ok(()) } else { Err(otherwise) }
}

fn unique<T: Eq + Hash>(seen: &mut FxHashSet<T>, value: T, otherwise: Kind) -> Result<(), Kind> {
    require(seen.insert(value), otherwise)
}

/// Checks each item of a list. `element` turns the position of a wrong one into its place in the network.
fn each<'a, T>(
    items: &'a [T],
    element: impl Fn(usize) -> NetworkElement,
    mut check: impl FnMut(&'a T) -> Result<(), Kind>,
) -> Result<(), NetworkError> {
    items.iter().enumerate().try_for_each(|(position, item)| {
        check(item).map_err(|kind| NetworkError {
            at: element(position),
            kind,
        })
    })
}
