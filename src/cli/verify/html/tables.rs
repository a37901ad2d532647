//! Each router's BIFT, in the words of `bift`, and its labels.

use std::collections::{BTreeSet, HashMap};
use std::io;

use bierguard::spf::model::{EncapsulationKind, Mode, RouterIx};
use bierguard::spf::{ContextIx, Domain, LabelPlan};
use serde::Serialize;

use super::pack::Packed;
use crate::cli::bift::model::BierTable;
use crate::cli::bift::te::TeTable;
use crate::cli::bift::text;
use crate::cli::table::Table;

pub struct Tables<'d> {
    domain: &'d Domain<'d>,
    labels: LabelPlan,
    pub tunnels: Vec<Tunnel>,
}

/// The tunnel to an S-BFIR, under the protection of one backup.
#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tunnel {
    to: usize,
    backup: Option<usize>,
    #[serde(skip)]
    context: Option<ContextIx>,
}

#[derive(Serialize)]
struct RouterTables {
    bift: Table,
    /// BIER: for each BFER of the page, its row of `bift`. This deflates far better than a list of
    /// BFR-ids in each row.
    row_of: Option<Vec<Option<usize>>>,
    labels: Table,
    /// The label of each tunnel at this router, delta-encoded: the difference from the previous
    /// label. `None` where this router is the tunnel's end.
    tunnel_steps: Vec<Option<i64>>,
}

impl<'d> Tables<'d> {
    pub fn new(domain: &'d Domain<'d>) -> Self {
        let labels = LabelPlan::new(domain.underlay());
        let ingresses = domain
            .te_sets()
            .iter()
            .flat_map(|set| domain.subset_ingresses(set));
        let tunnels = BTreeSet::from_iter(ingresses.map(|ingress| {
            Tunnel {
                to: ingress.router.index(),
                backup: ingress.backup.map(RouterIx::index),
                context: labels
                    .contexts_of(ingress.router)
                    .find(|&(_, backup)| Some(backup) == ingress.backup)
                    .map(|(context, _)| context),
            }
        }));
        Self {
            domain,
            labels,
            tunnels: Vec::from_iter(tunnels),
        }
    }

    /// The tables of one BFR, packed.
    pub fn of(&self, router: RouterIx) -> io::Result<Packed> {
        let (bift, row_of) = match self.domain.sub_domain().mode {
            Mode::Te => (TeTable::new(self.domain, router).table(), None),
            Mode::Bier => {
                let (table, rows) = BierTable::by_row(self.domain, router);
                let members = rows
                    .iter()
                    .zip(0..)
                    .flat_map(|(bits, row)| bits.iter().map(move |&bit| (bit, row)));
                let members: HashMap<_, usize> = members.collect();
                let row_of = self
                    .domain
                    .bfers()
                    .map(|(bit, _)| members.get(&bit).copied());
                (text::extended_entries(&table), Some(row_of.collect()))
            }
        };
        Packed::new(&RouterTables {
            bift,
            row_of,
            labels: self.own_labels(router),
            tunnel_steps: self.tunnel_steps(router),
        })
    }

    fn own_labels(&self, router: RouterIx) -> Table {
        let domain = self.domain;
        let sets = match domain.sub_domain().mode {
            Mode::Bier => Vec::from_iter(domain.sets()),
            Mode::Te => Vec::from_iter(
                domain
                    .te_sets()
                    .iter()
                    .filter(|set| set.contains(router))
                    .map(|set| set.si()),
            ),
        };
        let mut table = Table::new(["Value", "Kind", "For"]);
        for encapsulation in domain.encapsulations(router) {
            let kind = match encapsulation.kind {
                EncapsulationKind::Mpls => "BIFT-id (MPLS)",
                EncapsulationKind::NonMpls => "BIFT-id (non-MPLS)",
            };
            for (si, id) in sets
                .iter()
                .filter_map(|&si| Some((si, encapsulation.bift_id(si)?)))
            {
                table.row([&id.to_string(), kind, &format!("SI {si}")]);
            }
        }
        for tunnel in self
            .tunnels
            .iter()
            .filter(|tunnel| tunnel.backup == Some(router.index()))
        {
            if let Some(context) = tunnel.context {
                let ingress = domain.underlay().network().name(RouterIx::new(tunnel.to));
                let label = self.labels.context_label(router, context);
                table.row([
                    &label.to_string(),
                    "Context label",
                    &format!("S-BFIR {ingress}"),
                ]);
            }
        }
        table
    }

    fn tunnel_steps(&self, router: RouterIx) -> Vec<Option<i64>> {
        let mut last = 0;
        let step = |tunnel: &Tunnel| {
            let label = i64::from(match tunnel.context {
                Some(context) => self.labels.subset(router, context)?.0,
                None => self.labels.node(router, RouterIx::new(tunnel.to))?.0,
            });
            Some(label - std::mem::replace(&mut last, label))
        };
        self.tunnels.iter().map(step).collect()
    }
}
