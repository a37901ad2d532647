//! What is reported of BIER-TE, and what is not.

use bierguard::codecs::isis::{BierTeLink, NeighborSubTlv, Tlv};
use bierguard::codecs::{CodePoints, SubDomainId, TeEntry};
use bierguard::input::topology::parse;
use bierguard::lsdb::{Arrival, Finding, Lsdb, apply_receive_rules};
use bierguard::originate::{Originator, originators};

/// Routers A to E with these BFR-ids (0 is none), and links like `AB 5 6`.
fn topology(ids: [u32; 5], links: &str, more: &str) -> String {
    let mut text = format!("mode = 'te'\nbsl = 64\n{more}\n");
    for (name, id) in ('A'..).zip(ids) {
        text +=
            &format!("[[router]]\nname = '{name}'\nbfr-id = {id}\n").replace("bfr-id = 0\n", "");
    }
    for link in links.split(", ").filter(|link| !link.is_empty()) {
        let (a, b, bits) = (&link[..1], &link[1..2], link[3..].replace(' ', ", "));
        text += &format!("[[link]]\nbetween = ['{a}', '{b}']\nbits = [{bits}]\n");
    }
    text
}

fn brief(findings: &[Finding]) -> String {
    let all: Vec<_> = findings
        .iter()
        .map(|f| format!("{} {}", f.router, f.rule))
        .collect();
    all.join(", ")
}

fn of_file(text: &str) -> String {
    brief(&apply_receive_rules(&mut parse(text).unwrap()))
}

/// The findings of a square A-B-C-D with E behind C, after a change to what A says.
fn of_capture(change: impl Fn(&mut Originator), link: impl Fn(&mut Vec<NeighborSubTlv>)) -> String {
    let links = "AB 11 12, BC 13 14, CD 15 16, DA 17 18, CE 19 20";
    let lan = "lan = [{ routers = ['A', 'B'] }]";
    let mut all = originators(&parse(&topology([1, 2, 3, 4, 4], links, lan)).unwrap()).unwrap();
    change(&mut all[0]);
    let (mut lsdb, points) = (Lsdb::default(), CodePoints::default());
    let mut lsps: Vec<_> = all
        .iter()
        .flat_map(|s| s.isis_lsps(&points).unwrap())
        .collect();
    for tlv in &mut lsps[0].tlvs {
        if let Tlv::ExtendedIsReach(neighbors) = tlv {
            neighbors.iter_mut().for_each(|n| link(&mut n.sub_tlvs));
        }
    }
    for lsp in lsps {
        lsdb.insert_isis(&lsp.encode(&points).unwrap(), Arrival::default())
            .unwrap();
    }
    let mut findings = lsdb.lower(None, None).unwrap().findings;
    findings.retain(|finding| finding.router == "A");
    findings.dedup_by_key(|finding| finding.rule);
    brief(&findings)
}

#[test]
fn the_sharing_of_rfc_9262_is_no_finding() {
    let ring = "adjacency = [
        { router = 'A', bit = 9, to = 'B', dnc = true },
        { router = 'B', bit = 9, to = 'C', dnc = true },
        { router = 'C', bit = 9, to = 'D' }]";
    let lan = "lan = [{ routers = ['A', 'B', 'C'], bits = [7, 8, 9] }]";
    let routed = "adjacency = [{ router = ['A', 'B', 'C'], bit = 9, routed = 'E' }]";
    let cases = [
        (
            "one bit a link",
            [1, 2, 3, 0, 0],
            "AB 7 7, BC 8 8, CA 9 9",
            "",
        ),
        (
            "leaves",
            [0, 0, 1, 1, 1],
            "AB 5 5, AC 6 6, BC 7 7, BD 8 8, BE 9 9",
            "",
        ),
        ("leaves on a LAN", [0, 1, 1, 0, 0], "", lan),
        (
            "hub and spoke",
            [0, 1, 1, 1, 0],
            "AB 9 9, AC 9 9, AD 9 9",
            "",
        ),
        ("ring", [1, 2, 3, 4, 0], "AB 0 5, BC 0 6, CD 0 7", ring),
        ("routed", [1, 0, 0, 0, 2], "AB 5 5, BC 6 6, CE 7 7", routed),
        (
            "reuse",
            [1, 0, 0, 2, 3],
            "AB 5 5, AC 6 6, BD 9 9, CE 9 9",
            "",
        ),
    ];
    for (what, ids, links, more) in cases {
        assert_eq!(of_file(&topology(ids, links, more)), "", "{what}");
    }
}

