//! Counting the backups of each kind in a table.

use std::collections::BTreeMap;

use bierguard_spf::te::{Detour, Method};
use bierguard_spf::{Action, Birt, Domain, NextHop, ProtectionType};

use crate::forward::TableMut;

pub(super) fn count(domain: &Domain, table: TableMut, counts: &mut BTreeMap<&'static str, u64>) {
    let mut add = |kind, count: usize| *counts.entry(kind).or_default() += count as u64;
    match table {
        TableMut::Bier(bift) => {
            for set in &bift.sets {
                let markers = Vec::from_iter(
                    domain
                        .egress_pairs()
                        .iter()
                        .filter_map(|pair| pair.marker?.locate(bift.bsl))
                        .filter(|&(si, _)| si == set.si),
                );
                for row in &set.rows {
                    let bfers = row.bits.offsets().count()
                        - markers
                            .iter()
                            .filter(|&&(_, offset)| row.bits.get(offset))
                            .count();
                    row.entries
                        .iter()
                        .for_each(|entry| add(bier_kind(&bift.birt, &entry.next_hop), bfers));
                }
            }
        }
        TableMut::Te(bift) => bift
            .sets
            .iter()
            .flat_map(|set| &set.detours)
            .for_each(|(_, detour)| add(te_kind(detour), 1)),
    }
}

fn bier_kind(birt: &Birt, next_hop: &NextHop) -> &'static str {
    match next_hop
        .backups
        .first()
        .map(|backup| (backup.protects, birt.hop(backup.hop).action()))
    {
        Some((ProtectionType::Node, Action::Plain)) => "node_plain",
        Some((ProtectionType::Node, Action::Tunnel)) => "node_tunnel",
        Some((ProtectionType::Node, Action::Explicit)) => "node_explicit",
        Some((ProtectionType::Link, Action::Plain)) => "link_plain",
        Some((ProtectionType::Link, Action::Tunnel)) => "link_tunnel",
        Some((ProtectionType::Link, Action::Explicit)) => "link_explicit",
        None => "none",
    }
}

fn te_kind(detour: &Detour) -> &'static str {
    let has_paths = !detour.next_hops.is_empty()
        || detour
            .egress
            .as_ref()
            .is_some_and(|egress| egress.path.is_some());
    match &detour.method {
        Method::Draft if has_paths => "draft",
        Method::Rewrite { last_leg, .. } if has_paths || last_leg.is_some() => "rewrite",
        Method::Encapsulate(ends) if has_paths || ends.iter().any(|to| !to.tunnels.is_empty()) => {
            "encapsulate"
        }
        _ => "none",
    }
}
