//! Random bit assignments of the kinds that RFC 9262 section 5.1 allows, and that no plan has.

use bierguard::codecs::Bit;
use bierguard::spf::model::{Forward, LinkIx, Mode, Network, RouterIx, TeAction, TeAdjacency};
use fastrand::Rng;

use crate::networks::{Arc, Random};

fn connected(arc: &Arc, dnc: bool) -> Forward {
    Forward::Connected {
        neighbor: RouterIx::new(arc.to),
        link: LinkIx::new(arc.link),
        dnc,
    }
}

/// The network in one BIER-TE set of 256 bits: links with one bit, two or none, LANs with a bit for each
/// receiver, routed adjacencies, ECMP, and a path on one DoNotClear bit.
pub fn by_hand(seed: u64, net: &Random) -> Network {
    let text = net.toml.replace("bsl = 64", "bsl = 256");
    let mut network = bierguard::input::topology::parse(&text).unwrap();
    let (rng, mut adjacencies) = (&mut Rng::with_seed(!seed), Vec::new());
    let taken = Vec::from_iter(
        network.sub_domains[0]
            .bfrs
            .iter()
            .filter_map(|bfr| bfr.bfr_id),
    );
    let mut free = (1..=256).map(Bit).filter(|bit| !taken.contains(bit));
    let mut next_bit = || free.next().unwrap();
    let mut add = |from, bit, action| {
        let router = RouterIx::new(from);
        adjacencies.push(TeAdjacency {
            router,
            bit,
            action,
        });
    };
    let arcs = Vec::from_iter(
        net.arcs
            .iter()
            .filter(|arc| net.bfr[arc.from] && net.bfr[arc.to]),
    );
    let (shares, skips) = (rng.bool(), rng.u8(..4) == 0);
    for link in arcs.chunk_by(|a, b| a.link == b.link) {
        let to_each = Vec::from_iter(
            (0..net.bfr.len()).map(|to| link.iter().any(|arc| arc.to == to).then(&mut next_bit)),
        );
        let shared = (shares && link.len() == 2 && rng.bool()).then(&mut next_bit);
        for arc in link.iter().filter(|_| !skips || rng.u8(..5) > 0) {
            let bit = shared.or(to_each[arc.to]).unwrap();
            add(arc.from, bit, TeAction::Forward(connected(arc, false)));
        }
    }
    let bfrs = Vec::from_iter((0..net.bfr.len()).filter(|&n| net.bfr[n]));
    for _ in 0..rng.usize(..3) + 2 * (net.bfr.len() - bfrs.len()) {
        let ends = rng.choose_multiple(bfrs.iter().copied(), 2);
        for (from, to) in [(ends[0], ends[1]), (ends[1], ends[0])] {
            let neighbor = RouterIx::new(to);
            add(
                from,
                next_bit(),
                TeAction::Forward(Forward::Routed { neighbor }),
            );
        }
    }
    let leaving = |from| arcs.iter().copied().filter(move |arc| arc.from == from);
    let from = bfrs[rng.usize(..bfrs.len())];
    let members = Vec::from_iter(leaving(from).take(2).map(|arc| connected(arc, false)));
    if members.len() == 2 && rng.bool() {
        add(
            from,
            next_bit(),
            TeAction::Ecmp {
                seed: rng.u32(..99),
                members,
            },
        );
    }
    let (mut path, bit) = (vec![bfrs[rng.usize(..bfrs.len())]], next_bit());
    for left in (0..rng.usize(..5)).rev() {
        let Some(arc) = leaving(path[path.len() - 1]).find(|arc| !path.contains(&arc.to)) else {
            break;
        };
        add(arc.from, bit, TeAction::Forward(connected(arc, left > 0)));
        path.push(arc.to);
    }
    let sub_domain = &mut network.sub_domains[0];
    (sub_domain.mode, sub_domain.adjacencies) = (Mode::Te, adjacencies);
    network
}
