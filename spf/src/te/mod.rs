//! BIER-TE (RFC 9262): the graph of each set, trees over it, and its protection.

mod bift;
mod detour;
mod detour_planner;
mod disjoint;
mod ecmp;
mod entries;
mod suspects;
mod tree;
mod walk;

pub use bift::{TeBift, TeBiftSet};
pub use detour::{BackupPath, Detour, EgressBackup, Method, Tunnel, TunnelsTo};
#[allow(deprecated)]
pub use ecmp::hash;
pub use ecmp::{ecmp_member, entropy_hash};
pub use suspects::MAX_BEHIND;
pub use tree::{Branch, Constraints, TreeKind, Trees};
pub use walk::Walk;

pub use crate::te_set::{TeArc, TeSet};
