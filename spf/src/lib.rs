//! From a protocol-neutral network to paths, tables and backups.
//!
//! A [`Network`](model::Network) gives an [`Underlay`] of unicast routes. A [`Domain`] on top of it
//! builds each router's [`Birt`] and [`Bift`].

mod bift;
mod birt;
mod cuts;
mod domain;
mod frr;
mod graph;
mod labels;
pub mod model;
mod options;
pub mod plan;
pub mod te;
mod underlay;

pub use bift::{Bift, BiftEntry, BiftRow, BiftSet};
pub use birt::Birt;
pub use domain::{Domain, EgressPair};
pub use frr::{Action, Backup, Gap, Hop, HopIx, NextHop, Via};
pub use graph::Adjacency;
pub use labels::{ContextIx, LabelPlan, Segment};
pub use options::{Level, LfaKinds, Procedure, Protection, Strategy};
pub use underlay::Underlay;
