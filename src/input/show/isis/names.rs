//! Gives every printed name a system ID.
//!
//! A name may be cut, or belong to several routers, and many dialects print no system IDs at all.
//! An ID comes from the LSP itself, from a table of hostnames or from the [order](super::order) of
//! the LSPs. Any other is made up, in the order of the text, which is that of the real IDs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::Ipv4Addr;

use bierguard_codecs::isis::{NodeId, SystemId, Tlv};

use super::{Lsp, Neighbor, Node, order};
use crate::input::show::Database;

/// How the system IDs start that are made up.
pub const MADE_UP: &str = "ffff.";
/// Cisco and FRR cut names to so many characters.
const CUT_LENGTH: usize = 14;
/// Of more routers with one name, only an address can tell which is meant.
const MAX_NAMESAKES: usize = 16;

pub(super) struct Names<'a> {
    /// The system of each LSP.
    pub systems: Vec<SystemId>,
    /// The systems that advertise a hostname.
    pub with_hostname: HashSet<SystemId>,
    by_name: BTreeMap<&'a str, Vec<SystemId>>,
    by_address: HashMap<Ipv4Addr, SystemId>,
    /// Each node with each node that it lists.
    listed: HashSet<(NodeId, &'a Node)>,
    /// The IDs that stand in the text.
    printed: HashSet<SystemId>,
    pub made_up: HashMap<String, String>,
}

/// What tells one router from another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identity<'a> {
    Id(SystemId),
    /// With an address, or else a checksum, if routers share the name.
    Name(&'a str, Option<u32>),
}

impl<'a> Names<'a> {
    pub fn new(lsps: &[&'a Lsp], table: &[(String, SystemId)], database: &mut Database) -> Self {
        // A router's LSPs stand together, with fragment 0 first.
        let routers = Vec::from_iter(lsps.chunk_by(|a, b| {
            a.is_in_listing_of(b)
                && a.header.node.name == b.header.node.name
                && (b.header.node.pseudonode, b.header.fragment) != (0, 0)
        }));
        let identities = identities(&routers, table);
        let mut ids = HashMap::new();
        for &identity in &identities {
            if let Identity::Id(id) = identity {
                ids.insert(identity, id);
            }
        }
        let all = Vec::from_iter(routers.iter().copied().zip(identities));
        for listing in all.chunk_by(|a, b| a.0[0].is_in_listing_of(b.0[0])) {
            let known = listing
                .iter()
                .map(|(lsps, who)| (*lsps, ids.get(who).copied()));
            let Some(found) = order::infer(&Vec::from_iter(known)) else {
                let message = "cannot tell which system IDs these names have; \
                    print `show isis hostname` too";
                database.gaps.push(listing[0].0[0].source.note(message));
                continue;
            };
            let found = listing.iter().zip(found);
            ids.extend(found.filter_map(|((_, identity), id)| Some((*identity, id?))));
        }

        let neighbors = lsps.iter().flat_map(|lsp| &lsp.neighbors);
        let named_by_id = neighbors.filter_map(|neighbor| neighbor.node.name.parse().ok());
        let mut names = Self {
            systems: Vec::new(),
            with_hostname: HashSet::new(),
            by_name: BTreeMap::new(),
            by_address: HashMap::new(),
            listed: HashSet::new(),
            printed: ids.values().copied().chain(named_by_id).collect(),
            made_up: HashMap::new(),
        };
        for (lsps, identity) in all {
            let make_up = || names.make_up(&lsps[0].header.node.name);
            let system = *ids.entry(identity).or_insert_with(make_up);
            lsps.iter().for_each(|lsp| names.add(system, lsp));
        }
        for systems in names.by_name.values_mut() {
            systems.sort_unstable();
            systems.dedup();
        }
        names
    }

    fn add(&mut self, system: SystemId, lsp: &'a Lsp) {
        self.systems.push(system);
        self.with_hostname
            .extend(lsp.hostname.as_ref().map(|_| system));
        let names = [
            Some(&lsp.header.node.name),
            lsp.hostname.as_ref(),
            lsp.alias.as_ref(),
        ];
        for name in names.into_iter().flatten() {
            self.by_name.entry(name).or_default().push(system);
        }
        let pseudonode = lsp.header.node.pseudonode;
        let node = NodeId { system, pseudonode };
        for neighbor in &lsp.neighbors {
            self.listed.insert((node, &neighbor.node));
            self.by_address.extend(neighbor.local.zip(Some(system)));
        }
    }

    fn make_up(&mut self, name: &str) -> SystemId {
        let mut number = self.made_up.len() as u32;
        loop {
            number += 1;
            let [a, b, c, d] = number.to_be_bytes();
            let id = SystemId([0xFF, 0xFF, a, b, c, d]);
            if self.printed.insert(id) {
                self.made_up.insert(id.to_string(), name.to_owned());
                return id;
            }
        }
    }

    /// The routers that a name may stand for. One that is not in the text gets an ID.
    fn candidates(&mut self, name: &'a str) -> &[SystemId] {
        if !self.by_name.contains_key(name) {
            let longer = self.by_name.range(name..).take(MAX_NAMESAKES);
            let longer = longer.filter(|(whole, _)| whole.starts_with(name));
            let longer = longer.flat_map(|(_, systems)| systems.iter().take(MAX_NAMESAKES));
            let mut systems = match name.parse() {
                Ok(id) => vec![id],
                Err(_) if name.len() == CUT_LENGTH => longer.copied().collect(),
                Err(_) => Vec::new(),
            };
            systems.sort_unstable();
            systems.dedup();
            if systems.is_empty() {
                systems.push(self.make_up(name));
            }
            self.by_name.insert(name, systems);
        }
        self.by_name.get(name).map_or(&[], Vec::as_slice)
    }

    /// The router of this name, if there is only one.
    pub fn only(&mut self, name: &'a str) -> Option<SystemId> {
        match *self.candidates(name) {
            [system] => Some(system),
            _ => None,
        }
    }

    /// The router that has this address on a link.
    pub fn owner(&self, address: Ipv4Addr) -> Option<SystemId> {
        self.by_address.get(&address).copied()
    }

    /// The nodes that an entry in this LSP of this system may lead to. Empty if there are too many.
    pub fn neighbors(&mut self, own: SystemId, lsp: &Lsp, entry: &'a Neighbor) -> Vec<NodeId> {
        let (name, pseudonode) = (entry.node.name.as_str(), entry.node.pseudonode);
        let node = |system| NodeId { system, pseudonode };
        if let Some(system) = self.only(name) {
            return vec![node(system)];
        }
        let namesakes = &self.by_name[name];
        let by_address = entry.remote.and_then(|address| self.owner(address));
        if let Some(system) = by_address.filter(|s| namesakes.binary_search(s).is_ok())
            && pseudonode == 0
        {
            return vec![node(system)];
        }
        if namesakes.len() > MAX_NAMESAKES {
            return Vec::new();
        }
        let is_lan_entry = pseudonode != 0 || lsp.header.node.pseudonode != 0;
        let nodes = namesakes.iter().copied().map(node).filter(|&node| {
            (is_lan_entry || node.system != own) && self.listed.contains(&(node, &lsp.header.node))
        });
        nodes.collect()
    }
}

/// The value, if all that are offered for a key are the same.
fn agreed<'a, V: PartialEq>(
    pairs: impl Iterator<Item = (&'a str, V)>,
) -> HashMap<&'a str, Option<V>> {
    let mut values = HashMap::<_, Option<V>>::new();
    for (key, value) in pairs {
        match values.get(key) {
            None => _ = values.insert(key, Some(value)),
            Some(known) if known.as_ref() != Some(&value) => _ = values.insert(key, None),
            Some(_) => {}
        }
    }
    values
}

