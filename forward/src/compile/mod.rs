//! From a network to the forwarder of any of its routers.

mod bier;
mod hops;
mod te;

use std::sync::Arc;

use bierguard_codecs::{BfrId, Si};
use bierguard_spf::model::{EncapsulationKind, Mode, RouterIx};
use bierguard_spf::te::TeBift;
use bierguard_spf::{Bift, Domain, LabelPlan, Protection, Underlay};

use super::nested::BierLabels;
use super::{BiftIds, Forwarder, SetTable, Table};
use hops::Ports;

/// Builds forwarders. It holds what all routers of a network share.
#[derive(Debug)]
pub struct Compiler<'a> {
    underlay: &'a Underlay<'a>,
    domains: Vec<Domain<'a>>,
    /// By domain.
    shared: Vec<te::Shared>,
    /// By domain.
    bier_labels: Vec<Arc<BierLabels>>,
    labels: Arc<LabelPlan>,
    /// By router: whether a primary tunnel can end there. Only those need bypasses.
    tunnel_ends: Vec<bool>,
}

/// One router's table for one domain, before it is laid out for the packet path.
#[derive(Debug)]
pub enum TableMut<'t> {
    /// Of a BIER sub-domain.
    Bier(&'t mut Bift),
    /// Of a BIER-TE sub-domain.
    Te(&'t mut TeBift),
}

impl<'a> Compiler<'a> {
    /// For every sub-domain and BSL of the network.
    pub fn new(underlay: &'a Underlay<'a>, protection: Protection) -> Self {
        let sub_domains = underlay.network().sub_domains.iter();
        let domains = sub_domains.flat_map(|sub_domain| {
            sub_domain
                .bsls()
                .into_iter()
                .map(move |bsl| Domain::new(underlay, sub_domain, bsl, protection))
        });
        Self::for_domains(underlay, domains.collect())
    }

    /// For only these domains, which run on `underlay`.
    pub fn for_domains(underlay: &'a Underlay<'a>, domains: Vec<Domain<'a>>) -> Self {
        let mut tunnel_ends = vec![false; underlay.network().routers.len()];
        domains
            .iter()
            .flat_map(Domain::tunnel_ends)
            .for_each(|end| tunnel_ends[end.index()] = true);
        let labels = domains.first().map_or_else(
            || Arc::new(LabelPlan::new(underlay)),
            |domain| Arc::clone(domain.labels()),
        );
        let bier_labels = domains
            .iter()
            .map(|domain| Arc::new(bier_labels(domain, &labels)))
            .collect();
        let shared = domains
            .iter()
            .map(|domain| te::Shared::new(domain, &labels))
            .collect();
        Self {
            underlay,
            domains,
            shared,
            bier_labels,
            labels,
            tunnel_ends,
        }
    }

    /// The domains that its forwarders serve.
    pub fn domains(&self) -> &[Domain<'a>] {
        &self.domains
    }

    /// The labels that they use.
    pub fn labels(&self) -> &LabelPlan {
        &self.labels
    }

    /// The forwarder of a router. One that is no BFR only switches labels.
    pub fn forwarder(&self, router: RouterIx) -> Forwarder {
        self.forwarder_with(router, |_| ())
    }

    /// Like [`forwarder`](Self::forwarder), but `edit` sees each table first and may change it: to try out another router's
    /// choices, or to see what a wrong entry does.
    ///
    /// # Panics
    /// It or the forwarder may, if `edit` puts in a mask of another length or a hop of another table.
    pub fn forwarder_with(&self, router: RouterIx, mut edit: impl FnMut(TableMut)) -> Forwarder {
        let mut ports = Ports::new(self.underlay, &self.labels, router);
        let labels = ports.label_table(|to| self.tunnel_ends[to.index()]);
        let (mut tables, mut bift_ids) = (Vec::new(), Vec::new());
        let shared = self.shared.iter().zip(&self.bier_labels);
        for (domain, (shared, bier_labels)) in self.domains.iter().zip(shared) {
            let Some(bfr) = domain.bfr(router) else {
                continue;
            };
            let mut table = Table {
                sub_domain: domain.sub_domain().id,
                bsl: domain.bsl(),
                bfr_id: BfrId(
                    bfr.bfr_id
                        .and_then(|id| id.0.try_into().ok())
                        .unwrap_or_default(),
                ),
                next_hops: Vec::new(),
                sets: Vec::new(),
                entries: Arc::clone(&shared.entries),
                bier_labels: Arc::clone(bier_labels),
            };
            let mut stands_in_for = Vec::new();
            match domain.sub_domain().mode {
                Mode::Bier => {
                    let mut bift = domain.bift(router);
                    edit(TableMut::Bier(&mut bift));
                    table.next_hops = bift
                        .birt
                        .hop_ixs()
                        .map(|hop| ports.routed_hop(domain, &bift.birt, hop))
                        .collect();
                    for set in &bift.sets {
                        let compiled = bier::set(domain, &bift, set, &table.next_hops, &mut ports);
                        table.insert(set.si, SetTable::Bier(compiled));
                    }
                }
                Mode::Te => {
                    let mut bift = domain.te_bift(router);
                    edit(TableMut::Te(&mut bift));
                    for set in &bift.sets {
                        stands_in_for
                            .extend(set.stand_ins.iter().map(|detour| Some(detour.neighbor)));
                        let compiled = te::set(domain, shared, router, set, &mut ports);
                        compiled
                            .into_iter()
                            .for_each(|compiled| table.insert(set.si, SetTable::Te(compiled)));
                    }
                }
            }
            for meant_for in [None].into_iter().chain(stands_in_for) {
                let ranges = domain.encapsulations(meant_for.unwrap_or(router));
                bift_ids.extend(ranges.map(|range| BiftIds {
                    range,
                    meant_for,
                    table: tables.len(),
                }));
            }
            tables.push(table);
        }
        Forwarder {
            router,
            repairs: ports.repairs(),
            udp_routes: std::mem::take(&mut ports.udp_routes),
            bier_labels: self.bier_labels.clone(),
            switches_only_bier: false,
            watched: ports.watched.iter().copied().collect(),
            neighbors: ports.into_neighbors(),
            bift_ids,
            tables,
            labels,
        }
    }
}

fn bier_labels(domain: &Domain, plan: &LabelPlan) -> BierLabels {
    let mut labels = BierLabels::default();
    for router in domain.underlay().network().router_ixs() {
        for offered in domain.encapsulations(router) {
            match offered.kind {
                EncapsulationKind::Mpls => {
                    let sets = (0..=offered.max_si.0).map(Si);
                    labels
                        .bift_ids
                        .extend(sets.filter_map(|si| offered.bift_id(si)));
                }
                EncapsulationKind::NonMpls => _ = labels.non_mpls.insert(plan.non_mpls(router)),
            }
        }
    }
    labels
}

impl Table {
    fn insert(&mut self, si: Si, set: SetTable) {
        let si = usize::from(si.0);
        self.sets.resize_with(self.sets.len().max(si + 1), || None);
        self.sets[si] = Some(set);
    }
}
