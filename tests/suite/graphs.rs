//! Node-link JSON, GML and GraphML as input.

use bierguard::input::graph::{self, Options};
use bierguard::input::topology;
use bierguard::spf::model::Network;
use serde_json::{Value, json};

use crate::common::{encode, fixture, run, run_with_stdin, shared};

const RINGS: [&str; 3] = ["graphs/ring.json", "graphs/ring.gml", "graphs/ring.graphml"];

/// What the three files under `fixtures/graphs` stand for.
const RING: &str = r#"
router = [
    { name = "Zürich", bfr-id = 1, position = [8.54, 47.37] },
    { name = "Bern", bfr-id = 2, position = [7.45, 46.95] },
    { name = "Genf", bfr-id = 3, position = [6.14, 46.2] },
    { name = "A&B <lab>", bfr-id = 4, position = [8.95, 46] },
]
link = [
    { between = ["Zürich", "Bern"], cost = 96 },
    { between = ["Bern", "Genf"], cost = 129 },
    { between = ["Genf", "A&B <lab>"], cost = 218 },
    { between = ["Zürich", "A&B <lab>"], cost = 155 },
    { between = ["Zürich", "Bern"], cost = 1 },
]"#;

fn read(path: &str) -> String {
    std::fs::read_to_string(fixture(path)).unwrap()
}

fn parse(text: &str) -> Network {
    graph::parse(text, &Options::default()).unwrap()
}

fn costs(network: &Network) -> Vec<u32> {
    let ports = network.areas[0].attachments.iter();
    ports.map(|port| port.cost.unwrap()).collect()
}

fn positions(network: &Network) -> Vec<Option<[f64; 2]>> {
    network.routers.iter().map(|r| r.position).collect()
}

#[test]
fn each_format_gives_the_network_of_the_topology_file() {
    for path in RINGS {
        let mut network = parse(&read(path));
        network.routers.iter_mut().for_each(|r| r.aliases.clear());
        // A graph does not say who repairs.
        let file = format!("repairs = 'assumed'\n{RING}");
        assert_eq!(network, topology::parse(&file).unwrap(), "{path}");
    }
}

#[test]
fn commands_take_graphs() {
    for path in RINGS {
        let file = fixture(path);
        let verdict = run(&["verify", &file, "--json"]).json();
        assert_eq!(verdict["failures"], 9);
        let bift = run(&["bift", &file, "--router", "2", "--bsl", "64", "--json"]).json();
        assert_eq!(
            (&bift["router"], &bift["bsl"]),
            (&json!("Genf"), &json!(64))
        );
        let flooded = run_with_stdin(&["lsdb", "-", "--json"], encode(read(path), &[])).json();
        assert_eq!(flooded["links"].as_array().unwrap().len(), 5);
        assert!(run(&["decode", &file]).refused().contains("graph"));
        assert!(run(&["lsdb", &file, &file]).refused().contains("merged"));
    }
}

#[test]
fn cost_names_the_attribute() {
    let file = fixture(RINGS[1]);
    let to_genf = |cost| {
        let bift = run(&["bift", &file, "--router", "0", "--cost", cost, "--json"]).json();
        bift["entries"][1]["cost"].clone()
    };
    assert_eq!(["dist", "weight", "hops"].map(to_genf), [130, 3, 2]);
    let error = run(&["lsdb", &file, "--cost", "delay"]).refused();
    assert!(
        error.contains("no edge has `delay`") && error.contains("dist"),
        "{error}"
    );
    let error = run_with_stdin(&["lsdb", "-", "--cost", "dist"], RING).refused();
    assert!(error.contains("--cost is for graphs"), "{error}");
}

#[test]
fn a_plan_keeps_the_map() {
    let plan = run(&["plan", &fixture(RINGS[2]), "--bsl", "64", "-o", "-"]).ok();
    let [plan, ring] = [&plan, RING].map(|text| positions(&topology::parse(text).unwrap()));
    assert_eq!(plan, ring);
    assert_eq!(plan[3], Some([8.95, 46.0]));
    for wrong in ["[1]", "[nan, 1]", "[1, inf]", "[\"1\", 2]"] {
        let error = topology::parse(&format!("[[router]]\nname = \"A\"\nposition = {wrong}"));
        assert_eq!(error.unwrap_err().line, 3, "{wrong}");
    }
}

