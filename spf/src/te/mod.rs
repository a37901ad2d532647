//! BIER-TE (RFC 9262): the graph of each set, trees over it, and its protection.

mod backup_bits;
mod behind;
mod bift;
mod detour;
mod detour_planner;
mod disjoint;
mod disjoint_entries;
mod ecmp;
mod egresses;
mod entries;
mod outer_tree;
mod packets;
mod tree;
mod walk;

pub use behind::MAX_BEHIND;
pub use bift::{TeBift, TeBiftSet};
pub use detour::{BackupPath, Detour, EgressBackup, Method, Rival, Tunnel, TunnelsTo};
#[allow(deprecated)]
pub use ecmp::hash;
pub use ecmp::{ecmp_member, entropy_hash};
pub use outer_tree::{OuterBranch, OuterTree};
pub use tree::{Branch, Constraints, TreeKind, Trees};
pub use walk::Walk;

pub use crate::te_set::{TeArc, TeSet};
