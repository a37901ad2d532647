//! Turns the live database into this router's network, and adapts the configured groups to the
//! routers that are in it. No I/O happens here.

use std::collections::BTreeMap;
use std::sync::Arc;

use bierguard_spf::model::{Network, Router, RouterIx};
use ipnet::IpNet;

use crate::daemon::config::{Config, Group, Igp, Target};
use crate::daemon::tables::Tables;
use crate::daemon::{Error, repairing};
use crate::lsdb::{Rule, Setting, Topologies};
use crate::names::find_router;

/// Tables for the time before anything is learned: the router alone, and no BFR.
pub fn empty_tables(config: Arc<Config>, igp: &Igp) -> Result<Tables, Error> {
    let mut router = Router::new(&config.router, &config.router);
    router.prefix = Some(igp.prefix);
    let mut network = Network::default();
    network.routers.push(router);
    let lowered = Topologies::new(vec![network], Vec::new());
    let mut tables = Tables::build(config, lowered)?;
    tables.warnings.clear();
    Ok(tables)
}

/// The one network in which the router with this ID is a BFR, and that router; or why there is none.
pub fn select(
    lowered: Topologies,
    id: &str,
    config: &Config,
) -> Result<(Topologies, RouterIx), String> {
    let Topologies {
        networks,
        findings,
        surroundings,
        ..
    } = lowered;
    let prefix = config.igp().map(|igp| igp.prefix);
    let findings = Vec::from_iter(findings.iter().map(|finding| finding.spelled(as_key)));
    for mut network in networks {
        let mut bfrs = network
            .sub_domains
            .iter()
            .flat_map(|sub_domain| &sub_domain.bfrs);
        let own = bfrs.find(|bfr| {
            let router = &network.routers[bfr.router.index()];
            router.id == id && router.prefix == prefix
        });
        if let Some(own) = own.map(|bfr| bfr.router) {
            repairing::apply(&config.capabilities, &mut network, own);
            let has_tunnels = network.routers.iter().any(|router| router.udp_tunnels);
            if surroundings.has_first_companions || !has_tunnels {
                exclude_non_forwarders(&mut network);
            }
            let mut lowered = Topologies::new(vec![network], findings);
            lowered.surroundings = surroundings;
            return Ok((lowered, own));
        }
    }
    let mut refusals = findings.iter().filter(|f| f.rule == Rule::IgnoredCompanion);
    Err(
        match config.igp().and_then(|igp| igp.peering.edge.as_ref()) {
            Some(_) => "the database does not show this router as a BFR yet".to_owned(),
            None => refusals.next().map_or_else(
                || "the speaker does not list this companion yet".to_owned(),
                ToString::to_string,
            ),
        },
    )
}

/// Only the dialect has a key in the configuration.
fn as_key(setting: Setting) -> String {
    match setting {
        Setting::Dialect(dialect) => format!("`dialect = \"{dialect}\"` in [igp]"),
        other => other.to_string(),
    }
}

/// Keeps paths away from routers that cannot switch labels, such as one whose daemon has stopped.
/// That is for networks without MPLS-in-UDP, and for those in which the first release still does it.
///
/// Only bierguard does so. A plain forwarder follows the IGP's own paths, and could send back what
/// was sent to it on such a detour. So one of those anywhere turns this off.
fn exclude_non_forwarders(network: &mut Network) {
    if !repairing::plain_forwarders(network).is_empty() {
        return;
    }
    let forwarders = repairing::forwarders(network);
    for member in network.areas.iter_mut().flat_map(|area| &mut area.members) {
        member.transit &= forwarders.contains(&member.router);
    }
    // IP takes no such detour, so its paths can no longer be told.
    for router in &mut network.routers {
        router.udp_tunnels = false;
    }
}

/// By group and receiver: the BFR-prefix of the backup egress that it named when last seen.
///
/// Once the IGP has dropped a failed egress, no router repairs its bit. So the ingress sends to the
/// backup itself until the egress is back.
#[derive(Clone, Debug, Default)]
pub struct BackupEgresses(BTreeMap<(IpNet, String), String>);

