//! BIER and BIER-TE with local repair: inputs, the LSDB, the forwarder and its simulation.
//!
//! [`input`] reads a network from a file, or PDUs for the [`lsdb`]. [`spf`] builds each router's
//! tables, and [`forward`] turns a packet into its copies with them. [`sim`] wires those forwarders
//! together, [`verify`] tries them under every single failure, and [`verdict`] says what that
//! shows. [`check`] judges captured traffic by the same tables, and [`vectors`] makes test traffic.
//! The `daemon` feature, on by default, adds the Linux daemon.
//!
//! # Example
//!
//! Send a packet from A to C while B, on the shortest path, is down:
//!
//! ```
//! use bierguard::input::topology;
//! use bierguard::names::find_router;
//! use bierguard::sim::{Failure, Simulation};
//! use bierguard::spf::{Domain, Protection, Underlay};
//!
//! let network = topology::parse(
//!     r#"
//!     router = [{ name = "A" }, { name = "B" }, { name = "C", bfr-id = 1 }, { name = "D" }]
//!     link = [
//!         { between = ["A", "B"] },
//!         { between = ["B", "C"] },
//!         { between = ["A", "D"], cost = 2 },
//!         { between = ["D", "C"], cost = 2 },
//!     ]
//!     "#,
//! )?;
//! let underlay = Underlay::new(&network);
//! let bier = &network.sub_domains[0];
//! let domain = Domain::new(&underlay, bier, bier.bsls()[0], Protection::default());
//! let simulation = Simulation::new(domain);
//!
//! let (a, c) = (find_router(&network, "A")?, find_router(&network, "C")?);
//! let flow = simulation.flow_to(a, [c], &Default::default());
//! let failures = [Failure::parse(&underlay, "node:B")?];
//! let trace = simulation.trace(&flow, &failures);
//!
//! let path = trace.hops.iter().map(|hop| network.name(hop.adjacency.to));
//! assert!(path.eq(["D", "C"]));
//! assert!(simulation.judge(&flow, &failures, &trace).is_kept());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub use bierguard_codecs as codecs;
pub use bierguard_forward as forward;
pub use bierguard_lsdb as lsdb;
pub use bierguard_spf as spf;

pub mod bfd;
pub mod check;
pub mod companion;
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub mod daemon;
pub mod input;
pub mod joins;
pub mod names;
pub mod originate;
pub mod ping;
pub mod sim;
pub mod text;
mod udp;
pub mod vectors;
pub mod verdict;
pub mod verify;
