//! The integration tests, in one binary so that they link once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod captures;
mod common;
mod decode;
mod encode;
mod lsdb;
mod roundtrip;
mod topology_file;
