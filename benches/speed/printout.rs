//! Reading a printed database, against reading one of a tenth of its size.

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::sync::LazyLock;

use bierguard::input::{Content, LoadOptions, Loader};

use crate::ratios::{Ratios, repeat};

const ROUTERS: u32 = 500;
const COLUMNS: u32 = 20;

/// Writes one router's entry. It is given its number and those of its neighbours.
type Entry = fn(&mut String, u32, [u32; 4]) -> std::fmt::Result;

/// Each dialect with its heading.
const DIALECTS: [(&str, &str, Entry); 4] = [
    (
        "IOS-XR IS-IS",
        "IS-IS core (Level-2) Link State Database\n",
        ios_xr,
    ),
    ("FRR IS-IS", "IS-IS Level-2 link-state database:\n", frr),
    ("IOS OSPFv2", "Router Link States (Area 0)\n", ios_ospf),
    ("BIRD", "area 0.0.0.0\n", bird),
];

fn address(n: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(10 << 24 | n)
}

fn ios_xr(out: &mut String, n: u32, neighbors: [u32; 4]) -> std::fmt::Result {
    writeln!(
        out,
        "r{n:05}.00-00  0x00000005  0x1a20  988 /1199  0/0/0\n  Hostname: r{n:05}"
    )?;
    for far in neighbors {
        writeln!(
            out,
            "  Metric: 10  IS-Extended r{far:05}.00\n    Physical BW: 1000000 kbits/sec"
        )?;
    }
    writeln!(out, "  Metric: 0  IP-Extended {}/32", address(n))
}

fn frr(out: &mut String, n: u32, neighbors: [u32; 4]) -> std::fmt::Result {
    writeln!(
        out,
        "r{n:05}.00-00  100  0x00000005  0x1a20  988  0/0/0\n  Hostname: r{n:05}"
    )?;
    for far in neighbors {
        writeln!(
            out,
            "  Extended Reachability: 0000.0000.{far:04x}.00 (Metric: 10)"
        )?;
    }
    writeln!(
        out,
        "  Extended IP Reachability: {}/32 (Metric: 0)",
        address(n)
    )
}

fn ios_ospf(out: &mut String, n: u32, neighbors: [u32; 4]) -> std::fmt::Result {
    let id = address(n);
    writeln!(
        out,
        "LS age: 1\nLS Type: Router Links\nLink State ID: {id}\nAdvertising Router: {id}"
    )?;
    writeln!(
        out,
        "LS Seq Number: 80000004\nChecksum: 0x1A20\nNumber of Links: 4"
    )?;
    for (far, interface) in neighbors.into_iter().zip(1..) {
        writeln!(out, "  Link connected to: another Router (point-to-point)")?;
        writeln!(out, "  (Link ID) Neighboring Router ID: {}", address(far))?;
        writeln!(
            out,
            "  (Link Data) Router Interface address: 0.0.0.{interface}\n  TOS 0 Metrics: 10"
        )?;
    }
    Ok(())
}

fn bird(out: &mut String, n: u32, neighbors: [u32; 4]) -> std::fmt::Result {
    writeln!(out, "\trouter {}\n\t\tdistance 10", address(n))?;
    for far in neighbors {
        writeln!(out, "\t\trouter {} metric 10", address(far))?;
    }
    writeln!(out, "\t\tstubnet {}/32 metric 0", address(n))
}

/// A grid that wraps around.
fn print(heading: &str, entry: Entry, routers: u32) -> String {
    let mut text = heading.to_owned();
    for n in 0..routers {
        let neighbors =
            [1, routers - 1, COLUMNS, routers - COLUMNS].map(|step| (n + step) % routers + 1);
        // Writing to a string cannot fail.
        _ = entry(&mut text, n + 1, neighbors);
    }
    text
}

/// How many links the text has, if all of it can be read.
fn read(text: &str) -> Option<usize> {
    let mut loader = Loader::new(LoadOptions::default(), &|_| ());
    let content = Content::open(text.as_bytes(), &Default::default()).ok()?;
    loader.add("", content, true).ok()?;
    let topologies = loader.finish().ok().filter(|read| read.unread.is_empty())?;
    Some(topologies.networks.first()?.links.len())
}

pub fn run(ratios: &mut Ratios) {
    for (name, heading, entry) in DIALECTS {
        let [large, small] = [10 * ROUTERS, ROUTERS].map(|routers| {
            let text = LazyLock::new(move || print(heading, entry, routers));
            repeat(move || assert_eq!(read(&text), Some(2 * routers as usize)))
        });
        ratios.compare(&format!("printout/{name}, ten times"), large, small);
    }
}