#[test]
fn clashing_bits_are_reported() {
    let cases = [
        ([1, 0, 5, 0, 0], "AB 5 6, BC 7 8", "C bit-clash"),
        ([1, 0, 2, 0, 0], "AB 5 6, BC 5 8", "B bit-clash"),
        ([1, 2, 2, 0, 0], "AB 5 5, AC 6 6, BC 7 0", "B bit-clash"),
        ([1, 2, 3, 2, 0], "AB 5 5, BC 6 6, AD 7 7", "B bit-clash"),
    ];
    for (ids, links, expected) in cases {
        assert_eq!(of_file(&topology(ids, links, "")), expected, "{links}");
    }
}

#[test]
fn a_backup_egress_that_cannot_serve_is_reported() {
    let b_names_c = |ids, links| {
        of_file(&topology(ids, links, "").replace("name = 'B'", "name = 'B'\nbackup-egress = 'C'"))
    };
    let (ids, unreachable) = ([1, 2, 3, 0, 0], "B backup-egress-unreachable");
    assert_eq!(b_names_c(ids, "AB 5 6, AC 7 8"), "");
    assert_eq!(b_names_c(ids, "AB 5 6"), unreachable);
    assert_eq!(b_names_c(ids, "AB 5 6, AC 0 8"), unreachable);
    assert_eq!(b_names_c(ids, "AB 5 6, BC 7 0"), unreachable);
    assert_eq!(
        b_names_c([1, 2, 65, 0, 0], "AB 5 6, AC 7 8"),
        "B backup-egress-other-set"
    );

    let naming = |bp| of_capture(|a| a.backup_bp = Some(bp), |_| ());
    assert_eq!(naming(2), "");
    assert_eq!(naming(1), "A backup-egress-self");
    assert_eq!(naming(4), "A backup-egress-shared");
    assert_eq!(naming(11), "A backup-egress-unknown");
}

#[test]
fn bits_that_cannot_be_used_are_reported() {
    let unused = "A unused-te-bit";
    assert_eq!(of_capture(|_| (), |_| ()), "");
    assert_eq!(of_capture(|a| a.bier.clear(), |_| ()), unused);
    for (sub_domain, bp) in [(0, 30), (7, 30)] {
        let extra = |a: &mut Originator| a.ports[1].te_bits.push((SubDomainId(sub_domain), bp));
        assert_eq!(of_capture(extra, |_| ()), unused);
    }
    let other_algorithm = |all: &mut Vec<_>| {
        if let Some(NeighborSubTlv::BierTe(te)) = all.last_mut() {
            te.ipa = 128;
        }
    };
    assert_eq!(of_capture(|_| (), other_algorithm), unused);
    let onto_lan = |all: &mut Vec<_>| {
        let te = BierTeLink {
            bp: 30,
            ..Default::default()
        };
        all.extend(all.is_empty().then_some(NeighborSubTlv::BierTe(te)));
    };
    assert_eq!(of_capture(|_| (), onto_lan), unused);
    for (kind, value) in [(99, 30), (TeEntry::FORWARD, 30), (TeEntry::DECAP, u32::MAX)] {
        let entry = TeEntry {
            kind,
            value,
            ..Default::default()
        };
        assert_eq!(
            of_capture(|a| a.te_entries.push(entry.clone()), |_| ()),
            unused
        );
    }
}

#[test]
fn mistakes_in_a_file_are_explained() {
    let cases = [
        (
            "router = 'A', bit = 9",
            "one of `to`, `routed`, `decap`, `ecmp`",
        ),
        ("router = 'A', bit = 9, to = 'B'", "several links join"),
        ("router = 'A', bit = 9, to = 'D'", "no link joins"),
        (
            "router = 'A', bit = 9, to = 'B', link = 'x'",
            "unknown link `x`",
        ),
        ("router = 'A', bit = 9, routed = 'A'", "to itself"),
        (
            "router = 'A', bit = 9, routed = 'B', dnc = true",
            "given with `to`",
        ),
        (
            "router = 'A', bit = 9, to = 'C', decap = true",
            "left out where `to`",
        ),
        (
            "router = 'A', bit = 9, ecmp = [{ to = 'C' }]",
            "two or more",
        ),
        ("router = 'A', bit = 16385, decap = true", "past SI 255"),
    ];
    let links = "AB 5 5, AB 6 6, AC 7 7";
    for (keys, expected) in cases {
        let text = topology(
            [1, 2, 2, 0, 0],
            links,
            &format!("adjacency = [{{ {keys} }}]"),
        );
        let error = parse(&text).unwrap_err().message;
        assert!(error.contains(expected), "{keys}: {error}");
    }
    let text = topology([1, 2, 2, 0, 0], links, "")
        .replace("name = 'A'", "name = 'A'\nbackup-egress = 'B'");
    assert!(
        parse(&text)
            .unwrap_err()
            .message
            .contains("shares its `bfr-id`")
    );
}
