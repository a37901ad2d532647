//! The forwarder, SPF, backups, the readers of inputs and `check`, each beside its baseline.
//!
//! `cargo bench --bench speed` runs all and ends with the ratios; `-- forward`, `-- routing`,
//! `-- capture`, `-- printout` or `-- check` picks a part. `-- sizes` gives time and memory for
//! larger captures instead.

mod capture;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod forward;
mod printout;
mod ratios;
mod routing;

fn main() -> anyhow::Result<()> {
    if std::env::args().any(|argument| argument == "sizes") {
        return capture::print_sizes().and_then(|()| check::print_sizes());
    }
    let mut ratios = ratios::Ratios::from_args();
    forward::run(&mut ratios)?;
    routing::run(&mut ratios)?;
    capture::run(&mut ratios)?;
    printout::run(&mut ratios);
    check::run(&mut ratios)?;
    ratios.print();
    Ok(())
}
