//! Several instances, VRFs, routers and protocols in one input.

use super::{layout, load, try_load};
use crate::common::run_with_stdin;

fn cost_to_fourth(loaded: &super::Loaded) -> u32 {
    loaded.links().iter().map(|link| link.2).max().unwrap()
}

#[test]
fn instances_of_one_router_are_never_merged() {
    for (file, heading, other, name) in [
        ("iosxr-isis.txt", "IS-IS core", "IS-IS 7", "7"),
        (
            "nxos-isis.txt",
            "VRF: default",
            "VRF: blue",
            "1 (core blue)",
        ),
        (
            "eos-isis.txt",
            "Instance: core",
            "Instance: edge",
            "1 (edge)",
        ),
        ("sros-isis.txt", "Instance 0", "Instance 7", "7"),
        ("vrp-isis.txt", "ISIS(1)", "ISIS(7)", "7"),
        (
            "junos-isis.txt",
            "extensive",
            "extensive instance blue",
            "1 (blue)",
        ),
        (
            "junos-isis.txt",
            "2 link-state database:",
            "2 link-state database:\nISIS instance: Default, Routing Instance: blue",
            "1 (blue)",
        ),
        ("ios-ospfv2.txt", "ID 1)", "ID 1, VRF blue)", "0 (1 blue)"),
        ("vrp-ospfv2.txt", "Process 1", "Process 7", "7"),
    ] {
        let first = layout(file);
        let both = first.clone() + &first.replace(heading, other).replace(" 100", " 700");
        let chosen = load(&both);
        assert_eq!(cost_to_fourth(&chosen), 100, "{file}");
        let warning = format!("is used, and not {name}");
        assert!(
            chosen.warnings[0].ends_with(&warning),
            "{file}: {:?}",
            chosen.warnings
        );
        let number = name.split(' ').next().unwrap().parse().unwrap();
        let second = try_load(&[&both], Some(number)).unwrap();
        assert_eq!(
            (cost_to_fourth(&second), second.warnings.len()),
            (700, 0),
            "{file}"
        );
        assert!(try_load(&[&both], Some(99)).unwrap_err().contains(name));
    }
}

#[test]
fn routers_may_have_different_names_for_one_process() {
    let text = layout("ios-ospfv2.txt");
    let (routers, lans) = text.split_at(text.find("ams#show ip ospf database network").unwrap());
    let lans = lans
        .replace("ams#", "zrh#")
        .replace("Process ID 1", "Process ID 20");
    let joined = try_load(&[routers, &lans], None).unwrap();
    assert_eq!(
        (joined.ports(), joined.warnings),
        (load(&text).ports(), vec![])
    );
}

#[test]
fn two_vendors_outputs_of_one_network_join() {
    let [eos, junos] = ["eos-isis.txt", "junos-isis.txt"].map(layout);
    let joined = try_load(&[&eos, &junos], None).unwrap();
    assert_eq!(
        (joined.ports(), joined.is_incomplete()),
        (load(&eos).ports(), false)
    );
    assert_eq!(joined.network().routers[0].id, "0000.0000.0001");
}

#[test]
fn of_two_protocols_one_is_chosen() {
    let both = layout("eos-isis.txt") + &layout("junos-ospfv2.txt");
    let error = run_with_stdin(&["lsdb", "-"], &both).refused();
    assert!(error.contains("--igp isis or --igp ospfv2"), "{error}");
    let chosen = run_with_stdin(&["lsdb", "-", "--igp", "ospfv2", "--json"], &both).json();
    assert_eq!(chosen["routers"][0]["name"], "10.0.0.1");
}
