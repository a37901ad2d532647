//! The daemon: sockets, timers and threads around the forwarder.

pub mod config;
mod liveness;

pub use config::Config;
pub use liveness::{Cause, Liveness, Silence};
