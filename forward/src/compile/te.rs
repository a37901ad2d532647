//! Compiling a BIER-TE BIFT into the tables of the packet path.
//!
//! Bits become offsets and masks, and backup paths become lists of offsets. The masks that describe
//! a set's graph are the same at every router, so they are built once, on first use, and shared.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use bierguard_codecs::{Bit, BitString};
use bierguard_spf::model::{EncapsulationKind, Forward, RouterIx, SubsetIngress, TeAction};
use bierguard_spf::te::{self, TeBiftSet, TeSet};
use bierguard_spf::{Domain, Evidence, Hop, LabelPlan, Procedure, ProtectionType, Via};
use rustc_hash::FxHashMap;

use super::hops::Ports;
use crate::bits::{MaskIx, MasksBuilder, Sparse};
use crate::emit::{NextHop, Start};
use crate::mpls::Destination;
use crate::te::{
    Action, CacheKey, Detour, Egress, Encapsulate, EndpointMasks, Entry, ForwardAdjacency, Method,
    OuterBranch, Path, Proof, Proxy, Rival, SetMasks, TeTable, Tunnel, TunnelsTo,
};

/// What all routers of one domain share.
#[derive(Debug)]
pub(super) struct Shared {
    /// The tunnel to each S-BFIR, sorted.
    pub entries: Arc<[(SubsetIngress, NextHop)]>,
    /// In the order of the domain's sets.
    sets: Vec<OnceLock<SharedSet>>,
}

#[derive(Debug)]
struct SharedSet {
    map: Arc<SetMasks>,
    routers: FxHashMap<RouterIx, SharedRouter>,
}

#[derive(Debug)]
struct SharedRouter {
    own: MaskIx,
    unshared: MaskIx,
    inbound: MaskIx,
    adjacencies: Arc<[(usize, TeAction)]>,
    /// The offset of its local_decap bit, if it is a backup egress.
    backup_decap: Option<usize>,
}

impl Shared {
    pub fn new(domain: &Domain, labels: &LabelPlan) -> Self {
        let ingresses: BTreeSet<_> = domain
            .te_sets()
            .iter()
            .flat_map(|set| domain.subset_ingresses(set))
            .collect();
        let entry = |ingress: SubsetIngress| {
            let bift_ids = domain
                .encapsulations(ingress.router)
                .min_by_key(|offered| offered.kind)?;
            let context = labels
                .contexts_of(ingress.router)
                .find(|&(_, backup)| Some(backup) == ingress.backup);
            let destination = context
                .map_or(Destination::Router(ingress.router), |(context, _)| {
                    Destination::Subset(context)
                });
            let service = (bift_ids.kind == EncapsulationKind::NonMpls)
                .then(|| labels.non_mpls(ingress.router));
            let start = match service {
                Some(_) if !domain.underlay().network().repairs(ingress.router) => Start::Nowhere,
                _ => Start::Routed(destination),
            };
            Some((
                ingress,
                NextHop {
                    start,
                    outer: Box::default(),
                    labels: service.into_iter().collect(),
                    bift_ids,
                },
            ))
        };
        Self {
            entries: ingresses.into_iter().filter_map(entry).collect(),
            sets: domain.te_sets().iter().map(|_| OnceLock::new()).collect(),
        }
    }
}

