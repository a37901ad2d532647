//! From a protocol-neutral network to paths, tables and backups.

pub mod model;
