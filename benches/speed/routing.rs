//! One SPF, and one router's BIFT with all its backups, against petgraph's Dijkstra.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::hint::black_box;
use std::time::{Duration, Instant};

use bierguard::spf::model::{Network, RouterIx};
use bierguard::spf::{Domain, Protection, Underlay};

use crate::common::{dijkstra, petgraph_of};
use crate::ratios::{Ratios, Work, repeat};

/// A ring with random chords, of mean degree 6, and costs from 1 to 100.
fn network(routers: usize) -> anyhow::Result<Network> {
    let mut rng = fastrand::Rng::with_seed(1);
    let ordered = |a: usize, b: usize| (a.min(b), a.max(b));
    let mut links = BTreeSet::from_iter((0..routers).map(|n| ordered(n, (n + 1) % routers)));
    while links.len() < 3 * routers {
        let (a, b) = (rng.usize(..routers), rng.usize(..routers));
        links.extend((a != b).then(|| ordered(a, b)));
    }
    let mut text = String::new();
    for n in 0..routers {
        writeln!(text, "[[router]]\nname = '{n}'")?;
        // There are fewer BFR-ids than the largest network has routers.
        if let Ok(id) = u16::try_from(n + 1) {
            writeln!(text, "bfr-id = {id}")?;
        }
    }
    for (a, b) in links {
        writeln!(
            text,
            "[[link]]\nbetween = ['{a}', '{b}']\ncost = {}",
            rng.u32(1..=100)
        )?;
    }
    Ok(bierguard::input::topology::parse(&text)?)
}

/// Times `work` at one router after another. An underlay remembers its searches, so each run gets a
/// new one; `work` returns the time that counts.
fn from_scratch(network: &Network, work: impl Fn(&Underlay, RouterIx) -> Duration) -> impl Work {
    let mut routers = (0..network.routers.len()).cycle().map(RouterIx::new);
    move |runs| {
        let routers = routers.by_ref().take(runs as usize);
        routers
            .map(|router| work(&Underlay::new(network), router))
            .sum()
    }
}

pub fn run(ratios: &mut Ratios) -> anyhow::Result<()> {
    for routers in [1_000, 10_000, 100_000] {
        let network = network(routers)?;
        let (graph, mut roots) = (petgraph_of(&network), (0..routers).cycle());
        let mut baseline = repeat(|| dijkstra(&graph, roots.next().unwrap_or_default()));

        let name = format!("routing/spf {routers}");
        let spf = |underlay: &Underlay, router| {
            let start = Instant::now();
            black_box(underlay.cost(router, RouterIx::new(0)));
            start.elapsed()
        };
        ratios.compare(&name, from_scratch(&network, spf), &mut baseline);

        let name = format!("routing/bift {routers}");
        let bift = |underlay: &Underlay, router| {
            let (sub_domain, start) = (&network.sub_domains[0], Instant::now());
            let bsl = sub_domain.bsls()[0];
            black_box(Domain::new(underlay, sub_domain, bsl, Protection::default()).bift(router));
            start.elapsed()
        };
        ratios.compare(&name, from_scratch(&network, bift), &mut baseline);
    }
    Ok(())
}
