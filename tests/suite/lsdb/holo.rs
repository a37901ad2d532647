//! The conformance networks of holo, which have virtual links, stub areas and multi-topology IS-IS.
//!
//! Router `rtN` has the ID N.N.N.N or the system ID 0000.0000.000N, and a loopback that ends in N.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::common::{run, shared};

/// The cost, and the router at the end of each next hop.
type Route = (u64, Vec<char>);

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn number(name: &str) -> char {
    name.chars().last().unwrap()
}

fn next_hops(route: &Value) -> &[Value] {
    items(&route["next-hops"]["next-hop"])
}

/// An interface is named after its neighbour, but for that on the LAN. There, an address belongs to
/// the one router that has other next hops on the LAN but not this.
fn neighbor(ribs: &Value, hop: &Value) -> char {
    if let Some(name) = text(&hop["outgoing-interface"]).strip_prefix("eth-rt") {
        return name.chars().next().unwrap();
    }
    let owners = ribs.as_object().unwrap().iter().filter(|(_, rib)| {
        let hops = || items(rib).iter().flat_map(next_hops);
        hops().any(|other| other["outgoing-interface"] == hop["outgoing-interface"])
            && hops().all(|other| other["next-hop"] != hop["next-hop"])
    });
    let [owner] = Vec::from_iter(owners.map(|(name, _)| number(name)))[..] else {
        panic!("{hop}");
    };
    owner
}

fn route(cost: &Value, hops: impl Iterator<Item = char>) -> Route {
    let mut hops = Vec::from_iter(hops);
    hops.sort();
    (cost.as_u64().unwrap(), hops)
}

#[test]
fn costs_and_next_hops() {
    let Some(folder) = shared("captures/public") else {
        return;
    };
    let (mut networks, mut compared, mut wrong) = (0, 0, Vec::new());
    for file in std::fs::read_dir(&folder).unwrap() {
        let file = file.unwrap().file_name().into_string().unwrap();
        let name = file
            .strip_prefix("holo__")
            .and_then(|name| name.strip_suffix(".pcap"));
        let Some(name) = name.filter(|name| name.contains("_topo")) else {
            continue;
        };
        networks += 1;
        let capture = format!("{folder}/{file}");
        let expected = std::fs::read_to_string(format!("{folder}/holo__{name}.json")).unwrap();
        let ribs = expected.parse::<Value>().unwrap()["local_rib"].take();
        let lsdb = run(&["lsdb", &capture, "--json", "--assume-bier"]).json();
        for (router, rib) in ribs.as_object().unwrap() {
            let n = number(router);
            let id = match name.starts_with("isis") {
                true => format!("0000.0000.000{n}"),
                false => format!("{n}.{n}.{n}.{n}"),
            };
            let bift = run(&["bift", &capture, "--json", "--assume-bier", "--router", &id]).json();
            let ours = BTreeMap::from_iter(items(&bift["entries"]).iter().map(|entry| {
                let hops = items(&entry["next_hops"]).iter();
                let hops = hops.map(|hop| number(text(&hop["neighbor"])));
                (text(&entry["prefix"]), route(&entry["cost"], hops))
            }));
            for other in items(&lsdb["routers"])
                .iter()
                .filter(|other| other["id"] != *id)
            {
                let prefix = text(&other["prefix"]);
                let theirs = items(rib).iter().find(|route| route["prefix"] == prefix);
                let theirs = theirs.map(|theirs| {
                    let hops = next_hops(theirs).iter().map(|hop| neighbor(&ribs, hop));
                    route(&theirs["metric"], hops)
                });
                compared += usize::from(theirs.is_some());
                if ours.get(prefix) != theirs.as_ref() {
                    wrong.push(format!(
                        "{name} {router} {prefix}: {:?}, not {theirs:?}",
                        ours.get(prefix)
                    ));
                }
            }
        }
    }
    wrong.sort();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(networks == 23 && compared > 700, "{networks} {compared}");
}
