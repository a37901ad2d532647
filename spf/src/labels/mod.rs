//! The MPLS labels that tunnels and explicit paths are made of.

mod export;
mod paths;
mod plan;
mod slots;
mod space;

pub use export::with_derived_labels;
pub(crate) use paths::{is_only_shortest, waypoints};
pub use plan::{ContextIx, LabelPlan, Segment};
