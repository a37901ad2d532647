//! The protocol-neutral description of a network. Every input is converted to it.
//!
//! It is plain data with public fields. After building or changing one in code, call
//! [`Network::validate`]: the rest of the crate may panic on an index that is out of range.

mod bier;
mod index;
mod multipoint;
mod network;
mod te;
mod underlay;
mod validate;

pub use bier::{Bfr, Encapsulation, EncapsulationKind, Mode, SubDomain};
pub use index::{AreaIx, Cost, LinkIx, RouterIx};
pub use network::{AdjacencySid, LabelRange, Link, Network, PrefixSid, Repairing, Router};
pub use te::{Demand, Forward, Subset, SubsetIngress, Target, TeAction, TeAdjacency};
pub use underlay::{Advert, Area, Attachment, Circuit, Member, VirtualLink};
pub use validate::{NetworkElement, NetworkError, NetworkErrorKind};
