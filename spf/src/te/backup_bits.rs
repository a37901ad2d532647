//! Egress protection where an ingress sends several packets into one set.
//!
//! A PLR sees only one packet. Before it sends a copy to a backup egress, it must know whether that router
//! gets the payload anyway: as a receiver, or in place of another primary that is cut off too.
//!
//! Where the set has a bit to spare, the primaries whose backups are receivers travel in packets with
//! that marker. Otherwise the bit of the backup, or of the other primary, is set in the primary's packet.
//! That is harmless unless the packet passes through that router.

use std::collections::BTreeSet;

use super::packets::{Packet, TreeBuilder};
use crate::domain::{Domain, EgressPair};
use crate::model::RouterIx;
use crate::options::Procedure;
use crate::te_set::TeSet;

/// A packet, with the builder that knows where it starts.
type Built<'a> = (TreeBuilder<'a>, Packet);

fn serving(packets: &[Built], router: RouterIx) -> Option<usize> {
    let mut packets = packets.iter();
    packets.position(|(_, packet)| packet.receivers.contains(&router))
}

pub(super) fn add_backup_egress_bits(domain: &Domain, set: &TeSet, packets: &mut Vec<Built>) {
    if packets.len() < 2 {
        return;
    }
    let pairs = domain.egress_pairs().iter();
    let pairs = pairs.filter(|pair| serving(packets, pair.primary_router).is_some());
    let (served, unserved): (Vec<&EgressPair>, Vec<&EgressPair>) =
        pairs.partition(|pair| serving(packets, pair.backup_router).is_some());
    let rivals = unserved.iter().flat_map(|pair| {
        let others = unserved.iter().filter(|other| other.backup == pair.backup);
        others.map(|other| (pair.primary_router, other.primary_router))
    });
    let backups = served
        .iter()
        .map(|pair| (pair.primary_router, pair.backup_router));
    let mut together = backups.clone().chain(rivals.clone());
    let is_apart = together.any(|(a, b)| serving(packets, a) != serving(packets, b));
    let marker = set.served_marker();
    let marker = marker.filter(|_| is_apart && domain.protection().procedure == Procedure::Exact);
    let unmarked = BTreeSet::from_iter(unserved.iter().map(|pair| pair.primary_router));
    match marker.and_then(|marker| with_marker(packets, set.offset(marker), &unmarked)) {
        Some(marked) => *packets = marked,
        None => backups.for_each(|(primary, backup)| show(set, packets, primary, backup)),
    }
    rivals.for_each(|(primary, rival)| show(set, packets, primary, rival));
    packets.retain(|(_, packet)| !packet.receivers.is_empty());
}

/// The same receivers, with the marker in every packet but those for the `unmarked`.
fn with_marker<'a>(
    packets: &[Built<'a>],
    marker: usize,
    unmarked: &BTreeSet<RouterIx>,
) -> Option<Vec<Built<'a>>> {
    let mut split = Vec::new();
    for &(builder, ref packet) in packets {
        let (without, with): (Vec<RouterIx>, Vec<_>) =
            (packet.receivers.iter()).partition(|to| unmarked.contains(to));
        let is_mixed = !without.is_empty() && !with.is_empty();
        let parts = match is_mixed {
            true => [builder.packets(&without), builder.packets(&with)].concat(),
            false => vec![packet.clone()],
        };
        if parts.iter().map(|part| part.receivers.len()).sum::<usize>() < packet.receivers.len() {
            return None;
        }
        for mut part in parts {
            part.bits.set(marker, part.receivers.is_disjoint(unmarked));
            split.push((builder, part));
        }
    }
    Some(split)
}

/// Sets the bit of `other` in the packet of `primary`. If that packet then delivers at `other`, that
/// router is taken out of its own packet.
fn show(set: &TeSet, packets: &mut [Built], primary: RouterIx, other: RouterIx) {
    let (Some(here), Some(there), Some(bit)) = (
        serving(packets, primary),
        serving(packets, other),
        set.decap(other),
    ) else {
        return;
    };
    let (offset, (builder, packet)) = (set.offset(bit), &mut packets[here]);
    if packet.bits.get(offset) {
        return;
    }
    packet.bits.set(offset, true);
    let mut delivered = builder.walk(packet).delivered;
    let copies = delivered.remove(&other);
    match copies {
        None if delivered.keys().eq(&packet.receivers) => {}
        Some(1) if set.is_exclusive(bit) => {
            packet.receivers.insert(other);
            let (_, own) = &mut packets[there];
            own.bits.set(offset, false);
            own.receivers.remove(&other);
        }
        _ => packet.bits.set(offset, false),
    }
}
