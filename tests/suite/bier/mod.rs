//! BIER tables, backups and forwarding.

mod backups;
pub mod cases;
pub mod copies;
mod cut_off;
mod figures;
mod forwarder;
mod labels;
mod nested;
mod plain_routers;
mod promise;
mod recorded_repair;
mod udp_tunnels;