#[test]
fn directed_edges_pair_up_and_what_is_made_up_is_said() {
    let text = r#"{"directed": true, "nodes": [{}, {}, {}], "links": [
        {"source": 1, "target": 0, "weight": 20}, {"source": 1, "target": 0, "weight": 40},
        {"source": 0, "target": 1, "weight": 10}, {"source": 0, "target": 1, "weight": 30},
        {"source": 2, "target": 2, "weight": 1}, {"source": 2, "target": 1, "weight": null}]}"#;
    assert_eq!(costs(&parse(text)), [10, 20, 30, 40, 1, 1]);
    let warnings = run_with_stdin(&["lsdb", "-"], text).stderr;
    for said in ["left out: 1", "both ways: 1", "which cost 1: 1"] {
        assert!(warnings.contains(said), "{warnings}");
    }
    let small = text.replace("0}", "e-1}");
    assert!(
        run_with_stdin(&["lsdb", "-"], small)
            .stderr
            .contains("scale it up")
    );
}

#[test]
fn names_become_unique() {
    let text = r#"{"edges": [], "nodes": [{"id": 7, "name": "X"}, {"id": 8, "name": "X"},
        {"id": 9, "name": "X-7"}, {"id": [0, 1], "name": " ", "pos": [1, 2]}]}"#;
    let network = parse(text);
    let names: Vec<_> = network.routers.iter().map(|r| &r.name).collect();
    assert_eq!(names, ["X-7-1", "X-8", "X-7", "[0,1]"]);
    assert_eq!(positions(&network), [None, None, None, Some([1.0, 2.0])]);
    let error = run_with_stdin(&["birt", "-", "--router", "X"], text).refused();
    assert!(error.contains("any of X-7-1, X-8"), "{error}");
}

#[test]
fn reads_the_habits_of_other_writers() {
    let gml = parse(
        r#"Creator "a tool" # a comment
        graph [ directed 1 Note "a ] in text"
          node [ id 0 label "AT&T" graphics [ x 3 y 4 Line [ point [ x 9 ] ] ] ]
          node [ id 1 pos 5.0 pos -6.0 ]
          edge [ source 0 target 1 weight 2 ] edge [ source 1 target 0 weight 3 ] ]"#,
    );
    assert_eq!(gml.routers[0].name, "AT&T");
    assert_eq!(positions(&gml), [Some([3.0, -4.0]), Some([5.0, -6.0])]);
    assert_eq!(costs(&gml), [2, 3]);

    let graphml = parse(
        r#"<graphml><key id="w" for="edge" attr.name="weight"><default>7</default></key>
        <key id="l" for="node" attr.name="label"/><graph edgedefault="directed">
          <edge source="a" target="b"/><edge source="b" target="a"><data key="w"> 8 </data></edge>
          <edge source="b" target="a" directed="false"/>
          <node id="a"><data key="l"><![CDATA[<a>]]>&#33;</data></node><node id="b"/>
        </graph></graphml>"#,
    );
    assert_eq!(graphml.routers[0].name, "<a>!");
    assert_eq!(costs(&graphml), [7, 8, 7, 7]);
}

fn names(network: &Network) -> Vec<&str> {
    network.routers.iter().map(|r| r.name.as_str()).collect()
}