impl SharedSet {
    fn new(domain: &Domain, set: &TeSet) -> Self {
        let none = BitString::empty(domain.bsl());
        let mask = |bits: &mut dyn Iterator<Item = Bit>| {
            BitString::with(domain.bsl(), bits.map(|bit| set.offset(bit)))
        };
        let own: FxHashMap<_, _> = set
            .routers()
            .iter()
            .map(|&router| {
                (
                    router,
                    mask(
                        &mut set
                            .adjacencies_of(router)
                            .iter()
                            .map(|adjacency| adjacency.bit),
                    ),
                )
            })
            .collect();
        let mut inbound: FxHashMap<_, _> = set
            .routers()
            .iter()
            .map(|&router| (router, none.clone()))
            .collect();
        for arc in set.arcs() {
            inbound
                .entry(arc.to())
                .and_modify(|bits| bits.set(set.offset(arc.bit), true));
        }
        let mut around = vec![[(); 4].map(|()| none.clone()); domain.bsl().bits()];
        for arc in set.arcs() {
            let ends = [
                &own[&arc.from],
                &inbound[&arc.from],
                &own[&arc.to()],
                &inbound[&arc.to()],
            ];
            around[set.offset(arc.bit)]
                .iter_mut()
                .zip(ends)
                .for_each(|(all, one)| all.union_with(one));
        }

        let mut masks = MasksBuilder::default();
        let onward = around
            .iter()
            .map(|[_, _, at_head, _]| Sparse::new(at_head))
            .collect();
        let ends = around
            .iter()
            .map(|[at_tail, into_tail, at_head, into_head]| EndpointMasks {
                at_tail: masks.add(at_tail),
                into_tail: masks.add(into_tail),
                at_head: masks.add(at_head),
                into_head: masks.add(into_head),
            });
        let ends = ends.collect();
        let backups = domain.egress_pairs().iter().filter_map(|pair| {
            let (si, offset) = pair.backup.locate(domain.bsl())?;
            (si == set.si()).then_some((pair.backup_router, offset))
        });
        let backups = FxHashMap::from_iter(backups);
        let routers = set.routers().iter().map(|&router| {
            let adjacencies = set
                .adjacencies_of(router)
                .iter()
                .map(|adjacency| (set.offset(adjacency.bit), adjacency.action.clone()))
                .collect();
            let unshared = masks.add(&mask(
                &mut set
                    .adjacencies_of(router)
                    .iter()
                    .filter(|adjacency| !set.is_shared_decap(adjacency))
                    .map(|adjacency| adjacency.bit),
            ));
            (
                router,
                SharedRouter {
                    own: masks.add(&own[&router]),
                    unshared,
                    inbound: masks.add(&inbound[&router]),
                    adjacencies,
                    backup_decap: backups.get(&router).copied(),
                },
            )
        });
        let routers = routers.collect();
        let decaps = set
            .adjacencies()
            .iter()
            .filter(|adjacency| adjacency.action == TeAction::Decap);
        let decaps = mask(&mut decaps.map(|adjacency| adjacency.bit));
        let arcs = (0..domain.bsl().bits()).filter(|&offset| !decaps.get(offset));
        let arcs = masks.add(&BitString::with(domain.bsl(), arcs));
        let decaps = masks.add(&decaps);
        let marker = set.marker().map(|bit| set.offset(bit));
        Self {
            map: Arc::new(SetMasks {
                masks: masks.finish(),
                ends,
                onward,
                decaps,
                arcs,
                marker,
                served_marker: set.served_marker().map(|bit| set.offset(bit)),
            }),
            routers,
        }
    }
}

pub(super) fn set(
    domain: &Domain,
    shared: &Shared,
    router: RouterIx,
    table: &TeBiftSet,
    ports: &mut Ports,
) -> Option<TeTable> {
    let (set, shared) = domain
        .te_sets()
        .iter()
        .zip(&shared.sets)
        .find(|(set, _)| set.si() == table.si)?;
    Some(
        TableBuilder {
            domain,
            set,
            shared: shared.get_or_init(|| SharedSet::new(domain, set)),
            router,
            ports,
        }
        .finish(table),
    )
}

/// Builds one router's table for one set.
struct TableBuilder<'a, 'p> {
    domain: &'a Domain<'a>,
    set: &'a TeSet,
    shared: &'a SharedSet,
    router: RouterIx,
    ports: &'a mut Ports<'p>,
}

