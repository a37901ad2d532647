//! `[[adjacency]]`, `[[subset]]` and `[[flow]]`.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use bierguard_spf::model::{
    Demand, Forward, LinkIx, Network, RouterIx, SubDomain, Subset, Target, TeAction, TeAdjacency,
};

use super::text::{Table, compact, list, quoted};

/// Writes the tables that refer to routers and links, and names the links that need it.
pub(super) struct Names<'a> {
    network: &'a Network,
    links_of: Vec<Vec<LinkIx>>,
    lans: HashSet<&'a str>,
    /// The links that an adjacency has had to name.
    pub links: HashMap<LinkIx, String>,
}

impl<'a> Names<'a> {
    pub fn new(network: &'a Network) -> Self {
        let mut links_of = vec![Vec::new(); network.routers.len()];
        for (index, link) in network.links.iter().enumerate() {
            for router in &link.routers {
                links_of[router.index()].push(LinkIx::new(index));
            }
        }
        let lans = network.links.iter().filter_map(|link| link.lan.as_deref());
        Self {
            network,
            links_of,
            lans: lans.collect(),
            links: HashMap::new(),
        }
    }

    fn router(&self, router: RouterIx) -> String {
        quoted(self.network.name(router))
    }

    /// The tables of a sub-domain, under names that start with `path`.
    pub fn tables(&mut self, path: &str, sd: &SubDomain, adjacencies: &[&TeAdjacency]) -> String {
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for adjacency in adjacencies {
            let key = (adjacency.bit, &adjacency.action);
            alike.entry(key).or_default().push(adjacency.router);
        }
        let mut text = String::new();
        for ((bit, action), routers) in alike {
            let mut table = Table::default();
            let names: Vec<_> = routers.iter().map(|&r| self.router(r)).collect();
            table.set("router", compact(&names));
            table.set("bit", bit);
            self.action(&mut table, action, &routers);
            text += &table.section(&format!("{path}adjacency"));
        }
        for subset in &sd.subsets {
            text += &self.subset(subset).section(&format!("{path}subset"));
        }
        let egresses = sd.egresses();
        for (demand, position) in sd.demands.iter().zip(1..) {
            let table = self.flow(demand, position, &egresses);
            text += &table.section(&format!("{path}flow"));
        }
        text
    }

    fn action(&mut self, table: &mut Table, action: &TeAction, routers: &[RouterIx]) {
        match action {
            TeAction::Decap => table.set("decap", true),
            TeAction::Forward(forward) => self.forward(table, *forward, routers),
            TeAction::Ecmp { seed, members } => {
                let members = members.iter().map(|&forward| {
                    let mut member = Table::default();
                    self.forward(&mut member, forward, routers);
                    member.inline()
                });
                table.set("ecmp", list(members));
                table.set_unless("seed", *seed, 0);
            }
        }
    }

    fn forward(&mut self, table: &mut Table, forward: Forward, routers: &[RouterIx]) {
        let neighbor = forward.neighbor();
        let Some(link) = forward.link() else {
            return table.set("routed", self.router(neighbor));
        };
        table.set("to", self.router(neighbor));
        let rival = |other: &LinkIx| {
            *other != link && self.links_of[neighbor.index()].binary_search(other).is_ok()
        };
        if routers
            .iter()
            .any(|r| self.links_of[r.index()].iter().any(rival))
        {
            table.set("link", quoted(self.link(link)));
        }
        table.set_unless("dnc", forward.keeps_bit(), false);
    }

    fn link(&mut self, link: LinkIx) -> &str {
        if let Some(lan) = &self.network.links[link.index()].lan {
            return lan;
        }
        self.links.entry(link).or_insert_with(|| {
            let mut name = format!("link{}", link.index() + 1);
            while self.lans.contains(name.as_str()) {
                name.push('_');
            }
            name
        })
    }

    fn subset(&self, subset: &Subset) -> Table {
        let ingresses = subset.ingresses.iter().map(|ingress| {
            let mut table = Table::default();
            table.set("router", self.router(ingress.router));
            table.set_some("backup", ingress.backup.map(|backup| self.router(backup)));
            table.inline()
        });
        let mut table = Table::default();
        table.set("si", subset.si);
        table.set("ingress", list(ingresses));
        table
    }

    fn flow(&self, demand: &Demand, position: usize, egresses: &BTreeSet<RouterIx>) -> Table {
        let mut table = Table::default();
        table.set_unless(
            "name",
            quoted(&demand.name),
            quoted(format!("flow{position}")),
        );
        table.set("from", self.router(demand.from));
        let all = egresses.iter().filter(|&&router| router != demand.from);
        match &demand.target {
            Target::Bits(bits) => table.set("bits", list(bits)),
            Target::Receivers(to) if to.iter().eq(all) => table.set("to", quoted("all")),
            Target::Receivers(to) => table.set("to", list(to.iter().map(|&r| self.router(r)))),
        }
        table
    }
}
