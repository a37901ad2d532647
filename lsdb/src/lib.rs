//! The link-state database, and its lowering to protocol-neutral networks.

mod assume;
mod companions;
mod database;
mod facts;
mod finding;
mod instances;
mod isis;
mod lower;
mod ospf;
mod partition;
mod reach;
mod rejects;
mod rules;

#[doc(hidden)]
pub use companions::HOSTNAME_SUFFIX;
pub use database::{Arrival, Igp, LowerError, Lsdb};
pub use finding::{Finding, Rule};
#[doc(hidden)]
pub use isis::instance as isis_instance;
#[doc(hidden)]
pub use ospf::instance as ospf_instance;
pub use rules::apply_receive_rules;

use bierguard_spf::model::Network;

/// What a database or a topology file describes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Lowered {
    /// One for each unicast topology that BIER uses; exactly one if there is no BIER.
    pub networks: Vec<Network>,
    /// What is wrong with them, sorted.
    pub findings: Vec<Finding>,
}

impl Lowered {
    /// Networks as they stand: no receive rule is applied to them.
    pub fn new(networks: Vec<Network>, findings: Vec<Finding>) -> Self {
        Self { networks, findings }
    }
}

impl From<Network> for Lowered {
    /// A network that was written down, after the rules that an IGP's would have passed.
    fn from(mut network: Network) -> Self {
        Self {
            findings: apply_receive_rules(&mut network),
            networks: vec![network],
        }
    }
}
