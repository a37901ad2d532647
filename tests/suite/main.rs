//! The integration tests, in one binary so that they link once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[allow(dead_code)]
mod common;
mod lsdb;
mod roundtrip;
mod topology_file;
mod captures;
mod decode;
mod encode;
