//! The database of all three IGPs, and the choice among them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::advertisements::Advertisements;
use super::{Setting, Spelling, Surroundings, Topologies};
use super::{companions, edge_routers, isis, lower, ospf, reach, repeats};
use bierguard_codecs::isis::instance_id as isis_instance_id;
use bierguard_codecs::ospf::{
    LsaHeader, RawLsa, RawUpdate, Version, instance_id as ospf_instance_id,
};
use bierguard_codecs::{CodePoints, DecodeError, Dialect, SubDomainId, ospfv2, ospfv3};

/// A link-state routing protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Igp {
    /// IS-IS.
    Isis,
    /// OSPF version 2.
    #[cfg_attr(feature = "clap", value(alias = "ospf"))]
    Ospfv2,
    /// OSPF version 3.
    Ospfv3,
}

impl fmt::Display for Igp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Isis => "isis",
            Self::Ospfv2 => "ospfv2",
            Self::Ospfv3 => "ospfv3",
        })
    }
}

/// When and where a PDU was seen. The default serves if neither is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Arrival {
    /// Since any fixed moment. It decides only what sequence numbers cannot: which hello is the
    /// latest, and whether an originator has started afresh after a purge.
    pub time: Duration,
    /// The caller's number for the link, which keeps link-scoped databases apart.
    pub circuit: u32,
}

/// Why a database gives no network.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LowerError {
    /// No router has a usable LSP or Router-LSA. The findings, if any, say why.
    Empty(Vec<super::Finding>),
    /// What was asked for is not there, but these IGPs and instances are.
    Absent(Vec<(Igp, u16)>),
    /// Any of these IGPs and instances could be meant.
    Ambiguous(Vec<(Igp, u16)>),
}

impl LowerError {
    /// The message, with the settings that it recommends in the application's spelling.
    pub fn spelled(&self, spelling: Spelling) -> String {
        match self {
            Self::Empty(findings) => {
                let reasons = findings.iter().take(3);
                let reasons: String = reasons
                    .map(|f| format!("; {}", f.spelled(spelling)))
                    .collect();
                format!("no router has a usable LSP or Router-LSA{reasons}")
            }
            Self::Absent(databases) => {
                format!(
                    "there is no such database; choose {}",
                    choices(databases, spelling)
                )
            }
            Self::Ambiguous(databases) => {
                format!(
                    "there are several databases; choose {}",
                    choices(databases, spelling)
                )
            }
        }
    }
}

impl fmt::Display for LowerError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(|setting| setting.to_string()))
    }
}

/// The settings that select each database. An instance is named only if its IGP has several.
fn choices(databases: &[(Igp, u16)], spelling: Spelling) -> String {
    let settings = |&(igp, instance): &(Igp, u16)| {
        let mut text = spelling(Setting::Igp(igp));
        if databases.iter().filter(|other| other.0 == igp).count() > 1 {
            text = format!("{text} {}", spelling(Setting::Instance(instance)));
        }
        text
    };
    Vec::from_iter(databases.iter().map(settings)).join(" or ")
}

/// The newest instance of every LSP and LSA that it was given.
///
/// Instances are kept as bytes and decoded by [`lower`](Self::lower), which may be called at any
/// time and as often as needed. Authentication is not checked.
#[derive(Clone, Debug, Default)]
pub struct Lsdb {
    points: CodePoints,
    te: BTreeSet<SubDomainId>,
    viewpoint: Option<String>,
    isis: BTreeMap<u16, isis::Store>,
    ospf: BTreeMap<(Igp, u16), ospf::Store>,
}

impl Lsdb {
    /// An empty database that reads unassigned types by these code points.
    pub fn new(points: CodePoints) -> Self {
        Self {
            points,
            ..Self::default()
        }
    }

    /// Takes these sub-domains to be BIER-TE, even if no link has a bit in them.
    pub fn assume_te(&mut self, sub_domains: impl IntoIterator<Item = SubDomainId>) {
        self.te.extend(sub_domains);
    }

    /// Counts only the routers that are connected to the one with this system ID or router ID.
    pub fn view_from(&mut self, router: impl Into<String>) {
        self.viewpoint = Some(router.into());
    }

    /// Takes any IS-IS PDU, from the protocol discriminator on. True if the database changed.
    ///
    /// An error means that the header is unreadable. Other faults become findings.
    pub fn insert_isis(&mut self, pdu: &[u8], arrival: Arrival) -> Result<bool, DecodeError> {
        let store = self.isis.entry(isis_instance_id(pdu)).or_default();
        store.insert(pdu, arrival, &self.points)
    }

    /// Takes any OSPFv2 or OSPFv3 packet, from the version on. True if the database changed.
    ///
    /// An error means that the packet, or the rest of it, cannot be split into LSAs; those before
    /// the fault are kept. Other faults become findings. Each LSA's checksum is verified, but not
    /// the packet's, which is the transport's business.
    pub fn insert_ospf(&mut self, packet: &[u8], arrival: Arrival) -> Result<bool, DecodeError> {
        let (igp, version) = match packet.first() {
            Some(3) => (Igp::Ospfv3, Version::V3),
            _ => (Igp::Ospfv2, Version::V2),
        };
        let Some(update) = RawUpdate::split(packet, version)? else {
            let store = self.ospf.get_mut(&(igp, ospf_instance_id(packet)));
            let mut changed = false;
            if let Some((store, (area, headers))) = store.zip(acknowledged(packet, &self.points)) {
                for header in &headers {
                    changed |= store.acknowledge(area, header, arrival);
                }
            }
            return Ok(changed);
        };
        let store = self
            .ospf
            .entry((igp, ospf_instance_id(packet)))
            .or_insert_with(|| ospf::Store::new(version));
        let (area, mut changed) = (update.area, false);
        for lsa in update {
            changed |= store.insert(area, &lsa?, arrival, &self.points);
        }
        Ok(changed)
    }

