//! A trace as JSON.

use std::collections::{BTreeMap, BTreeSet};

use bierguard::codecs::{Bit, Label, Si};
use bierguard::forward::Discard;
use bierguard::spf::model::{EncapsulationKind, RouterIx};
use bierguard::verdict::Judgement;
use serde::Serialize;

use super::report::Report;

#[derive(Serialize)]
pub(super) struct Json<'a> {
    hops: Vec<Hop<'a>>,
    delivered: BTreeMap<&'a str, usize>,
    looped: bool,
    /// What the ingress was asked to set.
    bits: BTreeSet<Bit>,
    /// The packets that the ingress sends.
    packets: Vec<Packet<'a>>,
    lost: Vec<&'a str>,
    duplicated: Vec<&'a str>,
    stray: Vec<&'a str>,
    unreachable: Vec<&'a str>,
    /// Primary egress to the backup that delivered in its place.
    replaced: BTreeMap<&'a str, &'a str>,
    /// Primary egress that is dead or cut off, to the backup that has a path and got nothing.
    not_replaced: BTreeMap<&'a str, &'a str>,
    redundant_copies: usize,
    /// What is wrong with the BIER-TE BitString itself.
    faults: Vec<String>,
    #[serde(flatten)]
    judgement: &'a Judgement,
}

#[derive(Serialize)]
struct Packet<'a> {
    si: Si,
    bits: Vec<Bit>,
    /// Where it enters a BIER-TE subset that the ingress is not in.
    s_bfir: Option<&'a str>,
    backup_s_bfir: Option<&'a str>,
}

#[derive(Serialize)]
struct Hop<'a> {
    id: usize,
    parent: Option<usize>,
    from: &'a str,
    to: &'a str,
    bits: Vec<Bit>,
    /// Those of the innermost packet, if there are several headers.
    #[serde(skip_serializing_if = "Option::is_none")]
    inner_bits: Option<Vec<Bit>>,
    /// Every header, outermost first, if there are several.
    #[serde(skip_serializing_if = "is_one_header")]
    layers: Vec<Layer<'a>>,
    wire: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    udp_to: Option<&'a str>,
    si: Si,
    framing: EncapsulationKind,
    labels: Vec<Label>,
    /// What each of them means to the router that reads it.
    label_roles: Vec<String>,
    /// The neighbour whose failure made `from` use a backup.
    repairs: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    discarded: &'a [Discard],
}

#[derive(Serialize)]
struct Layer<'a> {
    labels: Vec<Label>,
    label_roles: Vec<String>,
    bits: Vec<Bit>,
    ttl: u8,
    /// The router that takes this header off.
    waypoint: Option<&'a str>,
}

fn is_one_header(layers: &[Layer]) -> bool {
    layers.len() <= 1
}

impl<'a> Json<'a> {
    pub fn new(report: &'a Report) -> Self {
        let Report { trace, outcome, .. } = report;
        let name = |router| report.simulation.network().name(router);
        let names = |routers: &BTreeSet<RouterIx>| routers.iter().copied().map(name).collect();
        let pairs = |pairs: &[(RouterIx, RouterIx)]| {
            let named = |&(primary, backup)| (name(primary), name(backup));
            pairs.iter().map(named).collect()
        };
        let hops = trace.hops.iter().zip(1..).map(|(hop, id)| {
            let layers = report
                .layers(hop)
                .into_iter()
                .map(|(layer, label_roles)| Layer {
                    labels: layer.labels,
                    label_roles,
                    bits: layer.bits,
                    ttl: layer.ttl,
                    waypoint: layer.waypoint.map(name),
                });
            let layers = Vec::from_iter(layers);
            Hop {
                id,
                parent: hop.parent.map(|at| at + 1),
                from: name(hop.adjacency.from),
                to: name(hop.adjacency.to),
                bits: hop.bits(),
                inner_bits: hop.inner_bits(),
                wire: hex::encode(
                    hop.ip_packet(report.simulation.network())
                        .as_ref()
                        .unwrap_or(&hop.wire),
                ),
                udp_to: hop.udp.map(|tunnel| name(tunnel.to)),
                si: hop.si,
                framing: hop.framing,
                labels: hop.labels().collect(),
                label_roles: layers
                    .first()
                    .map(|outer| outer.label_roles.clone())
                    .unwrap_or_default(),
                layers,
                repairs: hop.repairs.map(name),
                discarded: &hop.visit.discarded,
            }
        });
        let packets = report.flow.branches.iter().map(|branch| Packet {
            si: branch.si,
            bits: branch.bits.bits(branch.si).collect(),
            s_bfir: branch.entry.map(|entry| name(entry.router)),
            backup_s_bfir: branch.entry.and_then(|entry| entry.backup).map(name),
        });
        Self {
            hops: hops.collect(),
            packets: packets.collect(),
            delivered: trace
                .delivered
                .iter()
                .map(|(&router, &count)| (name(router), count))
                .collect(),
            looped: trace.looped,
            bits: report.flow.bits(),
            lost: names(&outcome.lost),
            duplicated: names(&outcome.duplicated),
            stray: names(&outcome.stray),
            unreachable: names(&outcome.unreachable),
            replaced: pairs(&outcome.replaced),
            not_replaced: pairs(&outcome.not_replaced),
            redundant_copies: trace.redundant_copies(),
            faults: report.faults(),
            judgement: &report.judgement,
        }
    }
}
