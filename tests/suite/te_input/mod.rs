//! BIER-TE in and out: topology files, and the three IGPs.

mod carriers;
mod findings;
mod igp;
mod networks;
mod write;
