//! One BIER frame, with its labels and headers read as the routers on its way will read them.

use std::hash::BuildHasher;
use std::time::Duration;

use bierguard_codecs::bier::{self, Header, MPLS_NIBBLE, Proto, RawHeader};
use bierguard_codecs::mpls::LabelEntry;
use bierguard_codecs::{BfrId, BitString, Bsl};
use bierguard_spf::model::{EncapsulationKind, RouterIx};
use bierguard_spf::{Domain, Segment};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::frames::Place;
use super::survey::looks_like_bier;
use super::tables::{Set, Tables, bfir_id, decap_bits};
use super::timeline::Node;
use crate::input::capture::split_non_mpls_bier;
use crate::input::nested::{inner_framing, ip_length};

/// Headers further inside count as payload.
pub(super) const MAX_LAYERS: usize = 8;

/// What the receiver of a frame does with one of its headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// It runs the forwarding procedure.
    Forwards,
    /// It only switches the labels above it.
    Switches,
    /// Nothing: the header is inside a packet for another router.
    Carries,
    /// It should discard the packet, whose header is wrong.
    Discards,
    /// The tables do not tell.
    Unknown,
}

/// One BIER header, with the labels above it.
#[derive(Clone, Debug)]
pub(super) struct Layer {
    /// Where the labels start in the packet, and where the header does.
    pub start: usize,
    pub at: usize,
    pub encapsulation: EncapsulationKind,
    /// Its `bsl` is that of the BitString that was read.
    pub header: Header,
    pub bsl_code: u8,
    pub bits: BitString,
    pub set: Option<Set>,
    /// The router at which the labels end.
    pub reader: Option<Node>,
    /// The reader, or if that is unknown every router, lacks the BIFT-id.
    pub has_unknown_id: bool,
    /// Some label above it is not in the IGP, as one of LDP is not.
    pub has_foreign_labels: bool,
    /// A context label tells the reader to stand in for an S-BFIR.
    pub is_redirected: bool,
    /// It is the payload of Proto 62, whose BIFT-id no router reads.
    is_nested_te: bool,
    pub ingress: Option<Node>,
    /// The BFIR-id is that of the frame's sender.
    pub is_senders: bool,
    pub role: Role,
    /// The receiver is one of those that the header is for.
    pub is_delivered: bool,
    /// In BIER-TE, the bits that are left once the receiver has cleared its own.
    pub rest: Option<BitString>,
    /// A hash of all that follows the BitString. Copies of one packet share it.
    pub key: u64,
}

impl Layer {
    pub fn ttl(&self) -> u8 {
        self.header.bift_id.ttl
    }

    fn end(&self) -> usize {
        self.at + Header::LEN + self.bits.octets().len()
    }

    pub fn has_wrong_nibble(&self) -> bool {
        self.encapsulation == EncapsulationKind::Mpls && self.header.nibble != MPLS_NIBBLE
    }

    pub fn has_wrong_bsl(&self) -> bool {
        self.bsl_code != self.header.bsl.code()
    }

    /// The fields that no router on the way may change.
    pub fn invariants(&self) -> [(&'static str, u32); 4] {
        let header = self.header;
        [
            ("entropy", header.entropy),
            ("OAM field", header.oam.into()),
            ("Proto", header.proto.0.into()),
            ("BFIR-id", header.bfir_id.0.into()),
        ]
    }
}

/// Where and when a frame was seen, and between whom.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub place: Place,
    pub time: Duration,
    pub from: Node,
    pub to: Node,
    pub framing: EncapsulationKind,
    /// It travels in IP between two BFR-prefixes, and so perhaps across other routers.
    pub is_routed: bool,
    pub is_upstream_assigned: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Packet {
    pub seen: Sighting,
    /// From the first label to the last BitString.
    pub head: Box<[u8]>,
    /// Outermost first; at least one.
    pub layers: SmallVec<[Layer; 1]>,
}

/// Why bytes are no [`Packet`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unread {
    NotBier,
    /// They end inside the header.
    Short,
}

impl Packet {
    /// Only the first `limit` octets of the payload count for its key.
    pub fn read(
        tables: &Tables,
        seen: Sighting,
        wire: &[u8],
        limit: usize,
    ) -> Result<Self, Unread> {
        let receiver = tables.router(seen.to);
        let outermost = read_layer(tables, receiver, seen.framing, wire, 0)?;
        // An Ethernet pseudowire may start with the nibble of BIER, but hardly with all of a header.
        let is_plausible = !outermost.has_wrong_nibble()
            && !outermost.has_wrong_bsl()
            && outermost.header.version == 0;
        if outermost.set.is_none()
            && outermost.encapsulation == EncapsulationKind::Mpls
            && !is_plausible
        {
            return Err(Unread::NotBier);
        }
        let mut layers = SmallVec::from_buf([outermost]);
        while layers.len() < MAX_LAYERS
            && let Some(inner) = layers
                .last()
                .and_then(|outer| read_inner(tables, outer, wire))
        {
            layers.push(inner);
        }
        let last = &layers[layers.len() - 1];
        let (head, payload) = wire.split_at(last.end());
        let payload = without_padding(last.header.proto, payload);
        let payload = FxBuildHasher.hash_one(&payload[..payload.len().min(limit)]);

        let mut role = Role::Forwards;
        for layer in &mut layers {
            layer.key = FxBuildHasher.hash_one((&head[layer.end()..], payload));
            role = layer.assign_role(tables, seen, role);
        }
        Ok(Self {
            seen,
            head: head.into(),
            layers,
        })
    }