impl BackupEgresses {
    /// The configuration, with only routers that the network has in its groups, and a warning for
    /// each that is left out.
    pub fn fit(&mut self, config: &Config, network: &Network) -> (Config, Vec<String>) {
        let mut fitted = config.clone();
        let mut warnings = Vec::new();
        let mut known = std::mem::take(&mut self.0);
        for (group, fitted) in config.groups.iter().zip(&mut fitted.groups) {
            let is_there = |name: &String| find_router(network, name).is_ok();
            fitted.avoid.retain(is_there);
            let Some(Target::Receivers(names)) = &mut fitted.target else {
                continue;
            };
            for name in std::mem::take(names) {
                let key = (group.address, name.clone());
                if let Some(backup) = backup_of(network, group, &name) {
                    self.0.extend(backup.map(|backup| (key, backup)));
                    names.push(name);
                    continue;
                }
                let backup = known.remove(&key);
                let mut warning = format!("group {} does not reach {name}", group.address);
                if let Some(backup) = backup.clone().filter(is_there) {
                    warning += &format!(", so it goes to its backup egress {backup}");
                    names.push(backup);
                }
                self.0.extend(backup.map(|backup| (key, backup)));
                warnings.push(warning);
            }
        }
        (fitted, warnings)
    }
}

/// `None` if the router is no egress for the group; otherwise its backup, if it has one.
fn backup_of(network: &Network, group: &Group, name: &str) -> Option<Option<String>> {
    let router = find_router(network, name).ok()?;
    let sub_domain = network.sub_domains.iter().find(|sub_domain| {
        group.sub_domain.is_none_or(|id| id == sub_domain.id)
            && sub_domain.egresses().contains(&router)
    })?;
    let bit = sub_domain
        .bfrs
        .iter()
        .find(|b| b.router == router)?
        .backup_egress;
    let mut holders = sub_domain
        .bfrs
        .iter()
        .filter(|b| bit.is_some() && b.bfr_id == bit);
    let backup = holders.next().filter(|_| holders.next().is_none());
    let prefix = backup.and_then(|backup| network.routers[backup.router.index()].prefix);
    Some(prefix.map(|prefix| prefix.to_string()))
}

/// Builds the tables. A configured router or link that is missing is only a warning, since the IGP
/// may yet learn it.
pub fn tables(
    config: Config,
    lowered: Topologies,
    mut warnings: Vec<String>,
) -> Result<Tables, Error> {
    warnings.extend(shared_sids(&lowered));
    let mut tables = Tables::build(Arc::new(config), lowered)?;
    warnings.extend(tables.mismatches.iter().map(ToString::to_string));
    tables.warnings.append(&mut warnings);
    Ok(tables)
}

fn shared_sids(lowered: &Topologies) -> impl Iterator<Item = String> {
    let clashes = lowered.findings.iter().filter(|f| f.rule == Rule::SidClash);
    clashes.map(|clash| format!("{} needs another SID index; set `sid-index`", clash.router))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::topology;

    /// The routers that paths may not cross in a ring where X takes no label.
    fn excluded(keys_of_c: &str) -> Result<Vec<String>, Box<dyn std::error::Error>> {
        let mut network = topology::parse(&format!(
            "router = [{{ name = 'A' }}, {{ name = 'X', bier = false, repairs = false }}, \
             {{ name = 'B', bfr-id = 1 }}, {{ name = 'C', {keys_of_c} }}]
            link = [{{ between = ['A', 'X'] }}, {{ between = ['X', 'B'] }}, \
             {{ between = ['B', 'C'] }}, {{ between = ['C', 'A'] }}]"
        ))?;
        exclude_non_forwarders(&mut network);
        let members = network.areas[0].members.iter().filter(|m| !m.transit);
        Ok(members.map(|m| network.name(m.router).into()).collect())
    }

    #[test]
    fn paths_avoid_a_router_without_labels_only_if_every_forwarder_does_so()
    -> Result<(), Box<dyn std::error::Error>> {
        assert_eq!(excluded("repairs = true")?, ["X"]);
        assert!(excluded("repairs = false")?.is_empty());
        assert!(excluded("repairs = false, bier = false, srgb = [16000, 16099]")?.is_empty());
        Ok(())
    }
}
