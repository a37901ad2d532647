//! Next hops and backups for destination-based forwarding (draft-ietf-bier-frr-05).
//!
//! BIER uses them towards BFERs, and label switching towards the ends of tunnels.

mod alternates;
mod bfrs;
mod planner;
mod primaries;
mod route;
mod spaces;
mod steering;
mod viewpoint;

pub(crate) use bfrs::Bfrs;
pub(crate) use planner::{Backups, protect};
pub(crate) use primaries::Primaries;
pub use route::{
    Action, Backup, Gap, Hop, HopIx, Leg, MAX_OUTER_HEADERS, NextHop, SegmentList, Via,
};
pub(crate) use route::{Course, Hops};
pub(crate) use viewpoint::Viewpoint;
