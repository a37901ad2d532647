//! Tells apart the IGP instances on the VLANs of one trunk.
//!
//! One instance floods the same LSPs and LSAs on all its VLANs. Two instances, as in two VRFs, flood
//! different ones, even if their routers have the same IDs. So each VLAN gets a database of its own,
//! and those that agree are joined at the end.

use std::collections::BTreeMap;

use bierguard_codecs::isis::{self, LspHeader};
use bierguard_codecs::ospf::{self, RawUpdate, Version};
use bierguard_codecs::{Recency, ospfv2, ospfv3};
use foldhash::{HashMap, HashSet};

use super::LspCoverage;
use super::capture::{Frame, Payload, Vlan};
use crate::lsdb::{Igp, Lsdb};

/// Further VLANs count as untagged.
const MAX_VLANS: usize = 4096;

/// A VLAN is compared with so many separate databases at most, which keeps the work linear.
const MAX_COMPARED: usize = 64;

/// A router in one instance of an IGP, with its system ID or router ID.
type Router = ((Igp, u16), u64);

/// A router's fragment 0 in a level, or one of its Router-LSAs in an area.
type Key = (Router, u32, u16, u32);

/// The oldest and the newest instances of one LSP or LSA, sorted.
#[derive(Clone, Default)]
struct Seen(Vec<Recency>);

impl Seen {
    const MAX: usize = 16;

    fn add(&mut self, recency: Recency) {
        if let Err(at) = self.0.binary_search(&recency) {
            self.0.insert(at, recency);
        }
        if self.0.len() > Self::MAX {
            self.0.remove(Self::MAX / 2);
        }
    }

    fn shares<T: PartialEq>(&self, other: &Self, key: impl Fn(Recency) -> T) -> bool {
        self.0
            .iter()
            .any(|&a| other.0.iter().any(|&b| key(a) == key(b)))
    }
}

/// The instances that were seen of the LSPs and LSAs that describe routers.
#[derive(Clone, Default)]
struct History {
    instances: HashMap<Key, Seen>,
    routers: HashSet<Router>,
    igps: HashSet<(Igp, u16)>,
}

/// What some VLANs carry.
#[derive(Clone, Default)]
pub(super) struct Database {
    pub vlans: Vec<Vlan>,
    pub lsdb: Lsdb,
    pub coverage: LspCoverage,
    history: History,
}

/// A database for each VLAN.
pub(super) struct Vlans {
    empty: Lsdb,
    /// The history of the frames before the first that has a tag. Until then nothing else is kept.
    untagged: History,
    databases: BTreeMap<Vlan, Database>,
}

impl Vlans {
    pub fn new(empty: Lsdb) -> Self {
        Self {
            empty,
            untagged: History::default(),
            databases: BTreeMap::new(),
        }
    }

    /// Takes a frame. `lsdb` and `coverage` hold all the frames before it.
    pub fn note(&mut self, frame: &Frame, lsdb: &Lsdb, coverage: &LspCoverage) {
        let payload @ (Payload::Isis(_) | Payload::Ospf(..)) = frame.payload() else {
            return;
        };
        let (mut vlan, none) = (frame.vlan(), Vlan::default());
        if self.databases.is_empty() {
            if vlan == none {
                return self.untagged.note(payload);
            }
            let before = Database {
                vlans: vec![none],
                lsdb: lsdb.clone(),
                coverage: coverage.clone(),
                history: std::mem::take(&mut self.untagged),
            };
            self.databases.insert(none, before);
        }
        if self.databases.len() >= MAX_VLANS && !self.databases.contains_key(&vlan) {
            vlan = none;
        }
        let database = self.databases.entry(vlan).or_insert_with(|| Database {
            vlans: vec![vlan],
            lsdb: self.empty.clone(),
            ..Database::default()
        });
        database.history.note(payload);
        database.coverage.note(frame);
        // The caller reports faults, from the database of all frames.
        _ = frame.offer_to(&mut database.lsdb);
    }

