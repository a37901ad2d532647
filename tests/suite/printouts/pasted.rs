//! What terminals, editors and people do to an output.

use super::{every_dialect, layout, load, try_load};

/// What a pager leaves in front of a line.
const PAGERS: [&str; 6] = [
    "\x1b[7m--More--\x1b[m\r",
    " --More-- \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08          \x08\x08\x08\x08\x08\x08\x08\x08\x08\x08",
    "  ---- More ----\x1b[42D          \x1b[42D",
    "---(more 45%)---\r          \r",
    "Press any key to continue (Q to quit)\r\0      \r",
    "--More--",
];

/// The text after some of the changes, chosen at random, in some encoding.
fn paste(text: &str, rng: &mut fastrand::Rng) -> Vec<u8> {
    let margin = [
        "",
        "",
        "    ",
        "> ",
        "[2026-01-05 10:00:01.123] ",
        "10:00:01 ",
        "2026-01-05T10:00:01Z ",
    ];
    let margin = margin[rng.usize(..margin.len())];
    let ending = ["\n", "\r\n", "\r\r\n", "  \n", "\n\n"][rng.usize(..5)];
    let [is_trimmed, has_pager, has_wide_spaces] = [(); 3].map(|()| rng.bool());
    let mut pasted = String::from(["", "\u{feff}", "```\n"][rng.usize(..3)]);
    if rng.bool() {
        pasted += "=~=~=~=~= PuTTY log 2026.01.05 10:00:00 =~=~=~=~=\n* Authorised use only *\n\
            r1#sh ver\x08\x08\x08clock\n10:00:01.123 UTC Mon Jan 5 2026\nr1#shw\n% Invalid input\n";
    }
    for line in text.lines() {
        pasted += margin;
        if has_pager && rng.u8(..8) == 0 {
            pasted += PAGERS[rng.usize(..PAGERS.len())];
        }
        let line = if is_trimmed { line.trim() } else { line };
        pasted += &line.replace("  ", if has_wide_spaces { "\u{a0}\t" } else { "  " });
        pasted += ending;
    }
    match rng.u8(..4) {
        0 => [0xFEFF]
            .into_iter()
            .chain(pasted.encode_utf16())
            .flat_map(u16::to_le_bytes)
            .collect(),
        1 => [b"Caf\xE9 network\n", pasted.as_bytes()].concat(),
        _ => pasted.into_bytes(),
    }
}

#[test]
fn pasting_changes_nothing() {
    let mut rng = fastrand::Rng::with_seed(18);
    for (name, text) in every_dialect() {
        let clean = load(&text).topologies;
        for _ in 0..5 {
            let pasted = paste(&text, &mut rng);
            let loaded = try_load(&[&pasted], None).map(|loaded| loaded.topologies);
            let shown = String::from_utf8_lossy(&pasted);
            assert!(loaded.as_ref() == Ok(&clean), "{name}: {loaded:?}\n{shown}");
        }
    }
}

#[test]
fn other_commands_and_repeats_around_the_database_change_nothing() {
    let others = "r1#show isis neighbors\nTag core:\nSystem Id Type Interface State\npar.p1 L2 Gi1 UP\n\
        r1#show isis interface\n  Metric: 10\nr1#show running-config\nrouter ospf 1\n area 0.0.0.0\n\
        \x20interface Gi1\n  cost 10\n<r1>display ospf peer\nOSPF Process 1 with Router ID 10.0.0.1\n";
    for (name, text) in every_dialect() {
        let clean = load(&text).topologies;
        let among_others = load(format!("{others}{text}\n{others}{text}\n"));
        assert_eq!(among_others.topologies, clean, "{name}");
        assert_eq!(
            try_load(&[&text, &text], None).unwrap().topologies,
            clean,
            "{name}"
        );
    }
}

#[test]
fn a_newer_output_replaces_an_older_one_in_either_order() {
    let old = layout("iosxe-isis.txt");
    let new = old
        .replace("0x00000005", "0x00000006")
        .replace("Metric: 100", "Metric: 77");
    for texts in [[&old, &new], [&new, &old]] {
        let links = try_load(&texts, None).unwrap().links();
        assert!(links.contains(&("ams".into(), "zrh".into(), 77)) && links.len() == 6);
    }
}

#[test]
fn a_purged_lsp_and_a_flushed_lsa_count_for_nothing() {
    let purge = "old.00-00  0x00000009  0x0000  0 (1100)/1199  0/0/0\nams#";
    let isis = load(layout("iosxe-isis.txt").replace("ams#\n", purge));
    assert_eq!((isis.routers().len(), isis.is_incomplete()), (4, false));
    let ospf = load(layout("ios-ospfv2.txt").replacen("age: 167", "age: MAXAGE(3601)", 1));
    assert!(!ospf.routers().contains("10.0.0.1"));
}
