//! The arguments that say which network to read.

mod capabilities;
pub mod messages;
mod select;

use anyhow::{Context, bail};
use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::input::{Content, LoadError, LoadOptions, Loader, Warning};
use bierguard::lsdb::{Igp, Topologies};
use bierguard::spf::model::Network;

use self::capabilities::Capabilities;
use self::select::warn_of_findings;
use super::files::{Files, Opened};

/// A network to read. Commands flatten this into their own arguments.
#[derive(clap::Args)]
pub struct InputArgs {
    #[command(flatten)]
    pub files: Files,
    /// Treat every router as a BFR: what if this network ran BIER?
    #[arg(long, help_heading = "Input")]
    assume_bier: bool,
    /// Read these sub-domains, or all, as BIER-TE even if no link has a bit
    #[arg(long, value_name = "N,N,...", num_args = 0..=1, require_equals = true, value_delimiter = ',', help_heading = "Input")]
    te: Option<Vec<u8>>,
    /// The IGP, if the inputs hold several
    #[arg(long, help_heading = "Input")]
    pub igp: Option<Igp>,
    /// The instance or VRF of the IGP, if the inputs hold several
    #[arg(long, value_name = "N", help_heading = "Input")]
    instance: Option<u16>,
    /// Read only the frames of these VLANs; 0 stands for no tag
    #[arg(long, value_name = "N,N,...", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(..4096), help_heading = "Input")]
    vlan: Vec<u16>,
    /// Take the database as of this frame, counted from 1
    #[arg(long, value_name = "N", help_heading = "Input")]
    until_frame: Option<u64>,
    /// Take the database as of this many seconds after the first frame
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds, help_heading = "Input")]
    until_time: Option<f64>,
    /// The sub-domain, if there are several
    #[arg(long, value_name = "N", help_heading = "Input")]
    pub sub_domain: Option<u8>,
    /// The edge attribute of a graph that holds the cost, or `hops` [default: dist, weight, cost or metric]
    #[arg(long, value_name = "ATTRIBUTE", help_heading = "Input")]
    cost: Option<String>,
    /// The BitString length, if there are several; for a graph, the one to use
    #[arg(long, value_name = "BITS", value_parser = parse_bsl, help_heading = "Input")]
    pub bsl: Option<Bsl>,
    #[command(flatten)]
    pub capabilities: Capabilities,
}

fn parse_seconds(text: &str) -> anyhow::Result<f64> {
    let seconds = text.trim_end_matches('s').parse().ok();
    seconds
        .filter(|&seconds| seconds >= 0.0)
        .context("expected seconds since the first frame, such as 12.5")
}

fn parse_bsl(text: &str) -> anyhow::Result<Bsl> {
    Ok(text.parse::<u32>()?.try_into()?)
}

impl InputArgs {
    /// Everything in the input.
    pub fn load(&self) -> anyhow::Result<Topologies> {
        self.load_with(self.bsl)
    }

    fn load_with(&self, graph_bsl: Option<Bsl>) -> anyhow::Result<Topologies> {
        self.finish(self.read(self.files.open()?, graph_bsl)?)
    }

