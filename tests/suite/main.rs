//! The integration tests, in one binary so that they link once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bfd;
mod bier;
mod captures;
mod check;
mod common;
mod companion;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod daemon;
mod decode;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod edge;
mod encode;
mod exports;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod failover;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod frr;
mod fuzz_findings;
mod graphs;
mod history;
mod inputs;
mod joins;
mod keys;
mod library_messages;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod live;
mod lsdb;
#[cfg(unix)]
mod manual;
mod mistakes;
mod mixed;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod netns;
mod networks;
mod other_inputs;
mod ping;
mod pipes;
mod printouts;
mod release;
#[cfg(unix)]
mod report;
mod roundtrip;
mod te;
mod te_input;
mod text_files;
mod topology_file;
mod ttl;
mod validate;
mod verdict;
mod verify;
#[cfg(all(feature = "daemon", target_os = "linux"))]
mod watch;
