//! The integration tests, in one binary so that they link once.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bfd;
mod code_points;
mod igp;
mod isis;
mod mutation;
mod ospfv2;
mod ospfv3;
