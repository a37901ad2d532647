//! Files to PDUs or to a network.

mod names;
pub mod topology;

pub use names::{RouterError, find_router};