    /// The separate databases, by their lowest VLAN. There is none if no frame had a tag.
    pub fn separate(self) -> Vec<Database> {
        let mut groups = Vec::<Database>::new();
        let databases = self.databases.into_values();
        for mut database in databases.filter(|one| !one.history.routers.is_empty()) {
            for at in (0..groups.len().min(MAX_COMPARED)).rev() {
                let (own, other) = (&database.history, &groups[at].history);
                if own.shares_a_router(other) && !own.contradicts(other) {
                    database.merge(groups.remove(at));
                }
            }
            groups.push(database);
        }
        groups.sort_by_key(|group| group.vlans[0]);
        let mut separate = Vec::<Database>::new();
        for group in groups {
            match separate
                .iter_mut()
                .take(MAX_COMPARED)
                .find(|one| one.history.may_continue(&group.history))
            {
                Some(one) => one.merge(group),
                None => separate.push(group),
            }
        }
        separate
    }
}

impl Database {
    fn merge(&mut self, mut other: Self) {
        if self.history.instances.len() < other.history.instances.len() {
            std::mem::swap(self, &mut other);
        }
        self.vlans.extend(other.vlans);
        self.vlans.sort_unstable();
        self.lsdb.merge(other.lsdb);
        self.coverage.merge(other.coverage);
        self.history.igps.extend(other.history.igps);
        self.history.routers.extend(other.history.routers);
        for (key, seen) in other.history.instances {
            let own = self.history.instances.entry(key).or_default();
            seen.0.into_iter().for_each(|recency| own.add(recency));
        }
    }
}

impl History {
    fn note(&mut self, payload: Payload<'_>) {
        match payload {
            Payload::Isis(pdu) if LspHeader::is_lsp(pdu) => self.lsp(pdu),
            Payload::Ospf(_, packet) => self.update(packet),
            _ => None,
        };
    }

    fn lsp(&mut self, pdu: &[u8]) -> Option<()> {
        let header = LspHeader::peek(pdu).ok()?;
        let level = [isis::Scope::L1, isis::Scope::L2]
            .iter()
            .position(|&s| s == header.scope)?;
        if (header.id.node.pseudonode, header.id.fragment) == (0, 0) && !header.checksum.is_bad() {
            let id = header
                .id
                .node
                .system
                .0
                .iter()
                .fold(0, |id, &octet| id << 8 | u64::from(octet));
            let router = ((Igp::Isis, isis::instance_id(pdu)), id);
            self.add((router, level as u32, 0, 0), (&header).into());
        }
        Some(())
    }

    fn update(&mut self, packet: &[u8]) -> Option<()> {
        use ospfv3::ls_type::{E_ROUTER, ROUTER};
        let (igp, version, types) = match packet.first()? {
            3 => (Igp::Ospfv3, Version::V3, &[ROUTER, E_ROUTER][..]),
            _ => (Igp::Ospfv2, Version::V2, &[ospfv2::ls_type::ROUTER][..]),
        };
        let update = RawUpdate::split(packet, version).ok()??;
        let (database, area) = ((igp, ospf::instance_id(packet)), update.area.to_bits());
        for lsa in update.flatten() {
            let header = &lsa.header;
            if types.contains(&header.ls_type) && !lsa.checksum().is_bad() {
                let router = (database, header.advertising_router.to_bits().into());
                self.add(
                    (router, area, header.ls_type, header.id.to_bits()),
                    header.into(),
                );
            }
        }
        Some(())
    }

    fn add(&mut self, key: Key, recency: Recency) {
        if !recency.is_withdrawn() {
            self.routers.insert(key.0);
            self.igps.insert(key.0.0);
            self.instances.entry(key).or_default().add(recency);
        }
    }

    fn shares_a_router(&self, other: &Self) -> bool {
        !self.routers.is_disjoint(&other.routers)
    }

    /// Whether the two hold no common instance of half the LSPs or LSAs that both have, or of one
    /// that has the same sequence number in both.
    fn contradicts(&self, other: &Self) -> bool {
        let (mut agreed, mut disputed) = (0, 0);
        for (key, own) in &self.instances {
            let Some(others) = other.instances.get(key) else {
                continue;
            };
            if own.shares(others, |instance| instance) {
                agreed += 1;
            } else if own.shares(others, Recency::sequence) {
                return true;
            } else {
                disputed += 1;
            }
        }
        disputed > 0 && disputed >= agreed
    }

    /// Whether two that have no router in common may be parts of one capture all the same: one is
    /// too small to tell, or they hold different IGPs or instance IDs, which are kept apart anyway.
    fn may_continue(&self, other: &Self) -> bool {
        !self.shares_a_router(other)
            && (self.routers.len().min(other.routers.len()) < 2
                || self.igps.is_disjoint(&other.igps))
    }
}
