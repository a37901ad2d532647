//! A configuration and a network, compiled into one router's tables. No I/O happens here.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use bierguard_codecs::{BitString, Label, SubDomainId};
use bierguard_spf::model::{EncapsulationKind, Network, RouterIx};
use bierguard_spf::te::{Branch, Constraints};
use bierguard_spf::{Domain, Underlay};

use super::config::{self, Config, Found, Group, Port, PortKind, Target};
use super::error::Error;
use super::repairing;
use crate::forward::{Compiler, Forwarder, Neighbor, NeighborIx, NeighborState};
use crate::lsdb::Topologies;
use crate::names::find_router;
use crate::sim::{Failure, FailureError};
use crate::text::LineError;

/// Everything that depends on the network. Indexes mean something only within one of these.
#[derive(Debug)]
pub struct Tables {
    pub config: Arc<Config>,
    pub lowered: Topologies,
    pub forwarder: Forwarder,
    pub state: Arc<NeighborState>,
    /// For each configured neighbour, its binding to a neighbour of the forwarder, if it has one.
    pub bindings: Vec<Option<NeighborBinding>>,
    /// Set at a plain router, whose forwarder does not know the label that announces BIER without
    /// MPLS. On a UDP port that label is part of the link's framing, so the daemon takes it off.
    pub non_mpls_framing: Option<Label>,
    /// By configured group: what to send for each of its packets.
    pub flows: Vec<Option<Flow>>,
    /// What the configuration asks for and the network lacks. The rest works without it.
    pub mismatches: Vec<LineError>,
    pub warnings: Vec<String>,
    /// The most octets that any repair puts before a payload, once that has been worked out.
    pub headroom: OnceLock<Option<usize>>,
}

#[derive(Clone, Copy, Debug)]
pub struct NeighborBinding {
    pub ix: NeighborIx,
    /// The label that tells the neighbour that a BIER packet without MPLS follows.
    pub non_mpls: Label,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    pub sub_domain: SubDomainId,
    pub branches: Vec<Branch>,
}

/// The router of the network that this daemon is.
pub fn own_router(config: &Config, network: &Network) -> Result<RouterIx, Error> {
    // The IGP may know it by another hostname.
    let prefix = config.igp().map(|igp| igp.prefix.to_string());
    find_router(network, prefix.as_ref().unwrap_or(&config.router))
        .map_err(|error| Error::Unusable(format!("`router`: {error}")))
}

impl Tables {
    pub fn build(config: Arc<Config>, lowered: Topologies) -> Result<Self, Error> {
        let [network] = &lowered.networks[..] else {
            return Err(Error::Unusable(
                "the input's sub-domains run on different topologies; one daemon serves one".into(),
            ));
        };
        let router = own_router(&config, network)?;
        let underlay = Underlay::new(network);
        let compiler = Compiler::new(&underlay, config.protection);
        let forwarder = compiler.forwarder(router).switching_only_bier();
        let mut builder = Builder {
            underlay: &underlay,
            compiler: &compiler,
            forwarder: &forwarder,
            is_live: config.igp().is_some(),
            taken: BTreeSet::new(),
            warnings: lowered.findings.iter().map(ToString::to_string).collect(),
        };

        let mut mismatches = Vec::new();
        for (name, error) in repairing::unknown_names(&config.capabilities, network) {
            match builder.is_live {
                true => (builder.warnings).push(format!("the IGP has no router {name} now")),
                false => mismatches.push(error),
            }
        }
        let mut note = |line, message| mismatches.push(LineError { line, message });
        let mut bindings = Vec::new();
        let mut flows = Vec::new();
        for neighbor in &config.neighbors {
            let binding = builder
                .binding(neighbor)
                .map_err(|message| note(neighbor.line, message));
            bindings.push(binding.ok().flatten());
            builder.check_framing(neighbor, config.port_of(neighbor));
        }
        for group in &config.groups {
            let flow = builder
                .flow(group)
                .map_err(|message| note(group.line, message));
            flows.push(flow.ok().flatten());
        }
        let config = without_idle_tunnel_ends(config, &mut bindings);
        let state = Arc::new(builder.state(&config));
        let warnings = builder.warnings;
        let non_mpls_framing =
            (!network.repairs(router)).then(|| compiler.labels().non_mpls(router));
        Ok(Self {
            config,
            lowered,
            forwarder,
            state,
            bindings,
            non_mpls_framing,
            flows,
            mismatches,
            warnings,
            headroom: OnceLock::new(),
        })
    }

    /// The forwarder's neighbours by their configured names.
    pub fn names(&self) -> BTreeMap<String, NeighborIx> {
        let both = self.config.neighbors.iter().zip(&self.bindings);
        both.filter_map(|(neighbor, binding)| Some((neighbor.name.clone(), binding.as_ref()?.ix)))
            .collect()
    }
}

