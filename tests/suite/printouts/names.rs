//! Hostnames that are cut, wrapped, shared or missing.

use bierguard::lsdb::Rule;

use super::{FRR_ISIS, Loaded, layout, load, text, try_load};

/// The links with each router as the last octet of its loopback.
fn by_loopback(loaded: &Loaded) -> Vec<(String, String, u32)> {
    let loopback = |name: &str| {
        let router = loaded
            .network()
            .routers
            .iter()
            .find(|router| router.name == name);
        router.map_or(name.to_owned(), |router| router.prefix.unwrap().to_string())
    };
    let ports = loaded.ports().into_iter();
    let mut ports = Vec::from_iter(ports.map(|(a, b, cost)| (loopback(&a), loopback(&b), cost)));
    ports.sort();
    ports
}

#[test]
fn names_may_be_cut_wrapped_digits_or_system_ids() {
    let text = layout("iosxe-isis.txt");
    let expected = by_loopback(&load(&text));
    let long = |text: &str, name: &str, n| {
        let whole = text.replace(
            &format!("Hostname: {name}"),
            &format!("Hostname: frankfurt-core-{n}"),
        );
        whole.replace(&format!("{name}.0"), "frankfurt-core.0")
    };
    for changed in [
        long(&text, "fra", 1),
        // Two routers are cut to one name, and their links' addresses tell them apart.
        long(&long(&text, "ams", 1), "zrh", 2),
        text.replace("fra.00-00 ", "fra.00-00 \\\n"),
        text.replace("fra.00-00 ", "fra.00-00\n"),
        text.replace("zrh", "221"),
        text.replace("  Hostname: zrh\n", "")
            .replace("zrh", "0000.0000.0004"),
        text.replace("  Hostname: zrh\n", ""),
    ] {
        let loaded = load(&changed);
        assert!(!loaded.is_incomplete(), "{:?}", loaded.warnings);
        assert_eq!(by_loopback(&loaded), expected, "{changed}");
    }
}

#[test]
fn a_table_of_hostnames_gives_the_real_ids() {
    for (file, row) in [
        ("iosxr-isis.txt", " 1,2  * 0100.0000.0009 ams"),
        ("junos-isis.txt", "0100.0000.0009 ams      Static"),
    ] {
        let loaded = load(format!("{}\nams#show isis hostname\n{row}\n", layout(file)));
        let first = &loaded.network().routers[0];
        assert_eq!(
            (&*first.name, &*first.id),
            ("ams", "0100.0000.0009"),
            "{file}"
        );
    }
}

#[test]
fn a_name_that_could_be_either_router_is_not_guessed() {
    let text = layout("nxos-isis.txt")
        .replace("par.p1", "edge")
        .replace("zrh", "edge");
    let loaded = load(text);
    assert_eq!(loaded.routers().len(), 4);
    assert!(
        loaded.warnings[0].contains("which of the routers named edge"),
        "{:?}",
        loaded.warnings
    );
    assert_eq!(loaded.links().len(), 2);
}

#[test]
fn a_router_that_is_missing_goes_by_its_name() {
    let text = layout("iosxe-isis.txt");
    let loaded = load(&text[..text.find("zrh.00-00").unwrap()]);
    let mut findings = loaded.topologies.findings.iter();
    assert!(
        findings.any(|finding| (finding.rule, &*finding.router) == (Rule::MissingRouter, "zrh"))
    );
    assert!(!format!("{:?}", loaded.topologies.findings).contains("ffff"));
}

#[test]
fn frrs_names_get_their_ids_from_the_order_or_the_table() {
    let detail = text(&format!("{FRR_ISIS}/show-database-detail.txt"));
    let whole = load(&detail);

    // Nobody lists a router that has just failed.
    let failed = "old.00-00  100  0x00000002  0x3aca  900  0/0/0\n  Hostname: old\n  \
        Extended Reachability: 0102.5500.3701.00 (Metric: 10)\n\nams-pe1.00-00";
    let with_failed = load(detail.replace("ams-pe1.00-00", failed));
    assert_eq!(
        (with_failed.ports(), with_failed.is_incomplete()),
        (whole.ports(), false)
    );

    // Of these two, the order would make the first its own neighbour.
    let first_two = &detail[..detail.find("ams-pe1.00-00").unwrap()];
    let alone = load(first_two);
    assert!(alone.links().is_empty() && alone.warnings[0].contains("show isis hostname"));

    let both = text(&format!("{FRR_ISIS}/show-hostname-and-database-detail.txt"));
    let table = &both[..both.find("Area core").unwrap()];
    let with_table = try_load(&[first_two, table], None).unwrap();
    let ids = Vec::from_iter(with_table.network().routers.iter().map(|router| &router.id));
    assert_eq!(ids, ["0102.5500.1103", "0102.5500.2206"]);
}
