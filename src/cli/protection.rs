//! The arguments that choose how backups are computed.

use anyhow::bail;
use bierguard::lsdb::Topologies;
use bierguard::names::find_router;
use bierguard::spf::model::{Mode, Network, RouterIx};
use bierguard::spf::{Domain, LfaKinds, Procedure, Protection, ProtectionType, Strategy, Underlay};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use super::input::InputArgs;

#[derive(clap::Args)]
#[command(next_help_heading = "Protection")]
pub struct ProtectionArgs {
    /// Repair through loop-free alternates (BIER-TE: in the BitString), or through tunnels
    #[arg(long, default_value = "lfa", value_parser = one_of::<Strategy>(["lfa", "tunnel"]))]
    strategy: Strategy,
    /// Survive a dead neighbour, or only a dead link
    #[arg(long, default_value = "node", value_parser = one_of::<ProtectionType>(["node", "link"]))]
    protect: ProtectionType,
    /// The alternates to use: all three kinds, normal and remote ones, or only normal ones
    #[arg(long, default_value = "ti", value_parser = one_of::<LfaKinds>(["ti", "remote", "normal"]))]
    lfa: LfaKinds,
    /// Keep the delivery promise, or do what the drafts say
    #[arg(long, default_value = "exact", value_parser = one_of::<Procedure>(["exact", "draft"]))]
    procedure: Procedure,
    /// Prefer alternates that serve several BFERs with one copy, over shorter paths
    #[arg(long)]
    share_copies: bool,
    /// Give each alternate, next hop and last leg a copy of its own: shorter paths, and more copies
    #[arg(long)]
    separate_copies: bool,
}

/// A parser for the values of a library enum, under the names that serde gives them.
pub fn one_of<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    names: impl Into<PossibleValuesParser>,
) -> impl TypedValueParser<Value = T> {
    names.into().try_map(|name| {
        T::deserialize::<value::StringDeserializer<value::Error>>(name.into_deserializer())
    })
}

impl ProtectionArgs {
    pub fn protection(&self) -> Protection {
        let mut protection = Protection::default();
        protection.strategy = self.strategy;
        protection.level = self.protect;
        protection.lfa = self.lfa;
        protection.procedure = self.procedure;
        protection.share_copies = self.share_copies;
        protection.separate_copies = self.separate_copies;
        protection
    }
}

/// Calls `work` with the sub-domain that the arguments select.
pub fn with_domain<T>(
    input: &InputArgs,
    protection: Protection,
    work: impl FnOnce(Domain) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    with_domain_and_input(input, protection, |domain, _| work(domain))
}

/// The same, with the findings and gaps of the input, which a verdict needs.
pub fn with_domain_and_input<T>(
    input: &InputArgs,
    protection: Protection,
    work: impl FnOnce(Domain, &Topologies) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let (network, id, bsl, rest) = input.select()?;
    let Some(sub_domain) = network
        .sub_domains
        .iter()
        .find(|sub_domain| sub_domain.id == id)
    else {
        bail!("the input has no sub-domain {id}");
    };
    let underlay = Underlay::new(&network);
    work(Domain::new(&underlay, sub_domain, bsl, protection), &rest)
}

/// Refuses a BIER-TE sub-domain in which no packet can leave its ingress.
pub fn ensure_link_bits(domain: &Domain) -> anyhow::Result<()> {
    let sub_domain = domain.sub_domain();
    if sub_domain.mode == Mode::Te
        && sub_domain.bfrs.len() > 1
        && domain.te_sets().iter().all(|set| set.arcs().is_empty())
    {
        bail!(
            "no link has a bit in BIER-TE sub-domain {}; `bierguard plan` assigns them",
            sub_domain.id
        );
    }
    Ok(())
}

/// The router of this name, which must be a BFR.
pub fn find_bfr(domain: &Domain, name: &str) -> anyhow::Result<RouterIx> {
    let network: &Network = domain.underlay().network();
    let router = find_router(network, name)?;
    if domain.bfr(router).is_none() {
        bail!(
            "{} is no BFR in sub-domain {} at BSL {}",
            network.name(router),
            domain.sub_domain().id,
            domain.bsl()
        );
    }
    Ok(router)
}
