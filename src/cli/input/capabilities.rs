//! What the routers can do, where the input does not show it.

use std::collections::HashSet;

use anyhow::Context;
use bierguard::names::find_router;
use bierguard::spf::model::{Network, RouterIx};

#[derive(clap::Args)]
pub struct Capabilities {
    /// The routers that run bierguard; any other is a plain BIER router [default: those that the input shows, or else all]
    #[arg(
        long,
        value_name = "all|none|R,R,...",
        value_delimiter = ',',
        help_heading = "Input"
    )]
    repairing: Option<Vec<String>>,
    /// The most labels that a router can impose, the BIER label included, if it advertises no MSD
    #[arg(long, value_name = "N", help_heading = "Input")]
    pub max_labels: Option<u8>,
}

impl Capabilities {
    pub fn are_given(&self) -> bool {
        self.repairing.is_some() || self.max_labels.is_some()
    }

    pub fn apply(&self, network: &mut Network) -> anyhow::Result<()> {
        for router in &mut network.routers {
            router.max_labels = router.max_labels.or(self.max_labels);
        }
        match self.repairing.as_deref() {
            None => {}
            Some([word]) if word == "all" => network.set_repairing(|_| true),
            Some([word]) if word == "none" => network.set_repairing(|_| false),
            Some(names) => {
                let named = names.iter().map(|name| find_router(network, name));
                let named: HashSet<RouterIx> = named
                    .collect::<Result<_, _>>()
                    .context("--repairing takes all, none or routers")?;
                network.set_repairing(|router| named.contains(&router));
            }
        }
        Ok(())
    }
}
