//! The page of `verify --html`, used in a browser as a person would.

mod browser;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{fixture, run, run_with_stdin};
use browser::Browser;

const ENTER: (&str, u8) = ("Enter", 13);
const ESCAPE: (&str, u8) = ("Escape", 27);
const DOWN: (&str, u8) = ("ArrowDown", 40);

/// A triangle with a tail, and a LAN that is the only way to E.
const SMALL: &str = r#"
router = [
    { name = "A", bfr-id = 1 }, { name = "B", bfr-id = 2 }, { name = "C", bfr-id = 3 },
    { name = "D", bfr-id = 4 }, { name = "E", bfr-id = 5 },
]
link = [{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["A", "C"] }, { between = ["C", "D"] }]
lan = [{ name = "L", routers = ["A", "C", "E"], cost = 9 }]
"#;

struct Page {
    browser: Browser,
    /// What the same run printed.
    summary: Value,
    _directory: TempDir,
}

impl Page {
    fn open(topology: &str, flags: &[&str], fragment: &str) -> Option<Self> {
        let (mut browser, directory) = (Browser::start()?, tempfile::tempdir().unwrap());
        let path = directory.path().join("report.html");
        let args = [
            &["verify", "-", "--json", "--html", path.to_str().unwrap()],
            flags,
        ]
        .concat();
        let verified = run_with_stdin(&args, topology);
        assert!(verified.code < 2, "{}", verified.stderr);
        browser.open(&path, fragment);
        Some(Self {
            browser,
            summary: serde_json::from_str(&verified.stdout).unwrap(),
            _directory: directory,
        })
    }

    /// Where in the window a router, link, LAN or port is drawn.
    fn point(&mut self, name: &str) -> [f64; 2] {
        let expression = format!(
            "drawing.camera.project(spot(choices.find(c => c.name === {})))\
             .map((value, axis) => value + byId('map').getBoundingClientRect()['xy'[axis]])",
            json!(name)
        );
        serde_json::from_value(self.browser.eval(&expression)).unwrap()
    }

    fn click(&mut self, name: &str) {
        let point = self.point(name);
        self.browser.drag(point, point);
        self.expect(name);
    }

    #[track_caller]
    fn expect(&mut self, heading: &str) {
        self.browser.wait_for(&format!(
            "document.querySelector('#details h2').textContent === {}",
            json!(heading)
        ));
    }

    /// The names under a heading of the side panel.
    fn listed(&mut self, heading: &str) -> Value {
        self.browser.eval(&format!(
            "[...document.querySelectorAll('#details section')].filter(s => s.textContent.startsWith({}))\
             .flatMap(s => [...s.querySelectorAll('.chip')].map(c => c.textContent))",
            json!(heading)
        ))
    }

    /// How many dots or strokes a layer of the picture has.
    fn drawn(&mut self, layer: &str) -> Value {
        self.browser.eval(&format!(
            "document.querySelector('#map .{layer}').getAttribute('d').split('M').length - 1"
        ))
    }

    /// The lines of a table's body.
    fn table(&mut self, class: &str) -> Vec<Vec<String>> {
        let lines = format!(
            "[...document.querySelectorAll('.{class} tbody tr')].map(r => [...r.cells].map(c => c.textContent))"
        );
        serde_json::from_value(self.browser.eval(&lines)).unwrap()
    }

    #[track_caller]
    fn close(mut self) {
        self.browser.eval("0");
        assert_eq!(self.browser.complaints, [] as [Value; 0]);
    }
}

#[test]
fn a_click_fails_a_link_router_lan_or_port() {
    let Some(mut page) = Page::open(SMALL, &[], "") else {
        return;
    };
    assert_eq!(page.browser.texts("#verdict .good"), ["Promise kept"]);
    assert_eq!(
        (page.drawn("routers"), page.drawn("links")),
        (json!(5), json!(7))
    );

    page.click("link:A,B");
    assert_eq!(page.listed("Routers that repair"), json!(["A", "B"]));
    let hops = page.listed("Hops of the repairs");
    assert!(
        ["A → C", "B → C"]
            .iter()
            .all(|hop| hops.as_array().unwrap().contains(&json!(hop))),
        "{hops}"
    );
    assert_eq!(page.drawn("repairs"), hops.as_array().unwrap().len());
    assert_eq!(page.drawn("cut-off"), 0);

    for (failure, cut_off, dead_strokes) in [
        ("node:C", "D", 4),
        ("port:E,L", "E", 1),
        ("link:C,D", "D", 1),
    ] {
        page.click(failure);
        assert_eq!(page.listed("Cut off"), json!([cut_off]), "{failure}");
        assert_eq!(
            (page.drawn("cut-off"), page.drawn("failed-links")),
            (json!(1), json!(dead_strokes))
        );
    }
    page.click("lan:L");
    assert_eq!(page.drawn("failed-links"), 3);
    page.browser.press(ESCAPE);
    page.expect("What if this fails?");
    assert_eq!(page.drawn("failed-links"), 0);
    page.close();
}