#[test]
fn yed_has_its_names_in_pictures_and_its_groups_are_no_routers() {
    let shape = |x: i32, label: &str| {
        format!(
            r#"<data key="d5"/><data key="d6"><y:ShapeNode>
              <y:Geometry height="30.0" width="40.0" x="{x}" y="5.0"/><y:NodeLabel hasText="false"/>
              <y:NodeLabel visible="true">{label}<y:LabelModel><y:SmartNodeLabelModel/></y:LabelModel>
              </y:NodeLabel></y:ShapeNode></data>"#
        )
    };
    let [site, a, b] = [shape(0, "site"), shape(10, "core\n1"), shape(90, "Köln")];
    let graphml = format!(
        r#"<?xml version="1.0" encoding="ISO-8859-1"?><graphml xmlns:y="http://www.yworks.com/xml/graphml">
        <key attr.name="description" for="node" id="d5"/><key for="node" id="d6" yfiles.type="nodegraphics"/>
        <key for="edge" id="d9" yfiles.type="edgegraphics"/><graph edgedefault="directed" id="G">
          <node id="n0" yfiles.foldertype="group">{site}<graph id="n0:"><node id="n0::n0">{a}</node></graph></node>
          <node id="n1">{b}</node>
          <edge id="e0" source="n0::n0" target="n1"><data key="d9">
            <y:PolyLineEdge><y:EdgeLabel>25</y:EdgeLabel></y:PolyLineEdge></data></edge>
        </graph><data key="d7"><y:Resources/></data></graphml>"#
    );
    let gml = "Creator\t\"yFiles\"\nVersion\t\"2.19\"\ngraph\n[ hierarchic 1 directed 1
        node [ id 0 label \"site\" isGroup 1 ]
        node [ id 1 label \"core\n1\" graphics [ x 30.0 y 20.0 ] gid 0 ]
        node [ id 2 label \"\" graphics [ x 110.0 y 20.0 ] LabelGraphics [ ] LabelGraphics [ text \"K&ouml;ln\" ] ]
        edge [ source 1 target 2 label \"25\" ] ]";
    for text in [&graphml, gml] {
        let network = parse(text);
        assert_eq!(names(&network), ["core 1", "Köln"]);
        assert_eq!(
            positions(&network),
            [Some([30.0, -20.0]), Some([110.0, -20.0])]
        );
        let latin1 = Vec::from_iter(text.chars().map(|c| c as u8));
        let birt = |flags: &[&str]| {
            run_with_stdin(
                &[&["bift", "-", "--json", "--router=köln"], flags].concat(),
                &latin1,
            )
        };
        assert!(
            birt(&[])
                .stderr
                .contains("--cost can take the cost from: label")
        );
        assert_eq!(birt(&["--cost=label"]).json()["entries"][0]["cost"], 25);
    }
}

#[test]
fn the_zoo_repeats_labels_and_edges_and_leaves_some_nodes_off_the_map() {
    let network = parse(
        r#"graph [ Network "Example" Creator "Topology Zoo Toolset" Backbone 1
          node [ id 0 label "R&D S&#227;o Paulo" Longitude -46.6 Internal 1 Latitude -23.5 ]
          node [ id 1 label "None" hyperedge 1 Internal 1 ]  node [ id 2 label "None" Internal 0 ]
          edge [ source 0 target 1 id "e0" LinkLabel "< 10 Gb/s" LinkSpeedRaw 10000000000.0 ]
          edge [ source 0 target 1 id "e1" ]  edge [ source 1 target 2 ] ]"#,
    );
    assert_eq!(names(&network), ["R&D São Paulo", "None-1", "None-2"]);
    assert_eq!(positions(&network), [Some([-46.6, -23.5]), None, None]);
    assert_eq!(costs(&network), [1; 6]);
}

#[test]
fn python_writes_nan_and_whole_numbers_with_a_point() {
    let text = r#"{"nodes": [{"id": 1, "name": "\"NaN", "x": NaN, "y": -Infinity}, {"id": 2.0}],
        "edges": [{"source": 1.0, "target": 2, "metric": 30.0}]}"#;
    let network = parse(text);
    assert_eq!(
        (names(&network), costs(&network)),
        (vec!["\"NaN", "2"], vec![30, 30])
    );
    let error = graph::parse(&text.replace("30.0", "NaN"), &Options::default()).unwrap_err();
    assert!(
        error.line == 2 && error.message.contains("not `NaN`"),
        "{error}"
    );
}

#[test]
fn errors_give_the_line() {
    let deep_gml = format!("graph [\n{}", "a [ ".repeat(100_000));
    let deep_xml = format!("<graphml>\n{}", "<a>".repeat(100_000));
    let cases = [
        ("{\"nodes\": [{},\n{]", "key must be a string"),
        ("{\"edges\": [], \"nodes\": [{},\n3]}", "must be an object"),
        (
            "{\"nodes\": [{}], \"edges\": [\n{\"source\": 0, \"target\": 5}]}",
            "no node has the id `5`",
        ),
        ("graph [ node [ id 1 ]\nnode [ id 1 ] ]", "two nodes"),
        (
            "graph [ node [ id 1 ]\nedge [ source 1 ] ]",
            "`target` is missing",
        ),
        (
            "graph [ node [ id 1 ]\nedge [ source 1 target 1 dist -1 ] ]",
            "not `-1`",
        ),
        (
            "graph [ node [ id 1 ]\nedge [ source 1 target 1 dist NAN ] ]",
            "not `NAN`",
        ),
        ("graph [\nnode [ id 1\n\n", "never closed"),
        ("graph [\nlabel \"x\n]", "no end"),
        ("graph [ node [ id 1 ] ]\nnode [ id 2 ]", "after the end"),
        (&deep_gml, "more than 64 deep"),
        (
            "<graphml><graph>\n<node/></graph></graphml>",
            "`id` is missing",
        ),
        ("<graphml><graph>\n</graphml>", "</graph>"),
        ("<graphml><graph>\n<hyperedge/>", "hyperedges"),
        (
            "<!DOCTYPE g [<!ENTITY e \"x\">]><graphml><graph>\n<node id=\"&e;\"/>",
            "entity",
        ),
        ("\n<svg/>", "not GraphML"),
        (&deep_xml, "ends too early"),
    ];
    for (text, expected) in cases {
        let error = run_with_stdin(&["lsdb", "-"], text).refused();
        assert!(
            error.contains("line 2: ") && error.contains(expected),
            "{expected}: {error}"
        );
    }
}

#[test]
fn more_nodes_than_bfr_ids_are_refused() {
    let text = json!({"nodes": vec![json!({}); 256 * 64 + 1], "edges": []}).to_string();
    let error = run_with_stdin(&["lsdb", "-", "--bsl", "64"], text).refused();
    assert!(error.contains("BSL 64 has BFR-ids for 16384"), "{error}");
}

#[test]
fn damaged_files_never_panic_and_cut_ones_never_pass() {
    let mut random = fastrand::Rng::with_seed(1);
    for text in RINGS.map(read) {
        for (end, _) in text.trim_end().char_indices() {
            assert!(
                graph::parse(&text[..end], &Options::default()).is_err(),
                "{end}"
            );
            let mut damaged = text.clone();
            damaged.remove(end);
            damaged.insert(
                end,
                random
                    .choice("[]{}<>\"&#/é-\n".chars().collect::<Vec<_>>())
                    .unwrap(),
            );
            if let Err(error) = graph::parse(&damaged, &Options::default()) {
                assert!(
                    (1..=damaged.lines().count() + 1).contains(&error.line),
                    "{error}"
                );
            }
        }
    }
}

#[test]
fn real_networks_are_read_whole() {
    let Some(directory) = shared("topologies/real") else {
        return;
    };
    let files: Vec<_> = std::fs::read_dir(directory).unwrap().collect();
    assert!(!files.is_empty());
    for file in files {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let (network, file) = (parse(&text), serde_json::from_str::<Value>(&text).unwrap());
        let count = |key: &str| file[key].as_array().unwrap().len();
        assert_eq!(network.links.len(), count("edges"));
        assert_eq!(positions(&network).iter().flatten().count(), count("nodes"));
        // Writing fails if two routers share a name, ID, prefix or BFR-id.
        let again = topology::parse(&topology::write(&network).unwrap()).unwrap();
        assert_eq!(positions(&again), positions(&network));
        assert_eq!(
            (again.areas, again.sub_domains),
            (network.areas, network.sub_domains)
        );
    }
}
