//! The one description of a network that every input is lowered to.
//!
//! It is plain data. Whoever builds it keeps every index in range.

mod bier;
mod index;
mod network;
mod te;
mod underlay;

pub use bier::{Bfr, Encapsulation, EncapsulationKind, Mode, SubDomain};
pub use index::{AreaIx, Cost, LinkIx, RouterIx};
pub use network::{AdjacencySid, LabelRange, Link, Network, PrefixSid, Router};
pub use te::{Demand, Forward, Subset, SubsetIngress, Target, TeAction, TeAdjacency};
pub use underlay::{Advert, Area, Attachment, Member, VirtualLink};
