//! BIER-TE in and out: topology files, and the three IGPs.

mod carriers;
mod findings;
mod igp;
pub mod networks;
mod write;
