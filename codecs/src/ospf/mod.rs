//! What OSPFv2 and OSPFv3 share: the LSA header, updates, Router Information and the BIER sub-TLVs.
//!
//! Packets and LSA bodies are in [`ospfv2`](crate::ospfv2) and [`ospfv3`](crate::ospfv3). An LSA
//! with a fault anywhere in its body is kept as `LsaBody::Malformed` and the others are still decoded.

mod bier;
mod bodies;
mod information;
mod lsa;
pub(crate) mod packet;
mod sr;
mod update;

pub use bier::*;
pub(crate) use bodies::lsa_bodies;
pub use information::*;
pub(crate) use lsa::Contents;
pub use lsa::{Lsa, LsaHeader, RawLsa};
pub use packet::{
    Acknowledgment, DescriptionFlags, LinkType, LsaKey, Request, RouterFlags, Version, instance_id,
};
pub use sr::*;
pub use update::{RawUpdate, Unread, Update};
