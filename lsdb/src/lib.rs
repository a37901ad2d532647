//! A link-state database for IS-IS, OSPFv2 and OSPFv3 that yields BIER networks and their faults.
//!
//! An [`Lsdb`] takes PDUs as bytes, in any order, and keeps the newest instance of each LSP or LSA.
//! [`Lsdb::lower`] turns them into protocol-neutral networks, from which `bierguard-spf` computes
//! tables. This step is called lowering. It applies the two-way check and BIER's receive rules, and
//! reports whatever a router would ignore as a [`Finding`]. Nothing here does I/O or reads a clock.
//!
//! # Example
//!
//! Routers A and B list each other. A also lists a third router, whose LSP has not arrived:
//!
//! ```
//! use bierguard_codecs::CodePoints;
//! use bierguard_codecs::isis::{Lsp, Neighbor, Tlv};
//! use bierguard_lsdb::{Arrival, Lsdb, Rule};
//!
//! let points = CodePoints::default();
//! let mut lsdb = Lsdb::new(points);
//! for (name, system, neighbors) in [("A", 1, vec![2, 3]), ("B", 2, vec![1])] {
//!     let mut links = Vec::new();
//!     for neighbor in neighbors {
//!         let id = format!("0000.0000.000{neighbor}.00").parse()?;
//!         links.push(Neighbor { id, metric: 10, ..Default::default() });
//!     }
//!     let lsp = Lsp {
//!         id: format!("0000.0000.000{system}.00-00").parse()?,
//!         sequence: 1,
//!         lifetime: 1200,
//!         tlvs: vec![Tlv::Hostname(name.into()), Tlv::ExtendedIsReach(links)],
//!         ..Default::default()
//!     };
//!     // These bytes would come from a capture or an adjacency.
//!     lsdb.insert_isis(&lsp.encode(&points)?, Arrival::default())?;
//! }
//!
//! let topologies = lsdb.lower(None, None)?;
//! let network = &topologies.networks[0];
//! assert!(network.routers.iter().map(|router| &router.name).eq(["A", "B"]));
//! assert_eq!(network.links.len(), 1);
//! assert_eq!(topologies.findings[0].rule, Rule::MissingRouter);
//! assert_eq!(topologies.findings[0].router, "0000.0000.0003");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod advertisements;
mod assume;
mod companions;
mod components;
mod database;
mod edge_routers;
mod finding;
mod instances;
mod interfaces;
mod isis;
mod lower;
mod ospf;
mod reach;
mod rejects;
mod repeats;
mod rules;
mod setting;
mod surroundings;

pub use companions::{COMPANION_HOSTNAME_SUFFIX, COMPANION_PREFIX_METRIC};
pub use database::{Arrival, Igp, LowerError, Lsdb};
pub use finding::{Finding, Rule};
pub use rules::apply_receive_rules;
pub use setting::{Setting, Spelling};
pub use surroundings::Surroundings;

use bierguard_spf::model::Network;

/// The networks that a database or a topology file describes, and what is misconfigured in them.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Topologies {
    /// One for each unicast topology that BIER uses; exactly one if there is no BIER.
    pub networks: Vec<Network>,
    /// What is wrong with them, sorted.
    pub findings: Vec<Finding>,
    /// The names of the LSPs and LSAs that routers list, but that a capture lacks.
    pub missing: Vec<String>,
    /// The captures that could be read only in part.
    pub damaged: Vec<String>,
    /// What a router's printed database holds or lacks that could not be read, each as a sentence.
    pub unread: Vec<String>,
    /// What had to be assumed because a router's printed database does not show it.
    pub assumed: Vec<String>,
    /// Routers were made BFRs although the input does not show that they are.
    pub is_bier_assumed: bool,
    /// What lies around the router of [`Lsdb::view_from`]; empty without one.
    pub surroundings: Surroundings,
    /// The [`Rule::NotLeaked`] findings that hold once every router is a BFR.
    leaks_if_assumed: Option<Vec<Finding>>,
}

impl Topologies {
    /// Networks as they stand: no receive rule is applied to them.
    pub fn new(networks: Vec<Network>, findings: Vec<Finding>) -> Self {
        Self {
            networks,
            findings,
            ..Self::default()
        }
    }

    /// Brings the findings up to date after a change of who repairs, as by
    /// [`Network::set_repairing`].
    pub fn recheck_repairing(&mut self) {
        self.findings.retain(|f| f.rule != Rule::UnseenCompanion);
        for network in &self.networks {
            rules::check_companions(network, &mut self.findings);
        }
        self.findings.sort();
        self.findings.dedup();
    }
}

impl From<Network> for Topologies {
    /// Applies the receive rules to a network from a topology file or graph, as to one from an IGP.
    fn from(mut network: Network) -> Self {
        let findings = apply_receive_rules(&mut network);
        Self::new(vec![network], findings)
    }
}

/// The name in the first release.
#[deprecated(note = "renamed to `Topologies`")]
pub type Lowered = Topologies;
