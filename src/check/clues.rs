//! How well a packet fits each link that it may have been captured on.
//!
//! What the frames show weighs more than what the tables expect, so that a wrong packet is not
//! explained away.

use std::collections::BTreeSet;

use bierguard_codecs::BitString;
use bierguard_spf::Segment;
use bierguard_spf::model::RouterIx;

use super::identify::Stations;
use super::packet::is_readable_at;
use super::survey::{Outline, Sample};
use super::tables::{Set, Tables, bfir_id};
use super::timeline::Node;

/// Of the routers that advertise a label, only so many are tried as its receiver.
const MAX_OWNERS: usize = 16;

/// The receiver knows the labels.
const KNOWS_LABELS: u64 = 8;
/// The sender received this payload; with a TTL one higher; with bits that ask for this copy.
const HAD_PAYLOAD: u64 = 1;
const HAD_TTL: u64 = 5;
const HAD_BITS: u64 = 5;
/// The sender received this header in a tunnel; under a label that leads to the receiver.
const SWITCHED: u64 = 7;
const SWITCHED_HERE: u64 = 5;
/// The sender has the BFIR-id; and no router can have forwarded the packet, whose TTL is full.
const IS_INGRESS: u64 = 2;
const HAS_FULL_TTL: u64 = 5;
/// The tables send such a packet on this link.
const IS_EXPECTED: u64 = 3;

pub(super) struct Clues<'c, 'a> {
    stations: &'c Stations,
    tables: &'c Tables<'a>,
    sample: &'c Sample,
    outline: &'c Outline,
    set: Set,
}

impl<'c, 'a> Clues<'c, 'a> {
    pub fn new(stations: &'c Stations, tables: &'c Tables<'a>, sample: &'c Sample) -> Option<Self> {
        let outline = sample.outline.as_ref()?;
        let mut owners = tables.owners(outline.encapsulation, outline.header.bift_id.label);
        let first_set = || {
            Some(Set {
                sub_domain: tables.snapshot.network.sub_domains.first()?.id,
                bsl: outline.header.bsl,
                si: Default::default(),
            })
        };
        Some(Self {
            stations,
            tables,
            sample,
            outline,
            set: owners.next().map(|(_, set)| set).or_else(first_set)?,
        })
    }

    /// Each sender and receiver that may be the packet's, with its score.
    pub fn scores(&self) -> impl Iterator<Item = ([Node; 2], u64)> {
        self.links().into_iter().map(|(from, to)| {
            let path = self.lineage(from, to)
                + self.origin(from)
                + IS_EXPECTED * u64::from(self.is_expected(from, to));
            let knows_labels =
                is_readable_at(self.tables, to, self.sample.framing, &self.sample.head);
            let score = path + KNOWS_LABELS * u64::from(knows_labels && path > 0);
            ([from, to].map(|router| self.tables.node(router)), score)
        })
    }

    fn links(&self) -> BTreeSet<(RouterIx, RouterIx)> {
        let (tables, channel) = (self.tables, self.outline.channel);
        let known = [channel.from, channel.to].map(|end| self.stations.router(tables, end));
        let mut ends = Vec::from_iter(known.into_iter().flatten());
        if ends.is_empty() {
            let owners = tables
                .owners(self.sample.framing, self.sample.top)
                .take(MAX_OWNERS);
            ends.extend(owners.map(|(owner, _)| owner));
            let earlier = self.sample.earlier.iter();
            ends.extend(earlier.filter_map(|old| self.stations.router(tables, old.channel.to)));
            ends.extend(self.ingress());
        }
        let mut links = BTreeSet::new();
        for end in ends {
            for neighbor in tables.neighbors(end) {
                links.extend([(end, neighbor), (neighbor, end)]);
            }
        }
        links.retain(|&(from, to)| {
            known[0].is_none_or(|known| known == from) && known[1].is_none_or(|known| known == to)
        });
        links
    }

    fn ingress(&self) -> Option<RouterIx> {
        self.tables
            .domain(self.set)?
            .bfer(self.outline.header.bfir_id.into())
    }