#[test]
fn it_pans_zooms_and_is_searched_by_keyboard() {
    let Some(mut page) = Page::open(SMALL, &["--protect", "link"], "") else {
        return;
    };
    let before = page.point("node:A");
    page.browser.drag(before, [before[0] + 40.0, before[1]]);
    assert!((page.point("node:A")[0] - before[0] - 40.0).abs() < 1.0);
    page.expect("What if this fails?");
    let span = |page: &mut Page| page.point("node:D")[0] - page.point("node:E")[0];
    let narrow = span(&mut page);
    page.browser.click("#zoom-in");
    assert!((span(&mut page) / narrow - 1.5).abs() < 0.01);

    page.browser.click("#search");
    page.browser.type_text("d");
    page.browser.press(ENTER);
    page.expect("node:D");
    assert_eq!(
        page.browser.texts("#details .note"),
        ["This run did not fail this router."]
    );
    assert_eq!(page.browser.texts("#tables h2"), ["BIFT of D"]);
    assert_eq!(page.browser.texts("#list option"), ["node:D", "link:C,D"]);
    page.browser.press(DOWN);
    page.expect("link:C,D");
    page.close();
}

#[test]
fn findings_and_the_hit_are_shown_and_markup_stays_text() {
    let name = "</script><!--<img src=x onerror='alert(1)'>&amp;{data}";
    let topology = std::fs::read_to_string(fixture("topologies/bier-frr.toml")).unwrap();
    let topology = topology.replace("\"B1\"", &json!(name).to_string());
    let flags = ["--lfa", "normal", "--compare"];
    let Some(mut page) = Page::open(&topology, &flags, "link:B5,B6") else {
        return;
    };
    assert_eq!(page.browser.texts("#verdict .bad"), ["Promise broken"]);
    assert_eq!(
        page.browser.texts("#counts dd")[0],
        page.summary["lost"].to_string()
    );
    let findings = page.summary["findings"].as_array().unwrap();
    let commands = Vec::from_iter(
        findings
            .iter()
            .map(|finding| finding["command"].as_str().unwrap()),
    );
    assert_eq!(page.browser.texts("#findings code"), commands);
    assert_eq!(page.browser.texts("#comparison tbody").len(), 12);

    // B5's only other neighbour, B4, reaches B1 through B5: no normal alternate.
    page.expect("link:B5,B6");
    let hit = page.listed("Hit: lost");
    assert!(hit.as_array().unwrap().contains(&json!(name)), "{hit}");
    assert_eq!(page.drawn("hit"), hit.as_array().unwrap().len());
    page.click(&format!("node:{name}"));
    assert_eq!(
        page.browser.texts("#tables h2"),
        [format!("BIFT of {name}")]
    );
    assert_eq!(page.browser.texts("img, script").len(), 2);

    // The policy lets no other script run.
    assert_eq!(page.browser.complaints, [] as [Value; 0]);
    let added = "(document.body.append(element('script', 'window.ran = 1')), window.ran)";
    assert!(page.browser.eval(added).is_null());
}

/// A ring with chords, whose BFR-ids are scattered over three sets.
fn ring(len: usize) -> String {
    let router = |at| {
        format!(
            "[[router]]\nname = 'R{at}'\nbfr-id = {}\n",
            at * 37 % 151 + 1
        )
    };
    let link = |a, b| format!("[[link]]\nbetween = ['R{a}', 'R{b}']\n");
    let rim = (0..len).map(|at| router(at) + &link(at, (at + 1) % len));
    let chords = (0..len).step_by(4).map(|at| link(at, (at + 6) % len));
    rim.chain(chords)
        .fold("bsl = 64\n".to_owned(), |all, part| all + &part)
}

