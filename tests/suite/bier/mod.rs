//! BIER tables, backups and forwarding.

mod backups;
mod cases;
mod figures;
mod forwarder;
mod promise;