/// Drops the routed neighbours that were found, but at which no tunnel ends in these tables.
fn without_idle_tunnel_ends(
    mut config: Arc<Config>,
    bindings: &mut Vec<Option<NeighborBinding>>,
) -> Arc<Config> {
    let both = config.neighbors.iter().zip(bindings.iter());
    let stays = Vec::from_iter(both.map(|(neighbor, binding)| {
        binding.is_some() || !matches!(neighbor.found, Some(Found::Routed(_)))
    }));
    if stays.contains(&false) {
        let (mut neighbor_stays, mut binding_stays) = (stays.iter(), stays.iter());
        (Arc::make_mut(&mut config).neighbors).retain(|_| neighbor_stays.next() == Some(&true));
        bindings.retain(|_| binding_stays.next() == Some(&true));
    }
    config
}

struct Builder<'a> {
    underlay: &'a Underlay<'a>,
    compiler: &'a Compiler<'a>,
    forwarder: &'a Forwarder,
    is_live: bool,
    taken: BTreeSet<NeighborIx>,
    warnings: Vec<String>,
}

impl<'a> Builder<'a> {
    fn router(&self, name: &str) -> Result<RouterIx, String> {
        find_router(self.underlay.network(), name).map_err(|error| error.to_string())
    }

    fn routers<T: FromIterator<RouterIx>>(&self, names: &[String]) -> Result<T, String> {
        names.iter().map(|name| self.router(name)).collect()
    }

    /// Whether the network has a neighbour's router, and a link to it if it is on a port.
    fn has_link(&self, neighbor: &config::Neighbor) -> bool {
        let Ok(router) = self.router(&neighbor.router) else {
            return false;
        };
        let is_link =
            |ix| matches!(self.forwarder.neighbor(ix), Neighbor::Direct(hop) if hop.to == router);
        let is_lost = |text: &String| {
            let link = Failure::parse(self.underlay, text);
            link.is_err_and(|error| !matches!(error, FailureError::Syntax))
        };
        neighbor.port.is_none()
            || (self.forwarder.neighbor_ixs().any(is_link) && !neighbor.link.iter().any(is_lost))
    }

    /// `None` for a routed neighbour at which no tunnel ends in these tables.
    fn binding(&mut self, neighbor: &config::Neighbor) -> Result<Option<NeighborBinding>, String> {
        if let Some(found) = neighbor.found {
            return Ok(self.found_binding(found));
        }
        if self.is_live && !self.has_link(neighbor) {
            // A link or router that fails leaves the IGP. That is no mistake in the configuration.
            let name = &neighbor.name;
            self.warnings
                .push(format!("the IGP has no adjacency with {name} now"));
            return Ok(None);
        }
        let router = self.router(&neighbor.router)?;
        let link = neighbor
            .link
            .as_ref()
            .map(|text| Failure::parse(self.underlay, text));
        let link = link
            .transpose()
            .map_err(|error| format!("`link`: {error}"))?;
        let fits = |&ix: &NeighborIx| match self.forwarder.neighbor(ix) {
            Neighbor::Routed(far) => neighbor.port.is_none() && far == router,
            Neighbor::Direct(adjacency) => {
                neighbor.port.is_some()
                    && adjacency.to == router
                    && link.is_none_or(|link| link == Failure::Link(adjacency.link))
            }
        };
        let found: Vec<_> = self.forwarder.neighbor_ixs().filter(fits).collect();
        let name = &neighbor.router;
        match found[..] {
            [] if neighbor.port.is_none() => {
                self.warnings.push(format!(
                    "no tunnel ends at {name}, which has no `port`; its state changes nothing"
                ));
                Ok(None)
            }
            [] => Err(format!("the input has no such link to {name}")),
            [ix] if self.taken.insert(ix) => {
                let non_mpls = self.compiler.labels().non_mpls(router);
                Ok(Some(NeighborBinding { ix, non_mpls }))
            }
            [_] => Err(format!("an earlier neighbour is {name} on the same link")),
            _ => {
                let links: Vec<_> = found.iter().filter_map(|&ix| self.link_name(ix)).collect();
                Err(format!(
                    "several links lead to {name}; set `link` to one of \"{}\"",
                    links.join("\", \"")
                ))
            }
        }
    }

    fn found_binding(&mut self, found: Found) -> Option<NeighborBinding> {
        let is_it = |&ix: &NeighborIx| match (self.forwarder.neighbor(ix), found) {
            (Neighbor::Direct(hop), Found::OnLink(to, link)) => (hop.to, hop.link) == (to, link),
            (Neighbor::Routed(far), Found::Routed(to)) => far == to,
            _ => false,
        };
        let ix = self.forwarder.neighbor_ixs().find(is_it)?;
        let non_mpls = self
            .compiler
            .labels()
            .non_mpls(self.forwarder.neighbor(ix).router());
        self.taken
            .insert(ix)
            .then_some(NeighborBinding { ix, non_mpls })
    }

    /// BIER without MPLS crosses a UDP port under a label that only bierguard knows.
    fn check_framing(&mut self, neighbor: &config::Neighbor, port: Option<&Port>) {
        let is_udp = port.is_some_and(|port| matches!(port.kind, PortKind::Udp { .. }));
        let Some(Ok(router)) = is_udp.then(|| self.router(&neighbor.router)) else {
            return;
        };
        let domains = self.compiler.domains().iter();
        let mut offered = domains.flat_map(|domain| domain.encapsulations(router));
        if !self.underlay.network().repairs(router)
            && offered.any(|offered| offered.kind == EncapsulationKind::NonMpls)
        {
            self.warnings.push(format!(
                "{} is a plain router, so BIER without MPLS cannot reach it on a UDP port",
                neighbor.router
            ));
        }
    }

