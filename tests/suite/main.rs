//! The integration tests, in one binary so that they link once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code)]
mod bier;
mod captures;
mod common;
mod decode;
mod encode;
mod exports;
mod graphs;
mod lsdb;
mod networks;
mod roundtrip;
mod te;
mod te_input;
mod topology_file;
mod verify;