    fn origin(&self, from: RouterIx) -> u64 {
        let (header, domain) = (self.outline.header, self.tables.domain(self.set));
        let is_ingress = domain.is_some_and(|domain| bfir_id(domain, from) == header.bfir_id);
        let is_fresh = header.bift_id.ttl == u8::MAX
            && !self
                .sample
                .earlier
                .iter()
                .any(|old| self.is_switched_from(old));
        u64::from(is_ingress) * (IS_INGRESS + HAS_FULL_TTL * u64::from(is_fresh))
    }

    fn is_switched_from(&self, old: &Outline) -> bool {
        old.tunnel_label.is_some()
            && old.header == self.outline.header
            && old.bits == self.outline.bits
    }

    /// Whether the packet may stem from one whose receiver is still unknown, and could be the sender.
    pub fn awaits_parent(&self) -> bool {
        let mut earlier = self.sample.earlier.iter();
        earlier.any(|old| {
            self.stations.get(old.channel.to).is_none()
                && (self.has_ttl_of(old) || self.is_switched_from(old))
        })
    }

    fn has_ttl_of(&self, old: &Outline) -> bool {
        old.header.bift_id.ttl.checked_sub(1) == Some(self.outline.header.bift_id.ttl)
    }

    fn lineage(&self, from: RouterIx, to: RouterIx) -> u64 {
        let tables = self.tables;
        let earlier = self.sample.earlier.iter();
        let received =
            earlier.filter(|old| self.stations.router(tables, old.channel.to) == Some(from));
        let scores = received.map(|old| {
            if self.is_switched_from(old) {
                return SWITCHED + SWITCHED_HERE * u64::from(self.leads_to(old, from, to));
            }
            let is_for_sender =
                match tables.set_at(from, old.encapsulation, old.header.bift_id.label) {
                    Some(set) => set == self.set,
                    None => !old.is_inner && old.tunnel_label.is_none(),
                };
            match is_for_sender {
                true => {
                    HAD_PAYLOAD
                        + HAD_TTL * u64::from(self.has_ttl_of(old))
                        + HAD_BITS * u64::from(self.has_bits_of(old, from, to))
                }
                false => 0,
            }
        });
        scores.max().unwrap_or(0)
    }

    /// Whether the bits of `old` can have made `from` send this packet to `to`.
    fn has_bits_of(&self, old: &Outline, from: RouterIx, to: RouterIx) -> bool {
        match self
            .tables
            .domain(self.set)
            .and_then(|domain| domain.te_set(self.set.si))
        {
            Some(te) => te
                .arcs_from(from)
                .iter()
                .any(|arc| arc.to() == to && old.bits.get(te.offset(arc.bit))),
            None => old.bits.meets(&self.outline.bits),
        }
    }

    /// Whether `from` sends a packet under the top label of `old` to `to`.
    fn leads_to(&self, old: &Outline, from: RouterIx, to: RouterIx) -> bool {
        let tables = self.tables;
        match old
            .tunnel_label
            .and_then(|label| tables.labels.segment(from, label))
        {
            Some(Segment::Node(end)) => tables.is_on_path([from, from, to, end]),
            Some(Segment::Adjacency(nth)) => tables
                .underlay
                .adjacencies(from)
                .nth(nth)
                .is_some_and(|hop| hop.to == to),
            _ => false,
        }
    }

    /// Whether the tables send such a packet over this link while nothing has failed.
    fn is_expected(&self, from: RouterIx, to: RouterIx) -> bool {
        let bits: &BitString = &self.outline.bits;
        // The bits of a packet in a tunnel say nothing of the tunnel's path.
        let Some(domain) = self
            .tables
            .domain(self.set)
            .filter(|_| self.outline.tunnel_label.is_none())
        else {
            return false;
        };
        if let Some(te) = domain.te_set(self.set.si) {
            let acts = |router| {
                te.adjacencies_of(router)
                    .iter()
                    .any(|adjacency| bits.get(te.offset(adjacency.bit)))
            };
            return te.arcs_from(from).iter().any(|arc| arc.to() == to) && !acts(from) && acts(to);
        }
        let ingress = self.ingress().unwrap_or(from);
        bits.bits(self.set.si).all(|bit| {
            domain
                .bfer(bit)
                .is_some_and(|bfer| self.tables.is_on_path([ingress, from, to, bfer]))
        })
    }
}
