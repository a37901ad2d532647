//! The arguments that say which network to read.

mod select;

use anyhow::{Context, bail};
use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::input::capture::Frame;
use bierguard::input::{Content, graph};
use bierguard::lsdb::{Igp, LowerError, Lowered, Lsdb};
use bierguard::spf::model::{Mode, Network};

use self::select::warn_of_findings;
use super::files::{self, Files, Opened};
use super::output::warn;
use super::reading::Reading;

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
    /// The IGP, if the captures hold several
    #[arg(long, help_heading = "Input")]
    pub igp: Option<Igp>,
    /// The instance of the IGP, if the captures hold several
    #[arg(long, value_name = "N", help_heading = "Input")]
    instance: Option<u16>,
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
    pub fn load(&self) -> anyhow::Result<Lowered> {
        self.load_with(self.bsl)
    }

    fn load_with(&self, graph_bsl: Option<Bsl>) -> anyhow::Result<Lowered> {
        self.load_from(self.files.open()?, graph_bsl, |lsdb| self.lower(lsdb))
    }

    /// An empty database that reads as the options say.
    pub fn reading(&self) -> anyhow::Result<Reading> {
        let mut lsdb = Lsdb::new(self.files.code_points()?);
        lsdb.assume_te((0..=u8::MAX).map(SubDomainId).filter(|&id| self.is_te(id)));
        Ok(Reading::new(lsdb))
    }

    /// Visits the frames of a file that count, each with its seconds since the first.
    pub fn each_frame(
        &self,
        name: &str,
        content: Content<'_>,
        mut visit: impl FnMut(&Frame, f64) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut first = None;
        files::each_frame(name, content, |frame| {
            let since = frame.time.saturating_sub(*first.get_or_insert(frame.time));
            let seconds = since.as_nanos() as f64 / 1e9;
            if self.until_frame.is_some_and(|last| frame.number > last)
                || self.until_time.is_some_and(|last| seconds > last)
            {
                return Ok(());
            }
            visit(&frame, seconds)
        })
    }

    /// What the chosen database describes.
    pub fn lower(&self, lsdb: &Lsdb) -> Result<Lowered, LowerError> {
        lsdb.lower(self.igp, self.instance)
    }

    /// See [`Reading::finish`].
    pub fn finish(
        &self,
        reading: &Reading,
        lowered: Result<Lowered, LowerError>,
    ) -> anyhow::Result<Lowered> {
        let is_all_refused = self.files.have_keys() && matches!(lowered, Err(LowerError::Empty(_)));
        let lowered = reading.finish(lowered, self.igp, self.instance);
        if is_all_refused {
            return lowered.context("counting only what --keys accepts");
        }
        lowered
    }

    /// The one network to advertise, less the sub-domains and BSLs that the options rule out.
    ///
    /// Here `--igp` names the output, so it chooses among the input's IGPs only if it has to.
    pub fn load_to_advertise(
        &self,
        inputs: impl Iterator<Item = Opened>,
    ) -> anyhow::Result<Network> {
        let lowered = self.load_from(inputs, self.bsl, |lsdb| {
            match lsdb.lower(None, self.instance) {
                Err(LowerError::Ambiguous(_)) => lsdb.lower(self.igp, self.instance),
                one => one,
            }
        })?;
        warn_of_findings(&lowered);
        let mut networks = lowered.networks;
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
    pub fn concern_a_network(&self) -> bool {
        self.shape_the_network() || self.sub_domain.is_some() || self.bsl.is_some()
    }

    /// Whether any option is given that changes which network the files stand for.
    pub fn shape_the_network(&self) -> bool {
        self.assume_bier
            || self.te.is_some()
            || self.cost.is_some()
            || self.igp.is_some()
            || self.instance.is_some()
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

    fn load_from(
        &self,
        inputs: impl Iterator<Item = Opened>,
        graph_bsl: Option<Bsl>,
        lower: impl FnOnce(&Lsdb) -> Result<Lowered, LowerError>,
    ) -> anyhow::Result<Lowered> {
        let (mut reading, mut written) = (self.reading()?, None);
        let is_as_of = self.until_frame.is_some() || self.until_time.is_some();
        for input in inputs {
            match input? {
                (name, Content::Graph(_) | Content::Topology(_)) if is_as_of => {
                    bail!(
                        "--until-frame and --until-time are for captures, and {name} has no packets"
                    );
                }
                (name, Content::Graph(graph)) if !self.files.are_several() => {
                    let mut options = graph::Options::default();
                    options.cost.clone_from(&self.cost);
                    options.bsl = graph_bsl.unwrap_or_default();
                    let (network, warnings) = graph.lower(&options).context(name)?;
                    warnings.into_iter().for_each(warn);
                    written = Some(network);
                }
                (name, content) if self.cost.is_some() && !matches!(content, Content::Graph(_)) => {
                    bail!("--cost is for graphs, and {name} has costs of its own");
                }
                (_, Content::Topology(network)) if !self.files.are_several() => {
                    written = Some(network);
                }
                (name, content) => self.each_frame(&name, content, |frame, _| {
                    reading.take(&name, frame);
                    Ok(())
                })?,
            }
        }
        let mut lowered = match written {
            Some(mut network) => {
                for sub_domain in network
                    .sub_domains
                    .iter_mut()
                    .filter(|sd| self.is_te(sd.id))
                {
                    sub_domain.mode = Mode::Te;
                }
                network.into()
            }
            None => self.finish(&reading, lower(&reading.lsdb))?,
        };
        for &id in self.te.iter().flatten() {
            let mut all = lowered.networks.iter().flat_map(|n| &n.sub_domains);
            if all.all(|sub_domain| sub_domain.id.0 != id) {
                bail!("--te names sub-domain {id}, which the input does not have");
            }
        }
        if self.assume_bier {
            lowered.assume_bier(self.bsl);
        }
        Ok(lowered)
    }
}