#[test]
fn grouped_rows_say_for_each_bfer_what_bift_says() {
    let topology = ring(48);
    let Some(mut page) = Page::open(&topology, &[], "node:R4") else {
        return;
    };
    let bift = run_with_stdin(&["bift", "-", "--router", "R4", "--json"], &topology).json();
    let entries = bift["entries"].as_array().unwrap();
    assert!(page.browser.texts(".bift tbody").len() < entries.len());
    for entry in entries {
        let bfer = format!("{} ({})", entry["bfr_id"], entry["bfer"].as_str().unwrap());
        page.browser
            .eval("document.querySelector('#tables input').select()");
        page.browser.type_text(&bfer);
        let lines = page.table("bift");
        assert_eq!(lines[0][0], bfer);
        let primaries = lines.iter().filter(|line| !line[2].is_empty());
        let next_hops = entry["next_hops"].as_array().unwrap().iter();
        assert_eq!(
            Vec::from_iter(primaries.map(|line| json!([line[2], line[4]]))),
            Vec::from_iter(
                next_hops.map(|next| json!([next["neighbor"], next["backup"]["neighbor"]]))
            ),
        );
    }
    page.close();
}

/// I tunnels over L to the S-BFIR S, whose backup is T.
const SUBSET: &str = r#"
mode = "te"
router = [{ name = "I" }, { name = "L" }, { name = "S" }, { name = "T" }, { name = "X", bfr-id = 1 }]
link = [
    { between = ["I", "L"] }, { between = ["L", "S"] }, { between = ["L", "T"], cost = 3 },
    { between = ["S", "X"], bits = [10, 11] }, { between = ["T", "X"], bits = [12, 13] },
]
adjacency = [{ router = "S", bit = 14, routed = "T" }]
subset = [{ si = 0, ingress = [{ router = "S", backup = "T" }] }]
"#;

#[test]
fn a_subset_is_drawn_and_its_labels_are_those_on_the_wire() {
    let Some(mut page) = Page::open(SUBSET, &[], "") else {
        return;
    };
    page.browser.eval("byId('subset').focus()");
    page.browser.press(DOWN);
    page.expect("Subset 0");
    assert_eq!(page.listed("Routers"), json!(["S", "T", "X"]));
    assert_eq!(page.listed("S-BFIRs"), json!(["S", "T"]));
    assert_eq!(page.listed("Virtual links"), json!(["S", "T"]));
    for (layer, count) in [
        ("members", 3),
        ("subset-links", 2),
        ("virtual-links", 1),
        ("ingresses", 1),
        ("backups", 1),
    ] {
        assert_eq!(page.drawn(layer), count, "{layer}");
    }

    let args = [
        "trace", "-", "--json", "--from", "I", "--to", "X", "--fail", "node:S",
    ];
    let trace = run_with_stdin(&args, SUBSET).json();
    let label_to = |router: &str| {
        let mut hops = trace["hops"].as_array().unwrap().iter();
        hops.find(|hop| hop["to"] == router).unwrap()["labels"][0].to_string()
    };
    page.click("node:L");
    assert_eq!(page.table("tunnels"), [[&label_to("L"), "S", "T"]]);
    page.click("node:T");
    let labels = page.table("own-labels");
    assert_eq!(labels[0][1..], ["BIFT-id (MPLS)", "SI 0"]);
    assert_eq!(labels[1], [&label_to("T"), "Context label", "S-BFIR S"]);
    assert_eq!(
        page.table("bift")[0][..3],
        ["12 (0:12)", "fw-connected", "X"]
    );
    page.close();
}

#[test]
fn the_same_run_writes_the_same_page_and_a_bad_path_is_refused() {
    let (directory, input) = (
        tempfile::tempdir().unwrap(),
        fixture("topologies/te-frr.toml"),
    );
    let verify = |name: &str| {
        run(&[
            "verify",
            &input,
            "--html",
            directory.path().join(name).to_str().unwrap(),
        ])
    };
    let pages = ["a.html", "b.html"].map(|name| {
        verify(name).ok();
        std::fs::read(directory.path().join(name)).unwrap()
    });
    assert!(pages[0] == pages[1]);
    assert!(verify("missing/c.html").refused().contains("cannot write"));
}

#[test]
fn the_page_has_the_verdict_and_caveats_of_the_terminal() {
    let halves = crate::bier::cases::network("AB CD", &[]);
    let Some(mut page) = Page::open(&halves, &["--assume-bier", "--mtu", "1500"], "") else {
        return;
    };
    assert_eq!(
        page.browser.texts("#verdict .warn"),
        ["Verdict inconclusive"]
    );
    let message = |key: &str| page.summary[key][0]["message"].as_str().unwrap();
    let caveats = [
        format!("Assumed: {}", message("assumptions")),
        format!("Left out: {}", message("omissions")),
    ];
    assert_eq!(page.browser.texts("#caveats li"), caveats);
    assert_eq!(
        page.table("extremes").last().unwrap(),
        &["Largest safe payload", "1480 bytes at an MTU of 1500"]
    );
    page.close();
}
