//! Networks in which only some routers are bierguard.

mod agreement;
mod plain;
mod recorded;
mod reports;
