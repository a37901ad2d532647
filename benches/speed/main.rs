//! The forwarder, SPF, backups and the readers of inputs, each beside its baseline.
//!
//! `cargo bench --bench speed` runs all and ends with the ratios; `-- forward`, `-- routing`,
//! `-- capture` or `-- printout` picks a part. `-- sizes` gives time and memory for larger captures
//! instead.

mod capture;
#[path = "../common/mod.rs"]
mod common;
mod forward;
mod printout;
mod ratios;
mod routing;

fn main() -> anyhow::Result<()> {
    if std::env::args().any(|argument| argument == "sizes") {
        return capture::print_sizes();
    }
    let mut ratios = ratios::Ratios::from_args();
    forward::run(&mut ratios)?;
    routing::run(&mut ratios)?;
    capture::run(&mut ratios)?;
    printout::run(&mut ratios);
    ratios.print();
    Ok(())
}
