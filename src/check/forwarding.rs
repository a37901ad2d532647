//! One packet at one router, set against that router's tables.

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::Domain;
use bierguard_spf::model::RouterIx;
use smallvec::SmallVec;

use super::log::{Fault, list};
use super::packet::{Layer, Role};
use super::replay::reference;
use super::rules::{self, Rule};
use super::tables::{Set, Tables};
use super::window::{Arrival, Copy, Source};
use super::{bier, te};

/// A few routers, of which any will do.
pub(super) type Routers = SmallVec<[RouterIx; 2]>;

/// One header that a router ran its forwarding procedure on.
pub(super) struct Case<'c, 'a> {
    pub tables: &'c Tables<'a>,
    pub domain: &'c Domain<'a>,
    pub set: Set,
    pub router: RouterIx,
    pub arrival: &'c Arrival,
    /// `None` if no frame shows it.
    pub received: Option<&'c Layer>,
    pub copies: Vec<Sent<'c>>,
}

/// A copy, in the terms of one snapshot.
pub(super) struct Sent<'c> {
    pub copy: &'c Copy,
    pub bits: &'c BitString,
    pub first_hop: Option<RouterIx>,
    /// The next router to act on the BitString.
    pub reader: Option<RouterIx>,
    pub is_tunnelled: bool,
}

/// A copy that was due, and that no frame shows.
pub(super) struct Missing {
    /// The neighbours that it may have left by.
    pub first_hops: Routers,
    pub rule: Rule,
    pub bits: Vec<Bit>,
    /// The routers that it may have been for.
    pub readers: Routers,
}

/// How a router's copies differ from those that its tables ask for.
#[derive(Default)]
pub(super) struct Assessment<'c> {
    pub faults: Vec<Fault>,
    pub missing: Vec<Missing>,
    /// The copies that leave the tables' paths with good reason. They are right if they arrive.
    pub detours: Vec<&'c Copy>,
    /// The bits behind a neighbour that is down, with and without a copy.
    pub repaired: Vec<Bit>,
    pub unrepaired: Vec<Bit>,
}

/// The headers of an arrival that its router forwards.
pub(super) fn cases<'c, 'a>(tables: &'c Tables<'a>, arrival: &'c Arrival) -> Vec<Case<'c, 'a>> {
    let case = |depth: usize, received: Option<&'c Layer>| {
        let set = received.or(arrival.copies.first().map(Copy::layer))?.set?;
        let (domain, router) = (tables.domain(set)?, tables.router(arrival.router)?);
        domain.bfr(router)?;
        let copies = arrival
            .copies
            .iter()
            .filter(|copy| copy.parent_depth == depth);
        // The bits of another BSL are not these.
        if copies
            .clone()
            .any(|copy| copy.layer().header.bsl != set.bsl)
        {
            return None;
        }
        let sent = |copy: &'c Copy| Sent {
            copy,
            bits: &copy.layer().bits,
            first_hop: tables.router(copy.packet.seen.to),
            reader: copy.layer().reader.and_then(|reader| tables.router(reader)),
            is_tunnelled: copy.packet.is_tunnelled(copy.depth),
        };
        Some(Case {
            tables,
            domain,
            set,
            router,
            arrival,
            received,
            copies: copies.map(sent).collect(),
        })
    };
    if arrival.source != Source::Frame {
        return Vec::from_iter(case(0, None));
    }
    let layers = arrival.packet.layers.iter().enumerate();
    // What is wrong with the copies of an expired packet is that they exist.
    let forwarded = layers.filter(|(_, layer)| layer.role == Role::Forwards && layer.ttl() > 1);
    forwarded
        .filter_map(|(depth, layer)| case(depth, Some(layer)))
        .collect()
}

