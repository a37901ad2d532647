//! Topology files to send round.

use std::fmt::Write;
use std::fs;

use fastrand::Rng;

use crate::common::fixture;

/// The drafts' examples, then `count` random networks.
pub fn topologies(count: u64) -> impl Iterator<Item = String> {
    let example = |name| fs::read_to_string(fixture(&format!("topologies/{name}.toml"))).unwrap();
    let examples = ["te-frr", "te-egress"].map(example);
    examples.into_iter().chain((0..count).map(random))
}

/// Sub-domain 1 has every adjacency type on bits that are drawn blindly, some past 16 bits.
/// Sub-domain 2 is BIER-TE with no link bits, and 3 is BIER.
fn random(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(5..10);
    let (bsl, highest) = [(64, 64), (64, 200), (512, 131_072)][rng.usize(..3)];
    let bit = |rng: &mut Rng| rng.u32(3..=highest);
    let mut text = format!("mode = 'te'\nsub-domain = 1\nbsl = {bsl}\n");
    for n in 0..count {
        writeln!(text, "[[router]]\nname = 'r{n}'").unwrap();
        match (n, rng.u8(..4)) {
            (0, _) => text += "bfr-id = 1\n",
            (_, 0) => {}
            (_, 1) => text += "bfr-id = 2\n",
            _ => writeln!(text, "bfr-id = {}\nbackup-egress = 'r0'", bit(&mut rng)).unwrap(),
        }
    }
    text += "[[router]]\nname = 'plain'\nbier = false\n";

    let mut ports = Vec::new();
    let mut ends: Vec<_> = (1..count).map(|n| (rng.usize(..n), n)).collect();
    ends.extend([(0, 1), (1, 0), (3, 1)]);
    for (n, (a, b)) in ends.into_iter().enumerate() {
        let (x, y, cost) = (bit(&mut rng), bit(&mut rng), [rng.u8(1..4), rng.u8(1..4)]);
        let bits = [[x, y], [x, x], [x, 0], [0, 0]][rng.usize(..4)];
        let keys = format!("between = ['r{a}', 'r{b}']\ncost = {cost:?}\nbits = {bits:?}");
        writeln!(text, "[[link]]\nname = 'L{n}'\n{keys}").unwrap();
        ports.extend([(a, b, format!("L{n}")), (b, a, format!("L{n}"))]);
    }
    for lan in ["lan1", "lan2"] {
        let on = rng.choose_multiple(0..count, 3);
        let names: Vec<_> = on
            .iter()
            .map(|n| format!("r{n}"))
            .chain(["plain".into()])
            .collect();
        let bits = [
            bit(&mut rng),
            bit(&mut rng) * rng.u32(..2),
            bit(&mut rng),
            0,
        ];
        writeln!(text, "[[lan]]\nrouters = {names:?}\nbits = {bits:?}").unwrap();
        ports.extend([(on[0], on[1], lan.into()), (on[2], on[0], lan.into())]);
    }

    let forward = |rng: &mut Rng, from: usize| {
        let own: Vec<_> = ports.iter().filter(|port| port.0 == from).collect();
        let (_, to, link) = own[rng.usize(..own.len())];
        match rng.u8(..3) {
            0 => format!("routed = 'r{}'", (from + rng.usize(1..count)) % count),
            kind => format!("to = 'r{to}', link = '{link}', dnc = {}", kind == 1),
        }
    };
    for n in 0..30 {
        // One router has more than an IS-IS TLV holds.
        let from = if n < 15 { 1 } else { rng.usize(..count) };
        let action = match n % 5 {
            0 => "decap = true".into(),
            1 => {
                let members = [(); 3].map(|()| format!("{{ {} }}", forward(&mut rng, from)));
                format!("ecmp = [{}]\nseed = {}", members.join(", "), rng.u32(..))
            }
            _ => forward(&mut rng, from).replace(", ", "\n"),
        };
        let bit = bit(&mut rng);
        writeln!(
            text,
            "[[adjacency]]\nrouter = 'r{from}'\nbit = {bit}\n{action}"
        )
        .unwrap();
    }
    text + "[[subset]]
        si = 0
        ingress = [{ router = 'r2', backup = 'r1' }, { router = 'r0' }]
        [[flow]]
        from = 'r1'
        to = 'all'
        [[flow]]
        name = 'by bits'
        from = 'r0'
        bits = [2, 1]
        [[extra-sub-domain]]
        id = 2
        mode = 'te'
        router = [{ name = 'r1', bfr-id = 7, backup-egress = 'r2' }, { name = 'r2', bfr-id = 8 }]
        [[extra-sub-domain]]
        id = 3
        router = [{ name = 'r1', bfr-id = 4 }, { name = 'r2', bfr-id = 5, backup-egress = 'r1' }]
        flow = [{ from = 'r1', to = ['r1', 'r2'] }]"
}
