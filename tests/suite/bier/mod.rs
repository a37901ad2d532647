//! BIER tables, backups and forwarding.

mod backups;
pub mod cases;
mod figures;
mod forwarder;
mod promise;
