//! Real daemons: on loopback without privileges, and in network namespaces as root.

mod config;
mod faults;
mod forwarding;
pub mod harness;
mod interfaces;
mod joins;
mod marking;
mod operating;
mod ping;
mod ports;
mod service;
