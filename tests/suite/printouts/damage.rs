//! Output that is cut or garbled is refused, or is incomplete, and is never another network.

use super::{Loaded, every_dialect, layout, load, try_load};
use crate::common::run_with_stdin;

/// Whether a verdict on the two would be about the same routers, links and receivers.
fn is_same_network(a: &Loaded, b: &Loaded) -> bool {
    let bfrs = |loaded: &Loaded| loaded.network().sub_domains.clone();
    let members = |loaded: &Loaded| {
        Vec::from_iter(
            loaded
                .network()
                .areas
                .iter()
                .map(|area| area.members.clone()),
        )
    };
    a.ports() == b.ports() && bfrs(a) == bfrs(b) && members(a) == members(b)
}

#[test]
fn output_that_stops_anywhere_is_whole_or_says_that_it_is_not() {
    let mut rng = fastrand::Rng::with_seed(18);
    for (name, text) in every_dialect() {
        // An output that stops between two areas is the whole output of a router in one area.
        let second_area = ["(Area 0.0.0.1)", "area 0.0.0.1"]
            .iter()
            .find_map(|mark| text.find(mark));
        let text = &text[..second_area.unwrap_or(text.len())];
        let whole = load(text);
        let line_ends = text.match_indices('\n').map(|(at, _)| at + 1);
        let cuts = Vec::from_iter(line_ends.flat_map(|end| [end, end.saturating_sub(2)]));
        let near_end = cuts.iter().rev().take(24).copied();
        for cut in near_end.chain((0..12).map(|_| rng.usize(..text.len()))) {
            let Ok(part) = try_load(&[&text[..cut]], None) else {
                continue;
            };
            let is_alone = part.routers().len() == 1 && part.ports().is_empty();
            assert!(
                part.is_incomplete() || is_alone || is_same_network(&part, &whole),
                "{name}:\n{}",
                &text[..cut]
            );
        }
    }
}

#[test]
fn output_may_stop_between_two_fragments() {
    for (file, link) in [
        ("nxos-isis.txt", "Extended IS   :  fra.01"),
        ("junos-isis.txt", "neighbor: fra.01"),
    ] {
        // The last router has its LAN in a fragment that is cut off.
        let text = layout(file);
        let (before, last) = text.split_at(
            text.find("zrh.00-00 Seq")
                .or(text.find("  zrh.00-00 "))
                .unwrap(),
        );
        let last = Vec::from_iter(last.lines().filter(|line| !line.contains(link))).join("\n");
        let loaded = load(format!("{before}{last}\n"));
        assert!(loaded.is_incomplete(), "{file}");
        assert!(
            loaded.warnings[0].contains("seems to stop"),
            "{:?}",
            loaded.warnings
        );
    }
}

#[test]
fn a_link_that_cannot_be_read_is_a_warning_with_its_line() {
    for (name, text) in every_dialect() {
        // Every dialect prints a link's metric on a line with one of these.
        let is_link = |line: &str| {
            let marks = [
                "IS-Ext",
                "Extended IS",
                "IS Neighbor",
                "IS extended",
                "Default Metric",
                "NBR",
            ];
            let more = [
                "Extended Reach",
                "Metrics:",
                "Default metric",
                "Metric-0",
                "Metric :",
                "Type: Point",
            ];
            marks.iter().chain(&more).any(|mark| line.contains(mark))
                || line.starts_with("\t\trouter")
        };
        let lines = Vec::from_iter(text.lines());
        let links = (0..lines.len()).filter(|&at| is_link(lines[at]) && lines[at].contains(" 10"));
        let links = Vec::from_iter(links.take(2));
        assert!(
            !links.is_empty() || name.ends_with("json") || name.ends_with("dump.txt"),
            "{name}"
        );
        for at in links {
            let (before, after) = lines[at].rsplit_once(" 10").unwrap();
            for garbled in [
                format!("{before} 1O{after}"),
                format!("{before} ?{after}"),
                format!("x~{}", lines[at].trim()),
            ] {
                let mut changed = lines.clone();
                changed[at] = &garbled;
                let loaded = load(changed.join("\r\n") + "\r\n");
                let place = format!("a: line {}: ", at + 1);
                assert!(loaded.is_incomplete(), "{name}: {garbled}");
                assert!(
                    loaded
                        .warnings
                        .iter()
                        .any(|warning| warning.starts_with(&place)),
                    "{name}: {place}{garbled}: {:?}",
                    loaded.warnings
                );
            }
        }
    }
}

#[test]
fn unread_text_makes_the_verdict_inconclusive() {
    let junos = layout("junos-isis.txt");
    let digest = junos
        .split("\n\n")
        .filter(|part| !part.contains(": LSP ID") && !part.contains("TLVs"));
    let changes = [
        (
            layout("eos-isis.txt").replacen("Metric: 100", "Metric: many", 1),
            "cannot read `IS Neighbor",
        ),
        (
            layout("vrp-isis.txt").replacen(
                "   Prefix-Sid",
                "   Bier-SD 0 BFR-ID 1\n   Prefix-Sid",
                1,
            ),
            "cannot read `Bier-SD",
        ),
        (Vec::from_iter(digest).join("\n\n"), "lacks its flags"),
        (
            layout("iosxr-isis.txt").replace("count: 5", "count: 6"),
            "5 of these 6 LSPs",
        ),
        (
            layout("ios-ospfv2.txt").replacen("Links: 4", "Links: 5", 1),
            "4 of this LSA's 5",
        ),
        (
            layout("iosxe-isis.txt").replace("IS-IS Level-2 Link State Database:", ""),
            "no heading",
        ),
    ];
    for (text, reason) in changes {
        let run = run_with_stdin(&["verify", "-", "--assume-bier", "--json"], text);
        assert_eq!(run.code, 1, "{reason}: {run:?}");
        assert!(
            run.stdout.contains(r#""verdict":"inconclusive""#),
            "{run:?}"
        );
        assert!(
            run.stdout.contains(reason) && run.stderr.contains(reason),
            "{reason}: {run:?}"
        );
    }
}

#[test]
fn the_links_after_a_garbled_header_are_not_those_of_the_router_before() {
    let text = layout("iosxe-isis.txt");
    let loaded = load(text.replace("zrh.00-00             0x00000005", "zrh.0?-00 0x000"));
    assert!(loaded.is_incomplete() && !loaded.routers().contains("zrh"));
    assert_eq!(loaded.links().len(), 4);
}

#[test]
fn text_of_no_known_kind_is_not_called_bad_xml_toml_or_hex() {
    for text in [
        "<R2>display clock\n2026-01-05 10:00:00\n<R2>\n",
        "[admin@GW] > /routing ospf lsa print\n 0 SD instance=v2 area=backbone\n   type=\"router\"\nFlags: S - self\n",
        "Dear all,\nthe change is from Monday.\nx = 1\nRegards\n",
        "0000 10 up\n0001 20 down\n0020 30 up\n",
    ] {
        let error = run_with_stdin(&["lsdb", "-"], text).refused();
        assert!(error.contains("text of another kind"), "{error}");
    }
}
