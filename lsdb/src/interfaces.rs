//! What shows that two advertised adjacencies are on one wire, or on two.

use std::net::IpAddr;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::advertisements::{End, Family, Origin, RouteType, Scope};

/// The addresses of loopbacks. Unnumbered links may borrow one, so it names no interface.
pub(super) struct Loopbacks(HashSet<IpAddr>);

impl Loopbacks {
    /// OSPF advertises a point-to-multipoint interface as a host prefix too, so there it takes BIER
    /// or a SID to show a loopback.
    pub fn new(scopes: &[Scope]) -> Self {
        let mut all = HashSet::default();
        for (origin, node) in scopes.iter().flat_map(|scope| &scope.nodes) {
            if matches!(origin, Origin::System(_)) {
                all.extend(node.routes.iter().map(|route| route.prefix.addr()));
            } else {
                all.extend(node.bier_adverts.iter().map(|advert| advert.prefix.addr()));
                all.extend(node.prefix_sids.iter().map(|sid| sid.prefix.addr()));
            }
        }
        Self(all)
    }

    /// The address and the ID of an interface, as far as they tell it from the router's others.
    pub fn identifying(&self, end: End) -> End {
        End {
            address: end.address.filter(|address| !self.0.contains(address)),
            interface: end.interface.filter(|&id| id != 0),
        }
    }
}

/// A subnet between two routers, with its cost at the lower and at the higher one.
pub(super) type Subnet = (IpNet, [Option<u32>; 2]);

/// The subnets that exactly two routers of an area advertise. Each stands for a wire between them.
pub(super) struct LinkSubnets(HashMap<[Origin; 2], Vec<Subnet>>);

impl LinkSubnets {
    pub fn new(scope: &Scope) -> Self {
        let mut advertisers = HashMap::<IpNet, SmallVec<[(Origin, u32); 2]>>::default();
        for (&origin, node) in &scope.nodes {
            let subnets = node.aggregates.iter();
            for subnet in subnets.filter(|a| a.kind == RouteType::IntraArea) {
                let all = advertisers.entry(subnet.prefix).or_default();
                if all.last().is_none_or(|last| last.0 != origin) {
                    all.push((origin, subnet.cost));
                }
            }
        }
        let mut pairs = HashMap::<_, Vec<_>>::default();
        for (prefix, all) in advertisers {
            if let [(a, at_a), (b, at_b)] = all[..] {
                pairs
                    .entry([a, b])
                    .or_default()
                    .push((prefix, [Some(at_a), Some(at_b)]));
            }
        }
        pairs.values_mut().for_each(|all| all.sort_unstable());
        Self(pairs)
    }

    /// Those between two routers in one address family. Level 2 may hold leaked ones too, whose
    /// costs are not those of a link.
    pub fn between(&self, a: Origin, b: Origin) -> &[Subnet] {
        let all = self
            .0
            .get(&[a.min(b), a.max(b)])
            .map_or(&[][..], Vec::as_slice);
        let families = all.chunk_by(|a, b| Family::of(a.0) == Family::of(b.0));
        families.max_by_key(|family| family.len()).unwrap_or(&[])
    }
}
