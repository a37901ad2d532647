//! Failure detection in real daemons, and traffic through real failures.

mod bfdd;
mod detection;
mod drafts;
mod lab;
mod site;
