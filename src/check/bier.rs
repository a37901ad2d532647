//! The forwarding procedure of RFC 8279, as properties that hold for every equal-cost choice.
//!
//! Each bit that was received goes into exactly one copy, for one of that bit's BFR-NBRs.

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::RouterIx;

use super::forwarding::{Assessment, Case, Missing, Sent, any_of};
use super::rules::{self, Rule};
use super::tables::{Route, is_egress_marker};

/// What one bit of one copy is.
enum Course {
    Primary,
    /// In a tunnel that starts on the primary path, or beside repaired bits.
    Tunnelled,
    Repaired,
    Wrong(Rule),
}

pub(super) fn assess<'c>(case: &Case<'c, '_>, down: &[RouterIx], assessment: &mut Assessment<'c>) {
    let routes = case.tables.routes(case.domain, case.router);
    let mut served = BitString::empty(case.set.bsl);
    for (at, sent) in case.copies.iter().enumerate() {
        let mut wrong: Vec<(Rule, Vec<Bit>)> = Vec::new();
        let mut is_detour = false;
        for offset in sent.bits.offsets() {
            let bit = case.set.bit(offset);
            // Every further copy keeps a last-leg marker.
            let course = match served.get(offset) && case.domain.bfer(bit).is_some() {
                true => Course::Wrong(rules::DUPLICATE),
                false => course(case, &routes, down, sent, offset),
            };
            match course {
                Course::Primary => {}
                Course::Tunnelled => is_detour = true,
                Course::Repaired => {
                    is_detour = true;
                    assessment.repaired.push(bit);
                }
                Course::Wrong(rule) => match wrong.iter_mut().find(|(old, _)| *old == rule) {
                    Some((_, bits)) => bits.push(bit),
                    None => wrong.push((rule, vec![bit])),
                },
            }
        }
        served.union_with(sent.bits);
        assessment.detours.extend(is_detour.then_some(sent.copy));
        if wrong.is_empty() && (sent.bits.is_empty() || down.is_empty() && is_split(case, at)) {
            let expected = "one copy for a neighbour, with all its bits and at least one";
            let bits = case.describe_string(sent.bits);
            assessment
                .faults
                .push(case.fault(rules::EXTRA_COPY, sent, bits, expected));
        }
        for (rule, bits) in wrong {
            let expected = expected(case, &routes, rule, bits[0]);
            assessment
                .faults
                .push(case.fault(rule, sent, case.describe(bits), expected));
        }
    }
    let received = case.received.iter().flat_map(|layer| layer.bits.offsets());
    for offset in received.filter(|&offset| !served.get(offset)) {
        note_unserved(case, &routes, down, case.set.bit(offset), assessment);
    }
}

fn course(case: &Case, routes: &[Route], down: &[RouterIx], sent: &Sent, offset: usize) -> Course {
    let bit = case.set.bit(offset);
    let was_received = |offset| case.received.is_none_or(|layer| layer.bits.get(offset));
    let Some(bfer) = case.domain.bfer(bit) else {
        let is_right = match is_egress_marker(case.domain, bit) {
            true => was_received(offset) || !down.is_empty(),
            false => {
                case.domain.last_leg_marker(case.set.si) == Some(bit)
                    && (is_last_leg(case) || !down.is_empty())
            }
        };
        return match is_right {
            true => Course::Primary,
            false => Course::Wrong(rules::UNKNOWN_BIT),
        };
    };
    if bfer == case.router {
        return Course::Wrong(rules::OWN_BIT);
    }
    if !was_received(offset) {
        let pairs = down
            .iter()
            .filter_map(|&primary| case.domain.egress_pair(primary));
        let mut primaries = pairs
            .filter(|pair| pair.backup == bit)
            .map(|pair| pair.primary);
        return match primaries.any(|primary| case.set.offset(primary).is_some_and(was_received)) {
            true => Course::Repaired,
            false => Course::Wrong(rules::ADDED_BIT),
        };
    }
    let Some((first_hop, reader)) = sent.first_hop.zip(sent.reader) else {
        return Course::Primary;
    };
    let route = &routes[bfer.index()];
    let is_neighbor = route.neighbors.contains(&reader);
    let starts_right = route.first_hops.contains(&first_hop);
    if is_neighbor && (first_hop == reader || starts_right) {
        Course::Primary
    } else if is_behind(route, down) {
        Course::Repaired
    } else if sent.is_tunnelled && starts_right || is_neighbor && !down.is_empty() {
        Course::Tunnelled
    } else {
        Course::Wrong(rules::FBM)
    }
}

/// Whether the packet came with the last-leg marker.
fn is_last_leg(case: &Case) -> bool {
    let marker = case
        .domain
        .last_leg_marker(case.set.si)
        .and_then(|bit| case.set.offset(bit));
    case.received
        .zip(marker)
        .is_some_and(|(layer, marker)| layer.bits.get(marker))
}

fn is_behind(route: &Route, down: &[RouterIx]) -> bool {
    let mut next_hops = route.neighbors.iter().chain(&route.first_hops);
    next_hops.any(|next_hop| down.contains(next_hop))
}

/// Whether an earlier copy of a received packet went over the same link to the same router.
fn is_split(case: &Case, at: usize) -> bool {
    let sent = &case.copies[at];
    let is_same = |old: &Sent| !old.is_tunnelled && old.reader == sent.reader;
    let links = case.tables.underlay.adjacencies(case.router);
    case.received.is_some()
        && !sent.is_tunnelled
        && case.copies[..at].iter().any(is_same)
        && links.filter(|hop| Some(hop.to) == sent.reader).count() == 1
}

fn expected(case: &Case, routes: &[Route], rule: Rule, bit: Bit) -> String {
    let neighbors = case
        .domain
        .bfer(bit)
        .map(|bfer| &routes[bfer.index()].neighbors);
    match (rule, neighbors) {
        (rules::DUPLICATE, _) => "each bit in one copy only".to_owned(),
        (rules::UNKNOWN_BIT, _) => "only bits that a router holds".to_owned(),
        (rules::OWN_BIT, _) => "its own bit cleared".to_owned(),
        (rules::ADDED_BIT, _) => "only bits that it received".to_owned(),
        (_, Some(neighbors)) if !neighbors.is_empty() => {
            format!(
                "bit {bit} in the copy for {}",
                any_of(case.tables, neighbors)
            )
        }
        _ => format!("bit {bit} dropped, for lack of a route"),
    }
}

fn note_unserved(
    case: &Case,
    routes: &[Route],
    down: &[RouterIx],
    bit: Bit,
    assessment: &mut Assessment,
) {
    let Some(route) = case.domain.bfer(bit).map(|bfer| &routes[bfer.index()]) else {
        return;
    };
    let has_set = |&neighbor: &RouterIx| case.tables.bift_ids(neighbor, case.set).next().is_some();
    // A last leg ends where the router has lost the receiver too.
    let is_adjacent = |bfer| route.first_hops.contains(&bfer);
    let ends_last_leg = || case.domain.bfer(bit).is_some_and(is_adjacent) && is_last_leg(case);
    if is_behind(route, down) {
        assessment.unrepaired.push(bit);
    } else if route.is_due && !ends_last_leg() && route.neighbors.iter().all(has_set) {
        match assessment
            .missing
            .iter_mut()
            .find(|old| old.first_hops == route.first_hops)
        {
            Some(missing) => missing.bits.push(bit),
            None => assessment.missing.push(Missing {
                first_hops: route.first_hops.clone(),
                rule: rules::MISSING_COPY,
                bits: vec![bit],
                readers: route.neighbors.clone(),
            }),
        }
    }
}