    /// Takes one OSPFv2 LSA of an area in instance 0, for a caller that keeps LSAs and not packets.
    /// True if the database changed.
    pub fn insert_ospfv2_lsa(&mut self, area: Ipv4Addr, lsa: &RawLsa, arrival: Arrival) -> bool {
        let store = self
            .ospf
            .entry((Igp::Ospfv2, 0))
            .or_insert_with(|| ospf::Store::new(Version::V2));
        store.insert(area, lsa, arrival, &self.points)
    }

    /// Takes all that another database holds, as if its PDUs had been given to this one.
    pub fn merge(&mut self, other: Self) {
        for (instance, store) in other.isis {
            self.isis.entry(instance).or_default().merge(store);
        }
        for (key, store) in other.ospf {
            match self.ospf.get_mut(&key) {
                Some(own) => own.merge(store),
                None => _ = self.ospf.insert(key, store),
            }
        }
    }

    /// Drops what has aged out by `now`, on the clock of [`Arrival::time`]. True if that matters
    /// to [`lower`](Self::lower). Without this call nothing ages, as suits a capture.
    pub fn expire(&mut self, now: Duration) -> bool {
        let mut changed = false;
        for store in self.isis.values_mut() {
            changed |= store.expire(now);
        }
        for store in self.ospf.values_mut() {
            changed |= store.expire(now);
        }
        changed
    }

    /// The networks that one IGP instance describes.
    ///
    /// Where `igp` and `instance` leave a choice, it is the only one with routers, or else the only
    /// one with BIER.
    pub fn lower(&self, igp: Option<Igp>, instance: Option<u16>) -> Result<Topologies, LowerError> {
        let (usable, empty): (Vec<_>, Vec<_>) = self
            .advertisements()
            .partition(|(_, advertisements)| advertisements.nodes().next().is_some());
        let choices = |all: &[((Igp, u16), Advertisements)]| {
            all.iter().map(|(key, _)| *key).collect::<Vec<_>>()
        };
        if usable.is_empty() {
            let findings = empty
                .into_iter()
                .flat_map(|(_, advertisements)| lower::lower(advertisements).findings);
            return Err(LowerError::Empty(findings.collect()));
        }
        let (mut wanted, others): (Vec<_>, Vec<_>) = usable.into_iter().partition(|((i, n), _)| {
            igp.is_none_or(|igp| igp == *i) && instance.is_none_or(|id| id == *n)
        });
        let has_bier = |advertisements: &Advertisements| {
            advertisements
                .nodes()
                .any(|(_, node)| !node.bier_adverts.is_empty())
        };
        let with_bier = Vec::from_iter((0..wanted.len()).filter(|&at| has_bier(&wanted[at].1)));
        let chosen = match (wanted.len(), &with_bier[..]) {
            (0, _) => return Err(LowerError::Absent(choices(&others))),
            (1, _) => 0,
            (_, &[only]) => only,
            _ => return Err(LowerError::Ambiguous(choices(&wanted))),
        };
        let advertisements = wanted.swap_remove(chosen).1;
        let viewpoint = self.viewpoint.as_ref();
        let surroundings = viewpoint.map(|router| Surroundings::new(&advertisements, router));
        Ok(Topologies {
            surroundings: surroundings.unwrap_or_default(),
            ..lower::lower(advertisements)
        })
    }

    /// What each instance of each IGP says.
    fn advertisements(&self) -> impl Iterator<Item = ((Igp, u16), Advertisements)> {
        let points = &self.points;
        let isis = self
            .isis
            .iter()
            .map(|(&id, store)| ((Igp::Isis, id), store.advertisements(points)));
        let ospf = self
            .ospf
            .iter()
            .map(|(&key, store)| (key, store.advertisements(key.1, points)));
        isis.chain(ospf).map(|(key, mut advertisements)| {
            repeats::join(&mut advertisements);
            companions::merge(&mut advertisements);
            edge_routers::mark(&mut advertisements);
            if let Some(router) = &self.viewpoint {
                reach::keep_reachable_from(&mut advertisements, router);
            }
            if points.dialect() == Dialect::Freertr {
                advertisements.drop_excess_sets();
            }
            advertisements.te = advertisements.te_bits().map(|(id, _)| id).collect();
            advertisements.te.extend(&self.te);
            (key, advertisements)
        })
    }
}

/// The area and the LSA headers of a Link State Acknowledgment.
fn acknowledged(packet: &[u8], points: &CodePoints) -> Option<(Ipv4Addr, Vec<LsaHeader>)> {
    match packet {
        [2, 5, ..] => match ospfv2::Packet::decode(packet, points).ok()? {
            ospfv2::Packet {
                area,
                body: ospfv2::Body::Acknowledgment(ack),
                ..
            } => Some((area, ack.headers)),
            _ => None,
        },
        [3, 5, ..] => match ospfv3::Packet::decode(packet, None, points).ok()? {
            ospfv3::Packet {
                area,
                body: ospfv3::Body::Acknowledgment(ack),
                ..
            } => Some((area, ack.headers)),
            _ => None,
        },
        _ => None,
    }
}