fn identities<'a>(routers: &[&[&'a Lsp]], table: &[(String, SystemId)]) -> Vec<Identity<'a>> {
    let label = |lsps: &[&'a Lsp]| lsps[0].header.node.name.as_str();
    let hostname = |lsps: &[&'a Lsp]| lsps.iter().find_map(|lsp| lsp.hostname.as_deref());
    let own_id = |lsps: &[&Lsp]| lsps[0].system.or(lsps[0].header.node.name.parse().ok());
    let whole_names = agreed(
        routers
            .iter()
            .filter_map(|r| Some((label(r), hostname(r)?))),
    );
    let name = |lsps: &[&'a Lsp]| {
        let whole = || whole_names.get(label(lsps)).copied().flatten();
        hostname(lsps).or_else(whole).unwrap_or(label(lsps))
    };
    let in_text = routers.iter().filter_map(|r| Some((name(r), own_id(r)?)));
    let in_table = table.iter().map(|(name, id)| (name.as_str(), *id));
    let ids = agreed(in_table.chain(in_text.map(|(name, id)| (name as &str, id))));

    // A name is shared if it comes with two router IDs, or twice in one listing.
    let router_ids = agreed(
        routers
            .iter()
            .filter_map(|r| Some((name(r), router_id(r)?))),
    );
    let mut shared = HashSet::<_>::from_iter(
        router_ids
            .iter()
            .filter(|id| id.1.is_none())
            .map(|id| *id.0),
    );
    let mut seen = HashSet::new();
    for lsps in routers {
        let listing = (&lsps[0].source.file, lsps[0].listing);
        shared.extend((!seen.insert((listing, name(lsps)))).then(|| name(lsps)));
    }

    let identity = |lsps: &&[&'a Lsp]| match (own_id(lsps), name(lsps)) {
        (Some(id), _) => Identity::Id(id),
        (None, name) if shared.contains(name) => {
            let address = router_id(lsps).or_else(|| address(lsps));
            let mark = address.map_or(lsps[0].header.checksum.into(), Ipv4Addr::to_bits);
            Identity::Name(name, Some(mark))
        }
        (None, name) if let Some(&Some(id)) = ids.get(name) => Identity::Id(id),
        (None, name) => Identity::Name(name, None),
    };
    routers.iter().map(identity).collect()
}

fn router_id(lsps: &[&Lsp]) -> Option<Ipv4Addr> {
    lsps[0].tlvs.iter().find_map(|tlv| match tlv {
        Tlv::RouterId(id) => Some(*id),
        _ => None,
    })
}

fn address(lsps: &[&Lsp]) -> Option<Ipv4Addr> {
    lsps[0].tlvs.iter().find_map(|tlv| match tlv {
        Tlv::Ipv4Addresses(all) => all.first().copied(),
        _ => None,
    })
}
