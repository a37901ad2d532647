//! Bytes to values and back for the protocols that carry BIER.

mod ids;

pub use ids::{BfrId, Bit, Bsl, InvalidBsl, Label, Si, SubDomainId};
