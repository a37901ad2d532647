//! Finds BIER-TE bits whose uses conflict, and checks that a backup egress can be reached.
//!
//! RFC 9262 section 5.1 shares bits on purpose in many ways, so only three patterns are reported: a
//! router's own local_decap bit that is also a forwarding bit; a local_decap bit shared by a router
//! that is no leaf; and a forwarding bit that the upstream neighbour clears before it arrives.
//! Reachability is a breadth-first search backwards from the backup egress, avoiding the primary.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use foldhash::{HashMap, HashSet};

use bierguard_codecs::Bit;
use bierguard_spf::model::{Network, RouterIx, SubDomain, TeAction};

/// A sub-domain's adjacencies, by where they lead and by bit.
pub(super) struct TeGraph<'a> {
    network: &'a Network,
    sub_domain: &'a SubDomain,
    /// The routers that can send to each router.
    upstream: Vec<BTreeSet<RouterIx>>,
    /// Senders and receivers that are joined other than by a LAN.
    direct: HashSet<(RouterIx, RouterIx)>,
    uses: BTreeMap<Bit, Uses>,
}

#[derive(Default)]
struct Uses {
    decaps: BTreeSet<RouterIx>,
    /// Where each router forwards on the bit.
    forwards: BTreeMap<RouterIx, BTreeSet<RouterIx>>,
    /// Whether any adjacency keeps the bit, which is then meant to be acted on again.
    dnc: bool,
}

impl<'a> TeGraph<'a> {
    pub fn new(network: &'a Network, sub_domain: &'a SubDomain) -> Self {
        let mut upstream = vec![BTreeSet::new(); network.routers.len()];
        let mut direct = HashSet::default();
        let mut uses = BTreeMap::<Bit, Uses>::new();
        for (bit, router) in decaps(sub_domain) {
            uses.entry(bit).or_default().decaps.insert(router);
        }
        for adjacency in &sub_domain.adjacencies {
            for forward in adjacency.action.forwards() {
                let (from, to) = (adjacency.router, forward.neighbor());
                upstream[to.index()].insert(from);
                if forward
                    .link()
                    .is_none_or(|link| network.links[link.index()].lan.is_none())
                {
                    direct.insert((from, to));
                }
                let uses = uses.entry(adjacency.bit).or_default();
                uses.forwards.entry(from).or_default().insert(to);
                uses.dnc |= forward.keeps_bit();
            }
        }
        Self {
            network,
            sub_domain,
            upstream,
            direct,
            uses,
        }
    }

    /// Whether some router that sends to `primary` has a way round it to `backup`. True if none
    /// sends to it, since then there is nothing to repair.
    pub fn bypasses(&self, primary: RouterIx, backup: RouterIx) -> bool {
        let repairers = &self.upstream[primary.index()];
        let mut seen = HashSet::from_iter([primary, backup]);
        let mut queue = VecDeque::from([backup]);
        while let Some(router) = queue.pop_front() {
            if repairers.is_empty() || repairers.contains(&router) {
                return true;
            }
            queue.extend(
                self.upstream[router.index()]
                    .iter()
                    .filter(|&&r| seen.insert(r)),
            );
        }
        false
    }

    /// The highest bit on which each router acts or is sent to.
    pub fn highest_bits(&self) -> HashMap<RouterIx, Bit> {
        let ascending = self.uses.iter().flat_map(|(&bit, uses)| {
            let ends = uses.forwards.keys().chain(uses.forwards.values().flatten());
            ends.chain(&uses.decaps).map(move |&router| (router, bit))
        });
        ascending.collect()
    }

    /// At most one clash for each bit: a router, and what is wrong there.
    pub fn clashes(&self) -> Vec<(RouterIx, String)> {
        let ids = self.sub_domain.bfrs.iter().rev();
        let ids: HashMap<_, _> = ids.filter_map(|b| Some((b.bfr_id?, b.router))).collect();
        let mut only_way = HashMap::default();
        for (behind, upstream) in self.network.router_ixs().zip(&self.upstream) {
            if let (1, Some(&router)) = (upstream.len(), upstream.first())
                && self.upstream[router.index()].iter().any(|&r| r != behind)
            {
                only_way.insert(router, behind);
            }
        }
        let clash = |(bit, uses): (&Bit, &Uses)| {
            let (router, fault) = (ids.get(bit).and_then(|&id| self.id_forwards(uses, id)))
                .or_else(|| self.shared_by_transit(uses, &only_way))
                .or_else(|| self.cleared_upstream(uses))?;
            Some((
                router,
                format!("bit {bit} in sub-domain {} {fault}", self.sub_domain.id),
            ))
        };
        self.uses
            .iter()
            .filter(|(_, uses)| !uses.dnc)
            .filter_map(clash)
            .collect()
    }

    fn id_forwards(&self, uses: &Uses, holder: RouterIx) -> Option<(RouterIx, String)> {
        let (&from, to) = uses.forwards.first_key_value()?;
        let (from, to) = (self.network.name(from), self.network.name(*to.first()?));
        Some((
            holder,
            format!("is its local_decap bit, but {from} also forwards on it, to {to}"),
        ))
    }

    /// Only leaves may share a local_decap bit (RFC 9262 section 5.1.3).
    fn shared_by_transit(
        &self,
        uses: &Uses,
        only_way: &HashMap<RouterIx, RouterIx>,
    ) -> Option<(RouterIx, String)> {
        if uses.decaps.len() < 2 {
            return None;
        }
        let (router, next) = uses.decaps.iter().find_map(|&router| {
            let mut senders = self.upstream[router.index()].iter().copied();
            let sharer =
                senders.find(|&s| uses.decaps.contains(&s) && self.direct.contains(&(s, router)));
            (sharer.map(|sender| (sender, router)))
                .or_else(|| Some((router, *only_way.get(&router)?)))
        })?;
        let next = self.network.name(next);
        Some((
            router,
            format!("is a shared local_decap bit, but it is no leaf: it forwards to {next}"),
        ))
    }

    /// A router clears all its own bits in every copy (RFC 9262 section 4.4), so its neighbour
    /// never sees them. That is harmless if there they lead back, or to the same place.
    fn cleared_upstream(&self, uses: &Uses) -> Option<(RouterIx, String)> {
        if uses.forwards.len() < 2 {
            return None;
        }
        uses.forwards.iter().find_map(|(&router, onward)| {
            let unrelated = |sender: &&RouterIx| {
                let theirs = uses.forwards.get(sender);
                !onward.contains(sender) && theirs.is_some_and(|theirs| theirs.is_disjoint(onward))
            };
            let sender = self.network.name(*self.upstream[router.index()].iter().find(unrelated)?);
            let to = self.network.name(*onward.first()?);
            Some((router, format!("leads to {to}, but its neighbour {sender} uses it too and clears it in every copy")))
        })
    }
}

/// Every local_decap adjacency, those that BFR-ids stand for among them.
pub(super) fn decaps(sub_domain: &SubDomain) -> impl Iterator<Item = (Bit, RouterIx)> {
    let ids = sub_domain
        .bfrs
        .iter()
        .filter_map(|bfr| Some((bfr.bfr_id?, bfr.router)));
    let more = sub_domain
        .adjacencies
        .iter()
        .filter(|a| a.action == TeAction::Decap);
    ids.chain(more.map(|adjacency| (adjacency.bit, adjacency.router)))
}
