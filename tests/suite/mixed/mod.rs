//! Networks in which only some routers are bierguard.

mod agreement;
mod edge_recordings;
mod plain;
mod recorded;
mod reports;