    fn link_name(&self, ix: NeighborIx) -> Option<String> {
        match self.forwarder.neighbor(ix) {
            Neighbor::Direct(adjacency) => Some(Failure::Link(adjacency.link).name(self.underlay)),
            Neighbor::Routed(_) => None,
        }
    }

    /// The initial neighbour state. A link with no configured neighbour is down, so that its
    /// backups carry the traffic.
    fn state(&mut self, config: &Config) -> NeighborState {
        let state = self.forwarder.neighbor_state();
        for ix in self
            .forwarder
            .neighbor_ixs()
            .filter(|ix| !self.taken.contains(ix))
        {
            if let Some(link) = self.link_name(ix) {
                let name = self
                    .underlay
                    .network()
                    .name(self.forwarder.neighbor(ix).router());
                let verb = match config.igp().and_then(|igp| igp.discovery) {
                    Some(_) => "configured or found",
                    None => "configured",
                };
                self.warnings.push(format!(
                    "no neighbour is {verb} for {name} on {link}; it counts as down"
                ));
                state.set_down(ix, true);
            } else if self.forwarder.watched_egresses().contains(&ix) {
                let name = self
                    .underlay
                    .network()
                    .name(self.forwarder.neighbor(ix).router());
                self.warnings.push(format!(
                    "no neighbour with multihop BFD is configured for the egress {name}; \
                     its backup may not take over if it is cut off"
                ));
            }
        }
        state
    }

    fn domain(&self, group: &Group) -> Result<&'a Domain<'a>, String> {
        let mut fitting = self.compiler.domains().iter().filter(|domain| {
            domain.bfr(self.forwarder.router()).is_some()
                && group
                    .sub_domain
                    .is_none_or(|id| id == domain.sub_domain().id)
                && group.bsl.is_none_or(|bsl| bsl == domain.bsl())
        });
        match (fitting.next(), fitting.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err("this router is no BFR in such a sub-domain".into()),
            _ => Err("this router has several tables; set `sub-domain` or `bsl`".into()),
        }
    }

    fn flow(&mut self, group: &Group) -> Result<Option<Flow>, String> {
        let Some(target) = &group.target else {
            return Ok(None);
        };
        let domain = self.domain(group)?;
        let from = self.forwarder.router();
        // RFC 8296 section 2.1.2 has the ingress write its BFR-id. BIER-TE forwards without it, but
        // reports of listeners need a way back.
        let has_id = domain.bfr(from).is_some_and(|bfr| bfr.bfr_id.is_some());
        if !has_id && (domain.te_sets().is_empty() || *target == Target::Joined) {
            return Err("this router has no BFR-id, so it cannot be an ingress".into());
        }
        let branches = match target {
            Target::Joined => self.tree(domain, group, &BTreeSet::new())?,
            Target::All => {
                let mut others = domain.receivers();
                others.remove(&from);
                self.tree(domain, group, &others)?
            }
            Target::Receivers(names) => self.tree(domain, group, &self.routers(names)?)?,
            Target::Bits(bits) => {
                let is_known =
                    |si| domain.te_set(si).is_some() || domain.sets().any(|set| set == si);
                if let Some(bit) = bits
                    .iter()
                    .find(|bit| !bit.locate(domain.bsl()).is_some_and(|(si, _)| is_known(si)))
                {
                    return Err(format!("bit {bit} is in no set of the sub-domain"));
                }
                let branch = |(si, bits)| {
                    let mut branch = Branch::new(si, bits);
                    branch.entry = domain
                        .te_set(si)
                        .and_then(|set| domain.nearest_subset_ingress(set, from, &[]));
                    branch
                };
                BitString::per_set(domain.bsl(), bits.iter().copied())
                    .into_iter()
                    .map(branch)
                    .collect()
            }
        };
        let sub_domain = domain.sub_domain().id;
        Ok(Some(Flow {
            sub_domain,
            branches,
        }))
    }

    fn tree(
        &mut self,
        domain: &Domain,
        group: &Group,
        receivers: &BTreeSet<RouterIx>,
    ) -> Result<Vec<Branch>, String> {
        let mut constraints = Constraints::default();
        constraints.kind = group.tree;
        constraints.avoid_routers = self.routers(&group.avoid)?;
        if domain.te_sets().is_empty() && constraints != Constraints::default() {
            return Err("`tree` and `avoid` need a BIER-TE sub-domain".into());
        }
        constraints.entropy = group.entropy;
        let trees = domain.trees(self.forwarder.router(), receivers, &constraints);
        for &router in &trees.unserved {
            let name = self.underlay.network().name(router);
            self.warnings
                .push(format!("group {} does not reach {name}", group.address));
        }
        Ok(trees.branches)
    }
}
