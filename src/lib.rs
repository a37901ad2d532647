//! BIER and BIER-TE with local repair: inputs, the LSDB, the forwarder and its simulation.

pub use bierguard_codecs as codecs;
pub use bierguard_spf as spf;

pub mod bfd;
pub mod companion;
#[cfg(all(feature = "daemon", target_os = "linux"))]
pub mod daemon;
pub mod forward;
pub mod input;
pub mod lsdb;
pub mod originate;
pub mod sim;
pub mod verify;
