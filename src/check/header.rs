//! The rules of RFC 8296 for the header of a copy, alone and beside the packet that it was made from.

use bierguard_codecs::BfrId;
use bierguard_codecs::bier::Proto;
use bierguard_spf::model::EncapsulationKind;

use super::log::Fault;
use super::packet::{Layer, Packet, Role};
use super::rules::{self, Rule};
use super::tables::{Set, Tables};
use super::window::{Arrival, Copy, Source};

/// A breach, without its frame.
type Breach = (Rule, String);

/// What is wrong in the headers that the sender wrote. It is not blamed for what it only passed on.
pub(super) fn faults(tables: &Tables, arrival: &Arrival, copy: &Copy) -> Vec<Fault> {
    let packet = &*copy.packet;
    let parent = arrival.parent(copy);
    let mut breaches = Vec::new();
    if packet.seen.is_upstream_assigned {
        let message = "sent Ethertype 0x8848; expected 0x8847".to_owned();
        breaches.push((rules::ETHERTYPE, message));
    }
    for (depth, layer) in packet.layers.iter().enumerate() {
        if parent.is_some() && depth > copy.depth {
            break;
        }
        let parent = parent.filter(|_| depth == copy.depth);
        if let Some(parent) = parent.filter(|parent| parent.role == Role::Switches) {
            in_tunnel(parent, layer, &mut breaches);
            break;
        }
        bift_id(tables, packet, layer, parent, &mut breaches);
        framing(layer, &mut breaches);
        let inherited = breaches.len();
        unused_fields(layer, arrival.parent(copy), &mut breaches);
        if parent.is_none() {
            ingress_fields(tables, layer, &mut breaches);
        }
        if arrival.source == Source::Unseen && !layer.is_senders {
            for (_, message) in &mut breaches[inherited..] {
                *message += " (a router before it may have set that)";
            }
        }
        match parent {
            Some(parent) => against_parent(parent, layer, &mut breaches),
            None if layer.ttl() == 0 => {
                breaches.push((rules::EXPIRED, "sent TTL 0; expected 1 or more".to_owned()));
            }
            None => {}
        }
    }
    if copy.has_other_payload {
        let message = "sent another payload than it received; expected the same".to_owned();
        breaches.push((rules::CHANGED, message));
    }
    let fault = |(rule, message)| Fault::new(rule, packet.seen.place, message);
    breaches.into_iter().map(fault).collect()
}

fn bift_id(
    tables: &Tables,
    packet: &Packet,
    layer: &Layer,
    parent: Option<&Layer>,
    breaches: &mut Vec<Breach>,
) {
    // A router may change the BSL for a neighbour that lacks it (RFC 8279 section 6.10.2).
    let due = parent.and_then(|parent| parent.set);
    let is_other_set = |(due, set): (Set, Set)| {
        due.sub_domain != set.sub_domain || due.bsl == set.bsl && due.si != set.si
    };
    let is_wrong = layer.has_unknown_id || due.zip(layer.set).is_some_and(is_other_set);
    if !is_wrong || tables.snapshot.gap.is_some() {
        return;
    }
    let reader = layer.reader.and_then(|reader| tables.router(reader));
    let name = tables.roster.name(layer.reader.unwrap_or(packet.seen.to));
    let advertised = reader.zip(due).and_then(|(reader, due)| {
        let (_, label) = tables
            .bift_ids(reader, due)
            .min_by_key(|&(kind, _)| kind != layer.encapsulation)?;
        Some(format!("{label}, which {name} advertises for {due}"))
    });
    let expected = advertised.unwrap_or_else(|| match reader {
        Some(_) => format!("one that {name} advertises"),
        None => "one that some router advertises".to_owned(),
    });
    let kind = match layer.encapsulation {
        EncapsulationKind::Mpls => "label",
        EncapsulationKind::NonMpls => "non-MPLS BIFT-id",
    };
    let label = layer.header.bift_id.label;
    let message = format!("sent {kind} {label} to {name}; expected {expected}");
    breaches.push((rules::BIFT_ID, message));
}

/// The fields that each sender answers for.
fn framing(layer: &Layer, breaches: &mut Vec<Breach>) {
    let header = layer.header;
    let mut expect = |rule, field: &str, sent: u8, expected: u8| {
        if sent != expected {
            breaches.push((rule, format!("sent {field} {sent}; expected {expected}")));
        }
    };
    let bottom = header.bift_id.bottom.into();
    match layer.encapsulation {
        EncapsulationKind::Mpls => {
            expect(rules::S_BIT, "S bit", bottom, 1);
            expect(rules::NIBBLE, "first nibble", header.nibble, 5);
        }
        EncapsulationKind::NonMpls => {
            expect(rules::NON_MPLS_FIELDS, "TC", header.bift_id.tc, 0);
            expect(rules::NON_MPLS_FIELDS, "S bit", bottom, 1);
            expect(rules::NON_MPLS_FIELDS, "first nibble", header.nibble, 0);
        }
    }
    expect(rules::VERSION, "version", header.version, 0);
    expect(rules::BSL, "BSL code", layer.bsl_code, header.bsl.code());
}

