//! The arguments that say what to read, and which part of it is meant.

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::input::topology;
use bierguard::lsdb::Lowered;
use bierguard::spf::model::Network;

use super::output::warn;

/// A network to read. Commands flatten this into their own arguments.
#[derive(clap::Args)]
pub struct InputArgs {
    /// A topology file, or captures to merge; `-` is standard input
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Treat every router as a BFR: what if this network ran BIER?
    #[arg(long, help_heading = "Input")]
    assume_bier: bool,
    /// The sub-domain, if there are several
    #[arg(long, value_name = "N", help_heading = "Input")]
    pub sub_domain: Option<u8>,
    /// The BitString length, if there are several
    #[arg(long, value_name = "BITS", value_parser = parse_bsl, help_heading = "Input")]
    pub bsl: Option<Bsl>,
}

fn parse_bsl(text: &str) -> anyhow::Result<Bsl> {
    Ok(text.parse::<u32>()?.try_into()?)
}

impl InputArgs {
    /// Everything in the input.
    pub fn load(&self) -> anyhow::Result<Lowered> {
        let path = &self.inputs[0];
        let text = match path.to_str() {
            Some("-") => std::io::read_to_string(std::io::stdin()),
            _ => std::fs::read_to_string(path),
        };
        let name = || path.display().to_string();
        let network = topology::parse(&text.with_context(name)?).with_context(name)?;
        Ok(Lowered {
            networks: vec![network],
            ..Lowered::default()
        })
    }

    /// The one sub-domain and BSL that are meant, with their network. Warns if there are findings.
    pub fn select(&self) -> anyhow::Result<(Network, SubDomainId, Bsl)> {
        let mut lowered = self.load()?;
        match &lowered.findings[..] {
            [] => {}
            [only] => warn(only),
            all => warn(format_args!(
                "the input has {} findings; `bierguard lsdb` lists them",
                all.len()
            )),
        }

        let mut offered = Vec::new();
        for (index, network) in lowered.networks.iter().enumerate() {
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
        Ok((lowered.networks.swap_remove(*index), *id, bsl))
    }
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
