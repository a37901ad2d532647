//! Bytes to values and back for the protocols that carry BIER.

pub mod bier;
mod bitstring;
mod ids;
pub mod mpls;

pub use bitstring::BitString;
pub use ids::{BfrId, Bit, Bsl, InvalidBsl, Label, Si, SubDomainId};
