//! Recognises a point-to-point link that an earlier area or level has too.
//!
//! Addresses, interface IDs or a subnet show that two are one. If nothing shows that they are two,
//! they are taken for one as well: that may hide a backup, but never invents one. IS-IS need not
//! name its interfaces, and an OSPF multi-area adjacency may have an interface index of its own
//! (RFC 5185 sections 2.7 and 4).

use foldhash::HashMap;
use ipnet::IpNet;

use super::pairing::Matcher;
use crate::advertisements::{End, Origin, Port};
use crate::interfaces::{LinkSubnets, Loopbacks};
use bierguard_spf::model::LinkIx;

/// What tells a point-to-point link from those parallel to it.
#[derive(Clone, Copy)]
struct Signature {
    /// The interface at the lower router.
    end: End,
    subnet: Option<IpNet>,
    costs: [Option<u32>; 2],
    /// It is no link that has another signature of which this is true too.
    is_distinct: bool,
}

/// The links so far between each pair of routers.
#[derive(Default)]
pub(super) struct Twins(HashMap<[Origin; 2], Vec<(Signature, LinkIx)>>);

impl Twins {
    /// The link for each pair of ports between two routers, and whether any of them is a guess.
    pub fn identify(
        &mut self,
        ends: [Origin; 2],
        sides: &[[Option<&Port>; 2]],
        loopbacks: &Loopbacks,
        subnets: &LinkSubnets,
        mut new_link: impl FnMut() -> LinkIx,
    ) -> (Vec<LinkIx>, bool) {
        let signatures = signatures(ends, sides, loopbacks, subnets);
        let known = self.0.entry(ends).or_default();
        let mut same = Matcher::new((0..sides.len()).collect(), (0..known.len()).collect());
        let (new, old) = (|at: usize| signatures[at], |at: usize| known[at].0);
        same.by(|a| new(a).end.address, |b| old(b).end.address);
        same.by(|a| new(a).end.interface, |b| old(b).end.interface);
        same.by(|a| new(a).subnet, |b| old(b).subnet);
        let certain = same.pairs.len();
        let vague = |signature: Signature| (!signature.is_distinct).then_some(());
        same.by(
            |a| vague(new(a)).and(Some(new(a).costs)),
            |b| Some(old(b).costs),
        );
        same.by(|a| vague(new(a)), |_| Some(()));
        same.by(|_| Some(()), |b| vague(old(b)));

        let mut links = vec![LinkIx::default(); sides.len()];
        for &(new, old) in &same.pairs {
            let (signature, link) = &mut known[old];
            if signatures[new].is_distinct && !signature.is_distinct {
                *signature = signatures[new];
            }
            links[new] = *link;
        }
        for new in same.left {
            links[new] = new_link();
            known.push((signatures[new], links[new]));
        }
        (links, same.pairs.len() > certain)
    }
}

fn signatures(
    ends: [Origin; 2],
    sides: &[[Option<&Port>; 2]],
    loopbacks: &Loopbacks,
    subnets: &LinkSubnets,
) -> Vec<Signature> {
    let between = subnets.between(ends[0], ends[1]);
    let mut by_costs = HashMap::<_, Vec<_>>::default();
    for &(subnet, costs) in between.iter().rev() {
        by_costs.entry(costs).or_default().push(subnet);
    }
    // In OSPF, the subnets of numbered ports are no evidence for the others.
    let addresses = sides
        .iter()
        .filter_map(|sides| loopbacks.identifying(sides[0]?.local).address);
    let mut subnets = between
        .iter()
        .skip(addresses.count())
        .map(|subnet| subnet.0);
    let signature = |&[near, far]: &[Option<&Port>; 2]| {
        let own = near.map(|port| port.local).unwrap_or_default();
        let end = loopbacks.identifying(own.or(far.map(|port| port.remote).unwrap_or_default()));
        let costs = [near, far].map(|port| port?.cost);
        let (subnet, is_distinct) = match ends[0] {
            Origin::System(_) if end != End::default() => (None, true),
            // Level 2 may hold the leaked subnets of level 1, so another subnet proves nothing.
            Origin::System(_) => (by_costs.get_mut(&costs).and_then(Vec::pop), false),
            Origin::Router(_) if end.address.is_some() => (None, true),
            Origin::Router(_) => subnets
                .next()
                .map_or((None, false), |net| (Some(net), true)),
        };
        Signature {
            end,
            subnet,
            costs,
            is_distinct,
        }
    };
    sides.iter().map(signature).collect()
}