impl TableBuilder<'_, '_> {
    fn finish(mut self, table: &TeBiftSet) -> TeTable {
        let set = self.set;
        let mut entries = Vec::new();
        for same_bit in table.entries.chunk_by(|a, b| a.bit == b.bit) {
            let actions = same_bit
                .iter()
                .filter_map(|adjacency| self.action(table, &adjacency.action));
            let actions: Box<[_]> = actions.collect();
            let direct = match &*actions {
                [Action::Send(sender)] if !sender.dnc => sender.next_hop.direct(table.si),
                _ => None,
            };
            entries.push(Entry {
                offset: set.offset(same_bit[0].bit),
                direct,
                actions,
            });
        }
        entries.sort_by_key(|entry| entry.offset);
        let detours: Vec<_> = table
            .detours
            .iter()
            .map(|(forward, detour)| self.detour(detour, Some(*forward)))
            .collect();
        let rewritten = entries.iter().filter_map(|entry| match &*entry.actions {
            [Action::Send(sender)]
                if !matches!(detours[sender.detour].method, Method::Encapsulate(_)) =>
            {
                Some((sender.neighbor, entry.offset, sender.detour))
            }
            _ => None,
        });
        let is_exact =
            self.ports.repairs() && self.domain.protection().procedure == Procedure::Exact;
        let protected = self.domain.egress_pairs().iter().filter(|pair| {
            is_exact
                && pair.backup_router == self.router
                && table.entries.iter().any(|entry| entry.bit == pair.backup)
        });
        let own = &self.shared.routers[&self.router];
        TeTable {
            map: Arc::clone(&self.shared.map),
            own: own.own,
            unshared: own.unshared,
            inbound: own.inbound,
            decaps: (table.entries.iter())
                .filter(|entry| entry.action == TeAction::Decap)
                .map(|entry| set.offset(entry.bit))
                .collect(),
            protects: protected
                .map(|pair| (set.offset(pair.backup), set.offset(pair.primary)))
                .collect(),
            rewritten: rewritten.collect(),
            stand_ins: table
                .stand_ins
                .iter()
                .map(|detour| self.detour(detour, None))
                .collect(),
            entries: entries.into(),
            detours,
        }
    }

    fn action(&mut self, table: &TeBiftSet, action: &TeAction) -> Option<Action> {
        let mut sender = |&forward: &Forward| {
            let hop = Hop {
                neighbor: forward.neighbor(),
                via: forward.link().map_or(Via::ShortestPath, Via::Link),
            };
            let detour = table
                .detours
                .iter()
                .position(|(failed, _)| *failed == forward)?;
            Some(ForwardAdjacency {
                neighbor: self.ports.neighbor(&hop),
                next_hop: self.ports.next_hop(self.domain, &hop),
                dnc: forward.keeps_bit(),
                detour,
            })
        };
        Some(match action {
            TeAction::Decap => Action::Decap,
            TeAction::Forward(forward) => Action::Send(sender(forward)?),
            TeAction::Ecmp { members, .. } if members.is_empty() => return None,
            TeAction::Ecmp { seed, members } => Action::Ecmp {
                seed: *seed,
                members: members.iter().map(sender).collect::<Option<_>>()?,
            },
        })
    }

    fn path(&self, bits: &[Bit]) -> Path {
        bits.iter()
            .map(|&bit| self.set.offset(bit) as u16)
            .collect()
    }

    fn detour(&mut self, detour: &te::Detour, failed: Option<Forward>) -> Detour {
        let (set, neighbor) = (self.set, detour.neighbor);
        let method = match &detour.method {
            te::Method::Draft => Method::Draft,
            te::Method::Rewrite { last_leg, tunnel } => Method::Rewrite {
                last_leg: last_leg.as_deref().map(|bits| self.path(bits)),
                tunnel: tunnel
                    .as_ref()
                    .map(|tunnel| self.tunnels_to(neighbor, std::slice::from_ref(tunnel))),
                key: CacheKey::new(),
            },
            te::Method::Encapsulate(tunnels) => {
                Method::Encapsulate(self.encapsulate(detour, tunnels))
            }
        };
        let path_to = |to| match detour.next_hops.iter().find(|path| path.to == to) {
            Some(path) => Some(self.path(&path.bits)),
            None => (to == self.router).then(Path::default),
        };
        let next_hops = set
            .arcs_from(neighbor)
            .iter()
            .map(|arc| (set.offset(arc.bit), path_to(arc.to())))
            .collect();
        let egress = detour.egress.as_ref().map(|egress| self.egress(egress));
        let cut_off = detour.cut_off_egresses.iter();
        let cut_off = cut_off.map(|egress| self.egress(egress)).collect();
        let link = failed
            .and_then(Forward::link)
            .filter(|_| !matches!(method, Method::Draft));
        let others = self
            .domain
            .underlay()
            .adjacencies(self.router)
            .filter(|other| other.to == neighbor && link.is_some_and(|link| link != other.link));
        let parallel = others
            .map(|other| Hop {
                neighbor,
                via: Via::Link(other.link),
            })
            .map(|hop| {
                (
                    self.ports.neighbor(&hop),
                    self.ports.next_hop(self.domain, &hop),
                )
            })
            .collect();
        let proxy = |&router: &RouterIx| Proxy {
            router,
            bits: self.shared.routers[&router].own,
            adjacencies: Arc::clone(&self.shared.routers[&router].adjacencies),
            kept: self.shared.routers[&router].backup_decap,
        };
        let lans = failed
            .and_then(Forward::link)
            .map(|_| self.ports.beside(neighbor))
            .unwrap_or_default();
        Detour {
            neighbor,
            proxy: proxy(&neighbor),
            behind: detour.behind.iter().map(proxy).collect(),
            parallel,
            lans,
            next_hops,
            egress,
            cut_off,
            method,
        }
    }