/// The fields that should be 0. A router may pass them on as they are, in an outer header too.
fn unused_fields(layer: &Layer, parent: Option<&Layer>, breaches: &mut Vec<Breach>) {
    let header = layer.header;
    let received = parent.map(|parent| parent.header).unwrap_or_default();
    if header.reserved != 0 && header.reserved != received.reserved {
        let message = format!("sent reserved bits {:02b}; expected 00", header.reserved);
        breaches.push((rules::RESERVED, message));
    }
    let is_mpls = layer.encapsulation == EncapsulationKind::Mpls;
    if is_mpls && header.dscp != 0 && header.dscp != received.dscp {
        let message = format!("sent DSCP {} over MPLS; expected 0", header.dscp);
        breaches.push((rules::DSCP, message));
    }
}

/// The fields that only the router that imposes a header sets.
fn ingress_fields(tables: &Tables, layer: &Layer, breaches: &mut Vec<Breach>) {
    let header = layer.header;
    let domain = layer.set.and_then(|set| Some((tables.domain(set)?, set)));
    let is_te = domain.is_some_and(|(domain, set)| domain.te_set(set.si).is_some());
    // BIER-TE in BIER-TE has no assigned value.
    let is_repair = header.proto == Proto::NESTED_BIER && (is_te || domain.is_none());
    if !header.proto.is_assigned() && !is_repair {
        let message = format!(
            "sent Proto {}; expected one that IANA has assigned",
            header.proto.0
        );
        breaches.push((rules::PROTO, message));
    }
    // A BIER-TE ingress needs no BFR-id (RFC 9262 section 5.3.3), and an Echo Reply carries none.
    let needs_none = header.bfir_id == BfrId(0) && (is_te || header.proto == Proto::OAM);
    if let Some((domain, set)) = domain.filter(|_| tables.snapshot.gap.is_none() && !needs_none) {
        let mut ids = domain.sub_domain().bfrs.iter().filter_map(|bfr| bfr.bfr_id);
        if layer.ingress.is_none() && !ids.any(|id| id == header.bfir_id.into()) {
            let (id, sub_domain) = (header.bfir_id, set.sub_domain);
            let message =
                format!("sent BFIR-id {id}; expected a BFR-id of sub-domain {sub_domain}");
            breaches.push((rules::BFIR_ID, message));
        }
    }
}

fn against_parent(parent: &Layer, layer: &Layer, breaches: &mut Vec<Breach>) {
    match parent.role {
        Role::Discards => {
            let (rule, what) = match parent.header.version {
                0 if parent.has_wrong_bsl() => (rules::BAD_HEADER_FORWARDED, "a wrong BSL code"),
                0 => (rules::BAD_HEADER_FORWARDED, "a wrong first nibble"),
                _ => (rules::BAD_VERSION_FORWARDED, "an unknown version"),
            };
            breaches.push((
                rule,
                format!("forwarded a packet with {what}; expected it discarded"),
            ));
        }
        Role::Forwards | Role::Carries => {}
        Role::Switches | Role::Unknown => return,
    }
    let (received, sent) = (parent.ttl(), layer.ttl());
    if received <= 1 {
        let message = format!("forwarded a packet that came with TTL {received}; expected no copy");
        breaches.push((rules::EXPIRED, message));
    } else if sent != received - 1 {
        breaches.push((
            rules::TTL,
            format!("sent TTL {sent}; expected {}", received - 1),
        ));
    }
    unchanged(parent, layer, breaches);
}

/// A router that switches the labels above a header leaves that header alone.
fn in_tunnel(parent: &Layer, layer: &Layer, breaches: &mut Vec<Breach>) {
    let (received, sent) = (parent.ttl(), layer.ttl());
    // A backup S-BFIR that takes the packet out of its tunnel forwards it with other bits.
    if sent != received && layer.reader == parent.reader && layer.bits == parent.bits {
        let message =
            format!("sent TTL {sent} under a tunnel's labels; expected {received}, as received");
        breaches.push((rules::TUNNEL_TTL, message));
    }
    unchanged(parent, layer, breaches);
}

fn unchanged(parent: &Layer, layer: &Layer, breaches: &mut Vec<Breach>) {
    for ((field, received), (_, sent)) in parent.invariants().into_iter().zip(layer.invariants()) {
        if sent != received {
            let message = format!("sent {field} {sent}; expected {received}, as received");
            breaches.push((rules::CHANGED, message));
        }
    }
}
