//! Chooses each router's node SID.
//!
//! A label for a SID leads to a router only if the SID's prefix is that router's alone, and no
//! other prefix has won the same index (RFC 8660 section 2.5).

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;

use super::routers::RouterIndex;
use crate::advertisements::{Family, Origin, SPF, SidAdvert, Topology};
use crate::{Finding, Rule};
use bierguard_codecs::Label;
use bierguard_spf::model::{Network, RouterIx};

/// RFC 3032 section 2.1.
const IPV4_EXPLICIT_NULL: Label = Label(0);
const IPV6_EXPLICIT_NULL: Label = Label(2);

/// What a SID stands for. The least one wins a clash (RFC 8660 section 2.5.1).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fec {
    family: Family,
    prefix_len: u8,
    prefix: IpNet,
    topology: Topology,
    algorithm: u8,
}

impl From<&SidAdvert> for Fec {
    fn from(advert: &SidAdvert) -> Self {
        Self {
            family: Family::of(advert.prefix),
            prefix_len: advert.prefix.prefix_len(),
            prefix: advert.prefix,
            topology: advert.topology,
            algorithm: advert.algorithm,
        }
    }
}

/// For each router, the SIDs for plain SPF that it advertises and that lost no clash.
pub(super) struct Sids(Vec<Vec<SidAdvert>>);

impl Sids {
    pub fn new(router_index: &RouterIndex, findings: &mut Vec<Finding>) -> Self {
        // A router that is cut off, such as one that was replaced, clashes with nobody.
        let mut claims = BTreeMap::<_, Vec<_>>::new();
        for (origin, node) in router_index.advertisements.nodes() {
            let Some(router) = router_index.index(origin) else {
                continue;
            };
            for advert in &node.prefix_sids {
                let key = (router_index.component(router), advert.sid.index);
                claims.entry(key).or_default().push((router, advert));
            }
        }
        let mut sids = vec![Vec::new(); router_index.all().count()];
        for ((_, index), mut claims) in claims {
            claims.sort_by_key(|&(_, advert)| Fec::from(advert));
            let winner = Fec::from(claims[0].1);
            let name = |prefix, advertiser| match router_index.is_claimed(prefix) {
                true => router_index.owner_name(router_index.owner(prefix)),
                false => router_index.name(advertiser).to_owned(),
            };
            for &(router, advert) in &claims {
                if Fec::from(advert) != winner {
                    let message = format!(
                        "its SID index {index} for {} is also that of {} at {}, which keeps it",
                        advert.prefix,
                        winner.prefix,
                        name(winner.prefix, claims[0].0)
                    );
                    let loser = name(advert.prefix, router);
                    findings.push(Finding::new(Rule::SidClash, loser, message));
                } else if advert.algorithm == SPF {
                    sids[router.index()].push(*advert);
                }
            }
        }
        Self(sids)
    }

    /// Gives each router the SID of its prefix, or else that of its lowest other loopback.
    pub fn assign(&self, router_index: &RouterIndex, topology: Topology, network: &mut Network) {
        let mut advertisers = None;
        for (ix, router) in router_index.all().zip(&mut network.routers) {
            let (Some(prefix), sids @ [_, ..]) = (router.prefix, &self.0[ix.index()][..]) else {
                continue;
            };
            let usable = sids.iter().filter(|sid| {
                sid.topology == topology
                    && Family::of(sid.prefix) == Family::of(prefix)
                    && router_index.other_owner(ix, sid.prefix).is_none()
            });
            let chosen = usable.clone().find(|sid| sid.prefix == prefix).or_else(|| {
                let all = advertisers.get_or_insert_with(|| advertisers_of(router_index, topology));
                let owned = own_prefixes(router_index, ix);
                // Between areas, a label follows the routes to its own prefix.
                let is_routed_alike = |sid: &&SidAdvert| all.get(&sid.prefix) == all.get(&prefix);
                let loopbacks = usable.filter(|sid| owned.contains(&(topology, sid.prefix)));
                loopbacks
                    .filter(is_routed_alike)
                    .min_by_key(|sid| sid.prefix)
            });
            router.prefix_sid = chosen.map(|advert| advert.sid);
            if chosen.is_some_and(|advert| advert.explicit_null) {
                router.explicit_null = Some(match Family::of(prefix) {
                    Family::Ipv4 => IPV4_EXPLICIT_NULL,
                    Family::Ipv6 => IPV6_EXPLICIT_NULL,
                });
            }
        }
    }
}

fn own_prefixes(router_index: &RouterIndex, router: RouterIx) -> HashSet<(Topology, IpNet)> {
    router_index.owned(router).iter().copied().collect()
}

/// The routers that advertise each host prefix, each with the position of its area.
fn advertisers_of(
    router_index: &RouterIndex,
    topology: Topology,
) -> HashMap<IpNet, Vec<(usize, Origin)>> {
    let mut advertisers = HashMap::<_, Vec<_>>::default();
    for (position, scope) in router_index.advertisements.scopes.iter().enumerate() {
        for (&origin, node) in &scope.nodes {
            for route in node.routes.iter().filter(|r| r.topology == topology) {
                let all = advertisers.entry(route.prefix).or_default();
                if all.last() != Some(&(position, origin)) {
                    all.push((position, origin));
                }
            }
        }
    }
    advertisers
}