/// Judges an arrival, on the supposition that the router has lost the neighbours in `down`.
pub(super) fn assess<'c>(
    arrival: &'c Arrival,
    cases: &[Case<'c, '_>],
    down: &[RouterIx],
) -> Assessment<'c> {
    let mut assessment = Assessment::default();
    for case in cases {
        match case.domain.te_set(case.set.si) {
            Some(set) => te::assess(case, set, &mut assessment),
            None => bier::assess(case, down, &mut assessment),
        }
    }
    for (at, copy) in arrival.copies.iter().enumerate() {
        let breach = arrival.parent(copy).and_then(|parent| match parent.role {
            Role::Switches => switching_breach(parent, copy.layer(), at > 0),
            Role::Carries => Some((
                rules::EXTRA_COPY,
                "forwarded the inner packet of one that is not for it; expected no such copy",
            )),
            _ => None,
        });
        let fault =
            |(rule, message): (_, &str)| Fault::new(rule, copy.packet.seen.place, message.into());
        assessment.faults.extend(breach.map(fault));
    }
    assessment
}

/// The copy that is missing, if a packet in a tunnel went no further. Unicast may send it to any
/// neighbour.
pub(super) fn unswitched(tables: &Tables, arrival: &Arrival) -> Option<Missing> {
    let layer = &arrival.packet.layers[0];
    let is_in_transit = arrival.source == Source::Frame && layer.role == Role::Switches;
    let set = layer
        .set
        .filter(|_| is_in_transit && arrival.copies.is_empty() && !layer.has_foreign_labels)?;
    reference(tables, tables.simulation(set)?, arrival, &[])?.first()?;
    Some(Missing {
        first_hops: tables.neighbors(tables.router(arrival.router)?).into(),
        rule: rules::MISSING_COPY,
        bits: layer.bits.bits(set.si).collect(),
        readers: layer
            .reader
            .and_then(|reader| tables.router(reader))
            .into_iter()
            .collect(),
    })
}

/// What is wrong with the copy of a packet that is only passing through in a tunnel.
fn switching_breach(
    parent: &Layer,
    layer: &Layer,
    is_second: bool,
) -> Option<(Rule, &'static str)> {
    let is_same_reader =
        layer.reader.is_none() || layer.reader == parent.reader || layer.is_redirected;
    if is_second {
        Some((
            rules::DUPLICATE,
            "sent a packet in a tunnel on twice; expected one copy",
        ))
    } else if !is_same_reader || layer.bits != parent.bits {
        Some((
            rules::CHANGED,
            "changed a packet in a tunnel; expected only its labels switched",
        ))
    } else {
        None
    }
}

impl Case<'_, '_> {
    /// Bits for people: their numbers, each with the name of the router that delivers on it.
    pub fn describe(&self, bits: impl IntoIterator<Item = Bit>) -> String {
        describe(self.tables, self.set, bits)
    }

    pub fn describe_string(&self, bits: &BitString) -> String {
        self.describe(bits.bits(self.set.si))
    }

    pub fn receiver_of(&self, sent: &Sent) -> &str {
        let layer = sent.copy.layer();
        self.tables
            .roster
            .name(layer.reader.unwrap_or(sent.copy.packet.seen.to))
    }

    /// The fault of a copy that has `bits`.
    pub fn fault(
        &self,
        rule: Rule,
        sent: &Sent,
        bits: String,
        expected: impl std::fmt::Display,
    ) -> Fault {
        let message = format!(
            "sent {bits} to {}; expected {expected}",
            self.receiver_of(sent)
        );
        Fault::new(rule, sent.copy.packet.seen.place, message)
    }
}

pub(super) fn describe(tables: &Tables, set: Set, bits: impl IntoIterator<Item = Bit>) -> String {
    let domain = tables.domain(set);
    let name = |bit: Bit| {
        let is_shared = |domain: &&Domain| {
            domain
                .te_set(set.si)
                .is_some_and(|te| !te.is_exclusive(bit))
        };
        match domain
            .filter(|domain| !is_shared(domain))
            .and_then(|domain| domain.bfer(bit))
        {
            Some(router) => format!("{bit} ({})", tables.name(router)),
            None => bit.to_string(),
        }
    };
    format!("{{{}}}", list(bits.into_iter().map(name)))
}

/// The names of routers of which any will do.
pub(super) fn any_of(tables: &Tables, routers: &[RouterIx]) -> String {
    Vec::from_iter(routers.iter().map(|&router| tables.name(router))).join(" or ")
}
