//! The forwarder, SPF, backups and the capture reader, each beside its baseline.
//!
//! `cargo bench --bench speed` runs all and ends with the ratios; `-- forward`, `-- routing` or
//! `-- capture` picks a part.

mod capture;
#[path = "../common/mod.rs"]
mod common;
mod forward;
mod ratios;
mod routing;

fn main() -> anyhow::Result<()> {
    let mut ratios = ratios::Ratios::from_args();
    forward::run(&mut ratios)?;
    routing::run(&mut ratios)?;
    capture::run(&mut ratios)?;
    ratios.print();
    Ok(())
}
