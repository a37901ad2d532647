//! Files to PDUs or to a network.

pub mod capture;
mod names;
pub mod topology;

pub use names::{RouterError, find_router};
