//! The forwarding procedure of RFC 9262 section 4.4, with any choice of an ECMP adjacency's member.

use bierguard_codecs::BitString;
use bierguard_spf::model::{Forward, TeAction, TeAdjacency};
use bierguard_spf::te::TeSet;

use super::forwarding::{Assessment, Case, Missing, Routers, Sent};
use super::rules;
use super::window::Source;

pub(super) fn assess(case: &Case, set: &TeSet, assessment: &mut Assessment) {
    let Some(received) = case.received else {
        return case
            .copies
            .iter()
            .enumerate()
            .for_each(|(at, _)| assess_alone(case, set, at, assessment));
    };
    let own = set.adjacencies_of(case.router);
    let mut rest = received.bits.clone();
    own.iter()
        .for_each(|adjacency| rest.set(set.offset(adjacency.bit), false));
    let bits_for = |adjacency: &TeAdjacency, forward: Forward| {
        let mut bits = rest.clone();
        bits.set(set.offset(adjacency.bit), forward.keeps_bit());
        bits
    };
    let is_due = |adjacency: &&TeAdjacency| {
        adjacency.action != TeAction::Decap && received.bits.get(set.offset(adjacency.bit))
    };

    // Right copies are taken first, so that a wrong one is not compared with another's adjacency.
    let mut left = Vec::from_iter(&case.copies);
    let mut unmatched = Vec::new();
    for adjacency in own.iter().filter(is_due) {
        let is_right = |sent: &Sent| {
            let mut members = adjacency.action.forwards().iter();
            members
                .any(|&member| leads_to(member, sent) && *sent.bits == bits_for(adjacency, member))
        };
        match left.iter().position(|sent| is_right(sent)) {
            Some(at) => _ = left.remove(at),
            None => unmatched.push(adjacency),
        }
    }
    for adjacency in unmatched {
        let members = adjacency.action.forwards();
        let found = left.iter().enumerate().find_map(|(at, sent)| {
            Some((at, *members.iter().find(|&&member| leads_to(member, sent))?))
        });
        if let Some((at, member)) = found {
            let sent = left.remove(at);
            let expected = case.describe_string(&bits_for(adjacency, member));
            let bits = case.describe_string(sent.bits);
            assessment
                .faults
                .push(case.fault(rules::TE_BITSTRING, sent, bits, expected));
        } else if let Some(first_hops) = first_hops(case, members) {
            assessment.missing.push(Missing {
                first_hops,
                rule: rules::TE_MISSING_COPY,
                bits: bits_for(adjacency, members[0]).bits(case.set.si).collect(),
                readers: members.iter().map(|member| member.neighbor()).collect(),
            });
        }
    }
    for sent in left {
        let expected = "no such copy: no bit that it received asks for one more";
        let bits = case.describe_string(sent.bits);
        assessment
            .faults
            .push(case.fault(rules::TE_EXTRA_COPY, sent, bits, expected));
    }
}

fn leads_to(forward: Forward, sent: &Sent) -> bool {
    let is_wrapped = sent.copy.depth > 0;
    let is_its_reader = sent
        .reader
        .map_or(!is_wrapped, |reader| reader == forward.neighbor());
    is_its_reader && (forward.link().is_none() || !sent.is_tunnelled)
}

/// The neighbours by which a copy may leave; `None` if it needs a tunnel that the IGP does not show.
fn first_hops(case: &Case, members: &[Forward]) -> Option<Routers> {
    let mut first_hops = Routers::new();
    for member in members {
        let to = member.neighbor();
        case.tables.bift_ids(to, case.set).next()?;
        match member.link() {
            Some(_) => first_hops.push(to),
            None if case.domain.has_tunnel(case.router, to) => {
                (case.tables.underlay)
                    .for_each_next_hop(case.router, to, |hop| first_hops.push(hop.to));
            }
            None => return None,
        }
    }
    Some(first_hops).filter(|hops| !hops.is_empty())
}

/// What holds for a copy whatever BitString it was made from.
fn assess_alone(case: &Case, set: &TeSet, at: usize, assessment: &mut Assessment) {
    let sent = &case.copies[at];
    let mut fault = |rule, bits, expected: &str| {
        assessment
            .faults
            .push(case.fault(rule, sent, bits, expected))
    };
    let held = case.tables.te_bits(case.set, set);
    let markers = [set.marker(), set.served_marker()];
    let unknown = sent.bits.offsets().filter(|&offset| !held.get(offset));
    let unknown = unknown.map(|offset| case.set.bit(offset));
    let unknown = Vec::from_iter(unknown.filter(|&bit| !markers.contains(&Some(bit))));
    if !unknown.is_empty() {
        fault(
            rules::UNKNOWN_BIT,
            case.describe(unknown),
            "only bits that stand for an adjacency",
        );
    }
    let is_same = |old: &Sent| {
        old.copy.packet.head == sent.copy.packet.head && old.first_hop == sent.first_hop
    };
    if case.copies[..at].iter().any(is_same) {
        fault(
            rules::DUPLICATE,
            case.describe_string(sent.bits),
            "one such copy",
        );
    }

    // In a tunnel, and on its last link, the sender need not have acted on the BitString.
    let Some(reader) = sent
        .reader
        .filter(|_| !sent.is_tunnelled && !sent.copy.packet.seen.is_routed)
    else {
        return;
    };
    let mut entries = case.domain.subset_ingresses(set);
    let is_entry = entries.any(|entry| entry.router == reader || entry.backup == Some(reader));
    let mut routed = set.arcs().iter().filter(|arc| arc.forward.link().is_none());
    if is_entry || case.arrival.source == Source::Unseen && routed.any(|arc| arc.to() == reader) {
        return;
    }
    if !set
        .arcs_from(case.router)
        .iter()
        .any(|arc| arc.to() == reader)
    {
        let expected = "no copy, as it has no adjacency to that router";
        return fault(
            rules::TE_EXTRA_COPY,
            case.describe_string(sent.bits),
            expected,
        );
    }
    let mut uncleared = BitString::empty(case.set.bsl);
    for adjacency in set.adjacencies_of(case.router) {
        let offset = set.offset(adjacency.bit);
        if sent.bits.get(offset) && !may_keep(case, set, adjacency, sent) {
            uncleared.set(offset, true);
        }
    }
    if !uncleared.is_empty() {
        fault(
            rules::TE_BITSTRING,
            case.describe_string(&uncleared),
            "its own bits cleared",
        );
    }
}

/// DoNotClear, a leaf's shared local_decap bit at the ingress, and the bit of a backup egress.
fn may_keep(case: &Case, set: &TeSet, adjacency: &TeAdjacency, sent: &Sent) -> bool {
    let same_bit = set
        .adjacencies_of(case.router)
        .iter()
        .filter(|own| own.bit == adjacency.bit);
    let mut forwards = same_bit.flat_map(|own| own.action.forwards());
    let mut pairs = case.domain.egress_pairs().iter();
    forwards.any(|forward| forward.keeps_bit() && Some(forward.neighbor()) == sent.reader)
        || case.arrival.source == Source::Ingress && set.is_shared_decap(adjacency)
        || pairs.any(|pair| pair.backup == adjacency.bit && sent.bits.get(set.offset(pair.primary)))
}
