//! BIER-TE in and out: topology files, and the three IGPs.

mod networks;
mod write;
