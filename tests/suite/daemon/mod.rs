//! Real daemons: on loopback without privileges, and in network namespaces as root.

mod config;
mod forwarding;
pub mod harness;
mod operating;
mod ports;