    fn proof(&mut self, primary: RouterIx, evidence: Option<Evidence>) -> Proof {
        match evidence {
            None => Proof::None,
            Some(Evidence::NextHop) => Proof::Implied,
            Some(_) => Proof::Down(self.ports.watch(primary)),
        }
    }

    fn egress(&mut self, egress: &te::EgressBackup) -> Egress {
        let (set, shared) = (self.set, self.shared);
        let rivals = egress.rivals.iter().map(|rival| Rival {
            decap: set.offset(rival.bit),
            inbound: (shared.routers.get(&rival.router))
                .filter(|_| !set.is_exclusive(rival.bit))
                .map(|router| router.inbound),
            proof: self.proof(rival.router, Some(rival.evidence)),
            goes_first: rival.goes_first,
        });
        Egress {
            rivals: rivals.collect(),
            primary: set.offset(egress.primary),
            backup: set.offset(egress.backup),
            primary_router: egress.primary_router,
            backup_router: egress.router,
            path: egress.path.as_deref().map(|bits| self.path(bits)),
            proof: self.proof(egress.primary_router, egress.evidence),
        }
    }

    fn encapsulate(&mut self, detour: &te::Detour, tunnels: &[te::TunnelsTo]) -> Encapsulate {
        let tunnels = tunnels
            .iter()
            .map(|to| self.tunnels_to(to.router, &to.tunnels));
        let mut tunnels: Box<[_]> = tunnels.collect();
        tunnels.sort_by_key(|to| to.router);
        let branch = |branch: &te::OuterBranch| {
            let end = tunnels
                .binary_search_by_key(&branch.to, |to| to.router)
                .ok();
            Some(OuterBranch {
                end: end.filter(|&end| !tunnels[end].tunnels.is_empty())?,
                replaces: self.path(&branch.replaces),
                decap: branch.decap.map(|bit| self.set.offset(bit)),
            })
        };
        let trees = detour.outer_trees.iter();
        let trees = trees.filter_map(|tree| tree.branches.iter().map(branch).collect());
        let left = detour
            .left_to_neighbor
            .iter()
            .map(|&bit| self.set.offset(bit));
        Encapsulate {
            trees: trees.collect(),
            left_to_neighbor: Sparse::new(&BitString::with(self.domain.bsl(), left)),
            via_neighbor: detour.protects == ProtectionType::Link,
            tunnels,
        }
    }

    fn tunnels_to(&mut self, router: RouterIx, tunnels: &[te::Tunnel]) -> TunnelsTo {
        let tunnels = tunnels.iter().map(|tunnel| Tunnel {
            next_hop: self.ports.next_hop(self.domain, &tunnel.first),
            bits: self.path(&tunnel.bits),
            decap: tunnel.decap.map(|bit| self.set.offset(bit)),
            avoids_node: tunnel.protects == ProtectionType::Node,
            needs: self.ports.on(tunnel.needs_lan),
        });
        TunnelsTo {
            router,
            tunnels: tunnels.collect(),
            bift_ids: self.ports.tunnelled_bift_ids(self.domain, router),
        }
    }
}
