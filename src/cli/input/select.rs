//! Which sub-domain and BSL of an input are meant.

use std::fmt::Display;

use anyhow::{anyhow, bail};
use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::lsdb::{Finding, Rule, Topologies};
use bierguard::spf::model::Network;

use super::InputArgs;
use super::messages::as_flag;
use crate::cli::output::warn;

impl InputArgs {
    /// The network to plan for, and the position of the sub-domain whose routers take part. Here
    /// `--bsl` names the output, and a network without BIER is planned whole.
    pub fn select_to_plan(&self) -> anyhow::Result<(Network, usize)> {
        let mut topologies = self.load_with(None)?;
        warn_of_findings(&topologies);
        if topologies
            .networks
            .iter()
            .all(|network| network.sub_domains.is_empty())
        {
            topologies.assume_bier(None);
        }
        let positions = topologies
            .networks
            .iter()
            .enumerate()
            .flat_map(|(network, one)| {
                one.sub_domains
                    .iter()
                    .enumerate()
                    .map(move |(at, sub_domain)| (sub_domain.id, (network, at)))
            });
        let (ids, places): (Vec<_>, Vec<_>) = positions.unzip();
        anyhow::ensure!(
            !ids.is_empty(),
            "the input has no router that could be a BFR"
        );
        let (network, at) = places[choose(
            &ids,
            self.sub_domain.map(SubDomainId),
            "the input",
            "sub-domain",
        )?];
        if topologies.networks[network].split_multipoint_lans() {
            warn("a point-to-multipoint LAN is planned as links that fail one by one");
        }
        check_size(&topologies.networks[network])?;
        Ok((topologies.networks.swap_remove(network), at))
    }

    /// The one sub-domain and BSL that are meant, with their network, and the rest of the input.
    /// Warns if there are findings.
    pub fn select(&self) -> anyhow::Result<(Network, SubDomainId, Bsl, Topologies)> {
        let mut topologies = self.load()?;
        warn_of_findings(&topologies);
        let mut offered = Vec::new();
        for (index, network) in topologies.networks.iter().enumerate() {
            let sub_domains = network.sub_domains.iter();
            offered.extend(sub_domains.map(|sd| (sd.id, index, sd.bsls())));
        }
        offered.retain(|(_, _, bsls)| !bsls.is_empty());
        offered.sort();
        if offered.is_empty() {
            bail!(
                "no router in the input advertises usable BIER; add --assume-bier to see what the \
                 network would do with it, or --dialect if it uses other code points"
            );
        }
        let ids: Vec<_> = offered.iter().map(|&(id, ..)| id).collect();
        let wanted = self.sub_domain.map(SubDomainId);
        let (id, index, bsls) = &offered[choose(&ids, wanted, "the input", "sub-domain")?];
        let bsl = bsls[choose(bsls, self.bsl, &format!("sub-domain {id}"), "BSL")?];
        check_size(&topologies.networks[*index])?;
        Ok((
            topologies.networks.swap_remove(*index),
            *id,
            bsl,
            topologies,
        ))
    }
}

/// Of several findings, a few that explain a missing route are shown, and the rest counted.
pub(super) fn warn_of_findings(topologies: &Topologies) {
    const MAX_SHOWN: usize = 3;
    match &topologies.findings[..] {
        [] => {}
        [only] => warn(only.spelled(as_flag)),
        all => {
            let no_route = |f: &&Finding| matches!(f.rule, Rule::NoRoute | Rule::NotLeaked);
            for finding in all.iter().filter(no_route).take(MAX_SHOWN) {
                warn(finding.spelled(as_flag));
            }
            let count = all.len();
            warn(format_args!(
                "the input has {count} findings; `bierguard lsdb` lists them"
            ));
        }
    }
}

/// A short file can describe a LAN whose pairs of routers would not fit in memory.
fn check_size(network: &Network) -> anyhow::Result<()> {
    let adjacencies = network
        .links
        .iter()
        .map(|link| link.routers.len() * link.routers.len().saturating_sub(1))
        .sum();
    for (what, count, most) in [
        ("routers", network.routers.len(), 200_000),
        ("adjacencies", adjacencies, 4_000_000),
    ] {
        anyhow::ensure!(
            count <= most,
            "the network has {count} {what}; tables are computed for at most {most}"
        );
    }
    Ok(())
}

/// The position of what is wanted, or of the only thing on offer.
fn choose<T: PartialEq + Display>(
    offered: &[T],
    wanted: Option<T>,
    place: &str,
    what: &str,
) -> anyhow::Result<usize> {
    let list: Vec<_> = offered.iter().map(T::to_string).collect();
    let list = list.join(", ");
    match wanted {
        Some(wanted) => (offered.iter().position(|one| *one == wanted))
            .ok_or_else(|| anyhow!("{place} has no {what} {wanted}, only {list}")),
        None if offered.len() == 1 => Ok(0),
        None => bail!(
            "{place} has {what}s {list}; choose one with --{}",
            what.to_lowercase()
        ),
    }
}