    pub fn innermost(&self) -> &Layer {
        &self.layers[self.layers.len() - 1]
    }

    /// Whether the header at `depth` is for a router beyond the frame's receiver, or is wrapped.
    pub fn is_tunnelled(&self, depth: usize) -> bool {
        depth > 0
            || self.layers[0]
                .reader
                .is_some_and(|reader| reader != self.seen.to)
    }
}

impl Layer {
    /// `allowed` is `Forwards` if the receiver gets at this header. Returns that for the next one.
    fn assign_role(&mut self, tables: &Tables, seen: Sighting, allowed: Role) -> Role {
        let domain = self.set.and_then(|set| tables.domain(set));
        if let Some((domain, sender)) = domain.zip(tables.router(seen.from)) {
            let is_oam_reply = self.header.proto == Proto::OAM && self.header.bfir_id == BfrId(0);
            self.is_senders = is_oam_reply || bfir_id(domain, sender) == self.header.bfir_id;
        }
        let here = tables.router(seen.to);
        let is_own_id = |here| {
            let set = tables.set_at(here, self.encapsulation, self.header.bift_id.label);
            self.start == self.at && set.is_some()
        };
        let is_bad = self.header.version != 0 || self.has_wrong_nibble() || self.has_wrong_bsl();
        self.role = match self.reader {
            _ if allowed != Role::Forwards => allowed,
            Some(reader) if reader != seen.to => Role::Switches,
            _ if self.set.is_none() || self.is_redirected => Role::Unknown,
            None if !self.is_nested_te && !here.is_some_and(is_own_id) => Role::Unknown,
            _ if is_bad => Role::Discards,
            _ => Role::Forwards,
        };
        if let (Role::Forwards, Some(set), Some(domain), Some(here)) =
            (self.role, self.set, domain, here)
        {
            let mut own = decap_bits(domain, here, set.si).into_iter();
            let has_own = own.any(|bit| set.offset(bit).is_some_and(|at| self.bits.get(at)));
            self.rest = domain.te_set(set.si).map(|te| {
                let mut rest = self.bits.clone();
                for adjacency in te.adjacencies_of(here) {
                    rest.set(te.offset(adjacency.bit), false);
                }
                rest
            });
            // Proto 62 ends at a router that has none of its bits, and in it no bit means "for you".
            let is_tunnel_end =
                self.header.proto == Proto::NESTED_BIER && self.rest.as_ref() == Some(&self.bits);
            let is_for_any = self.is_nested_te && self.bits.is_empty();
            self.is_delivered = self.ttl() > 0 && (has_own || is_tunnel_end || is_for_any);
        }
        match self.role {
            Role::Forwards if self.is_delivered => Role::Forwards,
            Role::Unknown => Role::Unknown,
            _ => Role::Carries,
        }
    }
}

/// Whether the labels of a packet, read from `router` on, end in a BIFT-id of the router that they lead to.
pub(super) fn is_readable_at(
    tables: &Tables,
    router: RouterIx,
    framing: EncapsulationKind,
    wire: &[u8],
) -> bool {
    let layer = read_layer(tables, Some(router), framing, wire, 0);
    layer.is_ok_and(|layer| layer.set.is_some() && !layer.has_foreign_labels)
}