    /// A loader that reads as the options say.
    pub fn loader(&self, warn: &'static dyn Fn(Warning)) -> anyhow::Result<Loader<'static>> {
        let mut options = LoadOptions::default();
        options.code_points = self.files.code_points()?;
        options.igp = self.igp;
        options.instance = self.instance;
        options.vlans.extend(&self.vlan);
        options.te = (0..=u8::MAX)
            .map(SubDomainId)
            .filter(|&id| self.is_te(id))
            .collect();
        options.until_frame = self.until_frame;
        options.until_time = self.until_time;
        options.graph.cost.clone_from(&self.cost);
        Ok(Loader::new(options, warn))
    }

    /// The networks that a loader has read, with errors in the command line's words.
    pub fn networks(&self, loader: Loader) -> anyhow::Result<Topologies> {
        loader.finish().map_err(|error| match error {
            LoadError::NoRouters { .. } if self.files.have_keys() => {
                messages::load_error(error).context("counting only what --keys accepts")
            }
            _ => messages::load_error(error),
        })
    }

    /// The one network to advertise, less the sub-domains and BSLs that the options rule out.
    ///
    /// Here `--igp` names the output, so it chooses among the input's IGPs only if it has to.
    pub fn load_to_advertise(
        &self,
        inputs: impl Iterator<Item = Opened>,
    ) -> anyhow::Result<Network> {
        let mut loader = self.read(inputs, self.bsl)?;
        if self.igp.is_some() && !loader.has_several_igps() {
            loader.options.igp = None;
        }
        let topologies = self.finish(loader)?;
        warn_of_findings(&topologies);
        let mut networks = topologies.networks;
        if self.sub_domain.is_some() || self.bsl.is_some() {
            networks.retain_mut(|network| self.narrow(network));
        }
        match networks.len() {
            0 => bail!("no sub-domain of the input fits --sub-domain and --bsl"),
            1 => Ok(networks.remove(0)),
            _ => bail!("the sub-domains run on different topologies; choose one with --sub-domain"),
        }
    }

    /// Whether any option is given that means something only for a whole network.
    pub fn has_network_options(&self) -> bool {
        self.changes_the_topology()
            || self.capabilities.are_given()
            || self.sub_domain.is_some()
            || self.bsl.is_some()
    }

    /// Whether any option is given that changes which routers, links and BFRs the files stand for.
    pub fn changes_the_topology(&self) -> bool {
        self.assume_bier
            || self.te.is_some()
            || self.cost.is_some()
            || self.igp.is_some()
            || self.instance.is_some()
            || !self.vlan.is_empty()
    }

    /// Keeps what `--sub-domain` and `--bsl` name. False if that is nothing.
    fn narrow(&self, network: &mut Network) -> bool {
        network.sub_domains.retain_mut(|sub_domain| {
            for bfr in &mut sub_domain.bfrs {
                (bfr.encapsulations).retain(|e| self.bsl.is_none_or(|bsl| bsl == e.bsl));
            }
            sub_domain.bfrs.retain(|bfr| !bfr.encapsulations.is_empty());
            sub_domain.normalize();
            !sub_domain.bfrs.is_empty() && self.sub_domain.is_none_or(|id| id == sub_domain.id.0)
        });
        !network.sub_domains.is_empty()
    }

    fn is_te(&self, id: SubDomainId) -> bool {
        self.te
            .as_ref()
            .is_some_and(|ids| ids.is_empty() || ids.contains(&id.0))
    }

    fn read(
        &self,
        inputs: impl Iterator<Item = Opened>,
        graph_bsl: Option<Bsl>,
    ) -> anyhow::Result<Loader<'static>> {
        let mut loader = self.loader(&messages::warn)?;
        loader.options.graph.bsl = graph_bsl.unwrap_or_default();
        let is_as_of = self.until_frame.is_some() || self.until_time.is_some();
        for input in inputs {
            let (name, content) = input?;
            if is_as_of && !matches!(content, Content::Capture(_) | Content::Lines(_)) {
                bail!("--until-frame and --until-time are for captures, and {name} has no packets");
            }
            if !self.vlan.is_empty() && !matches!(content, Content::Capture(_)) {
                bail!("--vlan is for captures, and {name} has no VLAN tags");
            }
            if self.cost.is_some() && !matches!(content, Content::Graph(_)) {
                bail!("--cost is for graphs, and {name} has costs of its own");
            }
            loader.add(&name, content, !self.files.are_several())?;
        }
        Ok(loader)
    }

    fn finish(&self, loader: Loader) -> anyhow::Result<Topologies> {
        let mut topologies = self.networks(loader)?;
        self.adjust(&mut topologies)?;
        Ok(topologies)
    }

    /// The networks of files that are open already.
    pub fn load_opened(
        &self,
        files: Vec<(String, Content<'static>)>,
    ) -> anyhow::Result<Topologies> {
        let mut loader = self.loader(&messages::warn)?;
        loader.options.graph.bsl = self.bsl.unwrap_or_default();
        let is_only = files.len() == 1;
        for (name, content) in files {
            loader.add(&name, content, is_only)?;
        }
        self.finish(loader)
    }

    /// Checks `--te`, and applies the options that change a network.
    pub fn adjust(&self, topologies: &mut Topologies) -> anyhow::Result<()> {
        for &id in self.te.iter().flatten() {
            let mut all = topologies.networks.iter().flat_map(|n| &n.sub_domains);
            if all.all(|sub_domain| sub_domain.id.0 != id) {
                bail!("--te names sub-domain {id}, which the input does not have");
            }
        }
        if self.assume_bier {
            topologies.assume_bier(self.bsl);
        }
        for network in &mut topologies.networks {
            self.capabilities.apply(network)?;
        }
        topologies.recheck_repairing();
        Ok(())
    }
}
