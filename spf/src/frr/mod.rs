//! Backups for destination-based forwarding (draft-ietf-bier-frr-05).
//!
//! BIER uses them towards BFERs, and label switching towards the ends of tunnels.

mod alternates;
mod planner;
mod route;
mod spaces;
mod viewpoint;

pub(crate) use planner::{Backups, protect};
pub(crate) use route::Hops;
pub use route::{Action, Backup, Gap, Hop, HopIx, NextHop, Via};
pub(crate) use viewpoint::Viewpoint;
