//! Taking in and lowering an IS-IS grid of 100,000 BFRs, against merely decoding its LSPs.
//!
//! Run with `cargo bench --bench lsdb`.

use std::hint::black_box;
use std::net::Ipv4Addr;
use std::time::Instant;

use bierguard::codecs::isis::{
    BierInfo, BierSubTlv, Encapsulation, Ipv4Prefix, Lsp, LspId, Neighbor, NodeId, PrefixSubTlv,
    SystemId, Tlv,
};
use bierguard::codecs::{BfrId, CodePoints, Label, Si};
use bierguard::lsdb::{Arrival, Lsdb};

const ROUTERS: u32 = 100_000;
const COLUMNS: u32 = 400;

fn node(n: u32) -> NodeId {
    let [a, b, c, d] = n.to_be_bytes();
    NodeId {
        system: SystemId([0, 0, a, b, c, d]),
        pseudonode: 0,
    }
}

fn lsp(n: u32) -> Lsp {
    let neighbors = [1, ROUTERS - 1, COLUMNS, ROUTERS - COLUMNS].map(|step| Neighbor {
        id: node((n + step) % ROUTERS),
        metric: 10,
        sub_tlvs: Vec::new(),
    });
    let labels = Encapsulation {
        first: Label(1000),
        max_si: Si(255),
        ..Default::default()
    };
    // There are fewer BFR-ids than routers, so the last ones are transit only.
    let bfr_id = BfrId(u16::try_from(n + 1).unwrap_or(0));
    let bier = BierInfo {
        bfr_id,
        sub_tlvs: vec![BierSubTlv::Mpls(labels)],
        ..Default::default()
    };
    let loopback = Ipv4Prefix {
        prefix: Ipv4Addr::from_bits(10 << 24 | n).into(),
        sub_tlvs: vec![PrefixSubTlv::Bier(bier)],
        ..Default::default()
    };
    let tlvs = vec![
        Tlv::Hostname(format!("r{n}").as_str().into()),
        Tlv::ExtendedIsReach(neighbors.into()),
        Tlv::ExtendedIpReach(vec![loopback]),
    ];
    Lsp {
        id: LspId {
            node: node(n),
            fragment: 0,
        },
        lifetime: 1200,
        sequence: 1,
        tlvs,
        ..Default::default()
    }
}

/// The least of three runs, in seconds.
fn time<T>(mut work: impl FnMut() -> anyhow::Result<T>) -> anyhow::Result<f64> {
    (0..3).try_fold(f64::MAX, |least, _| {
        let start = Instant::now();
        black_box(work()?);
        Ok(least.min(start.elapsed().as_secs_f64()))
    })
}

fn main() -> anyhow::Result<()> {
    let points = CodePoints::default();
    let mut pdus = (0..ROUTERS)
        .map(|n| lsp(n).encode(&points))
        .collect::<Result<Vec<_>, _>>()?;
    fastrand::Rng::with_seed(1).shuffle(&mut pdus);
    let fill = || {
        let mut lsdb = Lsdb::new(points);
        for pdu in &pdus {
            lsdb.insert_isis(pdu, Arrival::default())?;
        }
        Ok(lsdb)
    };
    let lsdb = fill()?;
    anyhow::ensure!(lsdb.lower(None, None)?.networks[0].links.len() == 2 * pdus.len());

    let decode = time(|| {
        Ok(pdus
            .iter()
            .map(|pdu| black_box(Lsp::decode(pdu, &points)))
            .filter(Result::is_ok)
            .count())
    })?;
    let lower = time(|| Ok(lsdb.lower(None, None)?))?;
    for (what, seconds) in [
        ("decode", decode),
        ("insert", time(fill)?),
        ("lower", lower),
    ] {
        println!(
            "{what:8}{:7.0} ms {:6.1} x decode",
            seconds * 1e3,
            seconds / decode
        );
    }
    Ok(())
}
