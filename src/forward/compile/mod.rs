//! From a network to the forwarder of any of its routers.

mod bier;
mod hops;

use std::sync::Arc;

use bierguard_codecs::BfrId;
use bierguard_spf::model::RouterIx;
use bierguard_spf::{Bift, Domain, LabelPlan, Protection, Underlay};

use super::{Forwarder, Table};
use hops::Ports;

/// Builds forwarders. It holds what all routers of a network share.
#[derive(Debug)]
pub struct Compiler<'a> {
    underlay: &'a Underlay<'a>,
    domains: Vec<Domain<'a>>,
    labels: Arc<LabelPlan>,
    /// By router: whether a primary tunnel can end there. Only those need bypasses.
    tunnel_ends: Vec<bool>,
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
        Self {
            underlay,
            domains,
            labels: Arc::new(LabelPlan::new(underlay)),
            tunnel_ends,
        }
    }

    /// The domains that its forwarders serve.
    pub fn domains(&self) -> &[Domain<'a>] {
        &self.domains
    }

    /// The forwarder of a router. One that is no BFR only switches labels.
    pub fn forwarder(&self, router: RouterIx) -> Forwarder {
        self.forwarder_with(router, |_| ())
    }

    /// The same, but `edit` sees each BIFT first and may change it: to try out another router's
    /// choices, or to see what a wrong entry does.
    ///
    /// # Panics
    /// The forwarder may, if `edit` puts in a mask of another length or a hop of another table.
    pub fn forwarder_with(&self, router: RouterIx, mut edit: impl FnMut(&mut Bift)) -> Forwarder {
        let mut ports = Ports::new(self.underlay, &self.labels, router);
        let labels = ports.label_table(|to| self.tunnel_ends[to.index()]);
        let (mut tables, mut bift_ids) = (Vec::new(), Vec::new());
        for (domain, bfr) in self
            .domains
            .iter()
            .filter_map(|domain| Some((domain, domain.bfr(router)?)))
        {
            let mut bift = domain.bift(router);
            edit(&mut bift);
            bift_ids.extend(
                domain
                    .encapsulations(router)
                    .map(|range| (range, tables.len())),
            );
            tables.push(Table {
                sub_domain: domain.sub_domain().id,
                bsl: domain.bsl(),
                bfr_id: BfrId(
                    bfr.bfr_id
                        .and_then(|id| id.0.try_into().ok())
                        .unwrap_or_default(),
                ),
                ways: bift
                    .birt
                    .hops()
                    .iter()
                    .map(|hop| ports.way(domain, hop))
                    .collect(),
                sets: bier::sets(domain, &bift, &mut ports),
            });
        }
        Forwarder {
            router,
            neighbors: ports.into_neighbors(),
            bift_ids,
            tables,
            labels,
        }
    }
}