/// Follows the labels from `start` on, which `reader` reads first, and reads the header under them.
fn read_layer(
    tables: &Tables,
    mut reader: Option<RouterIx>,
    mut encapsulation: EncapsulationKind,
    wire: &[u8],
    start: usize,
) -> Result<Layer, Unread> {
    let (mut at, mut has_foreign_labels) = (start, false);
    // The S-BFIR whose labels the reader has been told to read.
    let mut context = None;
    let (label, mut set) = loop {
        let (entry, _) = LabelEntry::split(&wire[at..]).ok_or(match encapsulation {
            EncapsulationKind::Mpls => Unread::NotBier,
            EncapsulationKind::NonMpls => Unread::Short,
        })?;
        let space = context.or(reader);
        let set = space.and_then(|router| tables.set_at(router, encapsulation, entry.label));
        if set.is_some() || encapsulation == EncapsulationKind::NonMpls {
            break (entry.label, set);
        }
        let segment = space.and_then(|router| tables.labels.segment(router, entry.label));
        match (segment, space) {
            (Some(Segment::NonMplsBier), _) if entry.bottom => {
                encapsulation = EncapsulationKind::NonMpls;
            }
            (_, None) if entry.bottom && split_non_mpls_bier(&wire[at..]).is_some() => {
                encapsulation = EncapsulationKind::NonMpls;
            }
            _ if entry.bottom => break (entry.label, None),
            (Some(Segment::Node(to)), _) => reader = Some(to),
            (Some(Segment::Adjacency(nth)), Some(router)) => {
                reader = tables
                    .underlay
                    .adjacencies(router)
                    .nth(nth)
                    .map(|hop| hop.to);
            }
            (Some(Segment::Subset(ix)), _) => reader = Some(tables.labels.context(ix).router),
            (Some(Segment::Context(ix)), _) => context = Some(tables.labels.context(ix).router),
            _ => (reader, context, has_foreign_labels) = (None, None, true),
        }
        at += LabelEntry::LEN;
    };
    let mut has_unknown_id = set.is_none();
    if reader.is_none() {
        let owners = Vec::from_iter(tables.owners(encapsulation, label));
        has_unknown_id = owners.is_empty();
        let first = owners.first().map(|&(_, set)| set);
        set = first.filter(|&first| owners.iter().all(|&(_, set)| set == first));
        if let ([(owner, _)], true) = (&owners[..], has_foreign_labels) {
            reader = Some(*owner);
        }
    }
    let is_bier = set.is_some() || encapsulation == EncapsulationKind::NonMpls;
    let unread = if is_bier {
        Unread::Short
    } else {
        Unread::NotBier
    };
    let mut layer = read_header(tables, set, encapsulation, wire, at).ok_or(unread)?;
    layer.start = start;
    layer.reader = reader.map(|router| tables.node(router));
    layer.has_unknown_id = has_unknown_id;
    layer.has_foreign_labels = has_foreign_labels;
    layer.is_redirected = context.is_some();
    Ok(layer)
}

/// The BIFT-id gives the length of the BitString, and the BSL field only if that is unknown.
fn read_header(
    tables: &Tables,
    set: Option<Set>,
    encapsulation: EncapsulationKind,
    wire: &[u8],
    at: usize,
) -> Option<Layer> {
    const BSL_OCTET: usize = 5;
    let (raw, rest) = RawHeader::split(&wire[at..])?;
    let shortest = Bsl::all().next()?;
    let bsl = set.map(|set| set.bsl).or(Bsl::from_code(raw.bsl_code()));
    let bsl = bsl.unwrap_or(shortest);
    // The codec takes no header with an invalid BSL field.
    let mut valid = [0; Header::LEN + 8];
    raw.write(valid.first_chunk_mut()?);
    valid[BSL_OCTET] = valid[BSL_OCTET] & 0x0F | shortest.code() << 4;
    let header = Header {
        bsl,
        ..bier::Packet::parse(&valid).ok()?.header
    };
    let ingress = set.and_then(|set| tables.domain(set)?.bfer(header.bfir_id.into()));
    Some(Layer {
        start: at,
        at,
        encapsulation,
        header,
        bsl_code: raw.bsl_code(),
        bits: BitString::from_octets(rest.get(..bsl.octets())?),
        set,
        reader: None,
        has_unknown_id: false,
        has_foreign_labels: false,
        is_redirected: false,
        is_nested_te: false,
        ingress: ingress.map(|router| tables.node(router)),
        is_senders: false,
        role: Role::Unknown,
        is_delivered: false,
        rest: None,
        key: 0,
    })
}

/// The BIER packet inside another. A Proto 1 payload is one only under a BIFT-id of its waypoint.
fn read_inner(tables: &Tables, outer: &Layer, wire: &[u8]) -> Option<Layer> {
    let (set, start) = (outer.set?, outer.end());
    let framing = inner_framing(outer.header.proto, &wire[start..])?;
    if outer.header.proto == Proto::NESTED_BIER {
        let inner = read_header(tables, Some(set), framing, wire, start)?;
        return Some(Layer {
            is_nested_te: true,
            ..inner
        });
    }
    let waypoint = waypoint(tables.domain(set)?, set, &outer.bits);
    if waypoint.is_none() && !looks_like_bier(framing, &wire[start..]) {
        return None;
    }
    let inner = read_layer(tables, waypoint, framing, wire, start).ok()?;
    (inner.set.is_some() && !inner.has_wrong_nibble()).then_some(inner)
}

/// The one router that takes an outer header off.
fn waypoint(domain: &Domain, set: Set, bits: &BitString) -> Option<RouterIx> {
    let mut receivers = bits.bits(set.si).filter_map(|bit| {
        let is_shared = domain
            .te_set(set.si)
            .is_some_and(|te| !te.is_exclusive(bit));
        domain.bfer(bit).map(|router| (router, is_shared))
    });
    let (router, is_shared) = receivers.next()?;
    (!is_shared && receivers.next().is_none()).then_some(router)
}

/// An IP packet without what the link layer has put after it.
fn without_padding(proto: Proto, payload: &[u8]) -> &[u8] {
    ip_length(proto, payload)
        .and_then(|length| payload.get(..length))
        .unwrap_or(payload)
}
