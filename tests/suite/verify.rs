//! `verify`: that it counts what tracing each case shows, and that it can fail.

use std::collections::BTreeSet;

use bierguard::codecs::Bit;
use bierguard::forward::TableMut;
use bierguard::input::topology;
use bierguard::sim::{Failure, Outcome, Simulation};
use bierguard::spf::model::{Mode, Network, RouterIx, Target, TeAction};
use bierguard::spf::te::{Constraints, Method, TeBiftSet, TreeKind};
use bierguard::spf::{
    BiftEntry, BiftSet, Domain, LfaKinds, Procedure, Protection, ProtectionType, Strategy, Underlay,
};
use bierguard::verify::{Breach, Counts, Options, Verification, verify};
use serde_json::{Value, json};

use crate::common::{CAPTURES, fixture, lowered, run, run_with_stdin};
use crate::networks::{Features, Random, planned, seeds, simulate, single_failures};

const TREE_KINDS: [TreeKind; 4] = [
    TreeKind::Shortest,
    TreeKind::Steiner,
    TreeKind::FirstDisjoint,
    TreeKind::SecondDisjoint,
];

fn verified(simulation: &Simulation) -> Verification {
    let mut options = Options::default();
    options.samples = 0;
    verify(simulation, &options, &|_, _| ()).unwrap()
}

fn variant(seed: u64) -> Protection {
    let mut protection = Protection::default();
    protection.procedure =
        [Procedure::Draft, Procedure::Exact][usize::from(seed.is_multiple_of(3))];
    protection.lfa = [
        LfaKinds::Ti,
        LfaKinds::Normal,
        LfaKinds::Ti,
        LfaKinds::Remote,
        LfaKinds::Ti,
    ][seed as usize % 5];
    match seed % 7 {
        0 => protection.strategy = Strategy::Tunnel,
        1 => protection.level = ProtectionType::Link,
        _ => {}
    }
    protection
}

/// The counts, from a full trace of each case. A BIER case is broken if any of many entropies shows it.
fn one_by_one(simulation: &Simulation, failures: &[Failure]) -> Counts {
    let (domain, entropies, mut counts) = (
        simulation.domain(),
        entropies(simulation),
        Counts::default(),
    );
    let outcome = |from, to: &[RouterIx], failure: Option<Failure>, entropy| {
        let (flow, failures) = (
            simulation.flow_of(from, &Target::Receivers(to.to_vec()), entropy),
            Vec::from_iter(failure),
        );
        simulation.judge(&flow, &failures, &simulation.trace(&flow, &failures))
    };
    for from in simulation
        .network()
        .router_ixs()
        .filter(|&router| domain.bfr(router).is_some())
    {
        let others = Vec::from_iter(domain.receivers().into_iter().filter(|&to| to != from));
        for &failure in failures
            .iter()
            .filter(|&&failure| failure != Failure::Router(from))
        {
            if domain.sub_domain().mode == Mode::Te {
                for kind in TREE_KINDS {
                    let mut constraints = Constraints::default();
                    constraints.kind = kind;
                    let flow = simulation.flow_to(from, others.iter().copied(), &constraints);
                    let under = |failures: &[Failure]| {
                        simulation.judge(&flow, failures, &simulation.trace(&flow, failures))
                    };
                    let outcome = under(&[failure]);
                    counts.lost += outcome.lost.len() as u64;
                    counts.duplicated += outcome.duplicated.len() as u64;
                    counts.stray += outcome.stray.len() as u64;
                    counts.looped += u64::from(outcome.looped);
                    counts.unreachable +=
                        (&outcome.unreachable - &under(&[]).unreachable).len() as u64;
                }
                continue;
            }
            for &to in others
                .iter()
                .filter(|&&to| outcome(from, &[to], None, 0).unreachable.is_empty())
            {
                let backup = domain.egress_pair(to).map(|pair| pair.backup_router);
                let alone = Vec::from_iter(
                    (0..entropies).map(|entropy| outcome(from, &[to], Some(failure), entropy)),
                );
                let served_twice = backup.is_some_and(|backup| {
                    (0..entropies).any(|entropy| {
                        outcome(from, &[to, backup], Some(failure), entropy)
                            .duplicated
                            .contains(&backup)
                    })
                });
                let any = |broken: fn(&Outcome) -> bool| u64::from(alone.iter().any(broken));
                counts.lost += any(|outcome| !outcome.lost.is_empty());
                counts.stray += any(|outcome| !outcome.stray.is_empty());
                counts.looped += any(|outcome| outcome.looped);
                counts.unreachable += u64::from(
                    !simulation
                        .judge(
                            &simulation.flow_of(from, &Target::Receivers(vec![to]), 0),
                            &[failure],
                            &Default::default(),
                        )
                        .unreachable
                        .is_empty(),
                );
                counts.duplicated +=
                    any(|outcome| !outcome.duplicated.is_empty()).max(served_twice.into());
            }
        }
    }
    counts
}

/// One entropy is enough where no router has a choice.
fn entropies(simulation: &Simulation) -> u32 {
    let routers = || simulation.network().router_ixs();
    let has_choice = |at, to| {
        let mut ways = 0;
        simulation
            .domain()
            .underlay()
            .for_each_next_hop(at, to, |_| ways += 1);
        ways > 1
    };
    if routers().any(|at| routers().any(|to| has_choice(at, to))) {
        24
    } else {
        1
    }
}

fn assert_counts_as_traced(network: &Network, seed: u64, total: &mut Counts) {
    simulate(network, variant(seed), |simulation| {
        let result = verified(&simulation);
        let failures = Vec::from_iter(result.failures.iter().map(|report| report.failure));
        let expected = single_failures(network).into_iter().filter(|failure| {
            variant(seed).level == ProtectionType::Node || !matches!(failure, Failure::Router(_))
        });
        assert_eq!(
            BTreeSet::from_iter(failures.iter().copied()),
            expected.collect()
        );
        assert_eq!(
            result.counts,
            one_by_one(&simulation, &failures),
            "seed {seed}\n{}",
            topology::write(network).unwrap()
        );
        *total += result.counts;
    });
}

#[test]
fn bier_counts_equal_those_of_tracing_each_case() {
    let mut total = Counts::default();
    for seed in seeds(32) {
        assert_counts_as_traced(
            &Random::sized(seed, Features::of(seed), 4..7).network(),
            seed,
            &mut total,
        );
    }
    assert!(
        total.lost > 0 && total.duplicated > 0 && total.looped > 0 && total.unreachable > 0,
        "{total:?}"
    );
}

#[test]
fn bier_te_counts_equal_those_of_tracing_each_case() {
    let mut total = Counts::default();
    for seed in seeds(20) {
        let network = Random::new(
            seed,
            Features {
                overload: false,
                ..Features::of(seed)
            },
        )
        .network();
        assert_counts_as_traced(
            &planned(
                &network,
                if seed % 4 == 0 { 64 } else { 128 },
                seed % 4 == 0,
            ),
            seed,
            &mut total,
        );
    }
    assert!(
        total.lost > 0 && total.duplicated > 0 && total.unreachable > 0,
        "{total:?}"
    );
}

/// The breaches that `verify` finds once `edit` has changed one router's table. Each example is traced.
fn corrupted(
    file: &str,
    router: usize,
    strategy: Strategy,
    edit: impl FnMut(TableMut),
) -> BTreeSet<Breach> {
    let network = topology::parse(&std::fs::read_to_string(fixture(file)).unwrap()).unwrap();
    let mut protection = Protection::default();
    (protection.strategy, protection.separate_copies) = (strategy, true);
    simulate(&network, protection, |simulation| {
        simulation.forwarder_with(RouterIx::new(router), edit);
        let findings = verify(&simulation, &Options::default(), &|_, _| ())
            .unwrap()
            .findings;
        for example in findings.iter().map(|finding| &finding.example) {
            let (flow, failures) = (example.flow(&simulation), Vec::from_iter(example.failure));
            assert!(
                !simulation
                    .judge(&flow, &failures, &simulation.trace(&flow, &failures))
                    .is_kept(),
                "{example:?}"
            );
        }
        findings.iter().map(|finding| finding.breach).collect()
    })
}

#[test]
fn a_corrupted_bier_entry_of_each_kind_is_caught() {
    fn entry(set: &mut BiftSet, bfr_id: usize) -> &mut BiftEntry {
        &mut set
            .rows
            .iter_mut()
            .find(|row| row.bits.get(bfr_id - 1))
            .unwrap()
            .entries[0]
    }
    let at = |router, edit: fn(&mut BiftSet)| {
        corrupted(
            "topologies/bier-frr.toml",
            router,
            Strategy::Lfa,
            |table| match table {
                TableMut::Bier(bift) => edit(&mut bift.sets[0]),
                TableMut::Te(_) => unreachable!(),
            },
        )
    };
    let (b1, b5, b6) = (0, 4, 5);
    assert_eq!(at(b1, |_| ()), [].into());
    assert!(
        at(b1, |set| entry(set, 4).fbm.set(3, false)).contains(&Breach::Lost),
        "an F-BM without its bit"
    );
    assert!(
        at(b6, |set| entry(set, 4).next_hop.hop =
            entry(set, 1).next_hop.hop)
        .contains(&Breach::Looped),
        "a next hop that leads back"
    );
    assert!(
        at(b1, |set| entry(set, 5).next_hop.backups.clear()).contains(&Breach::Lost),
        "no backup"
    );
    assert!(
        at(b1, |set| entry(set, 5).next_hop.backups[0].hop =
            entry(set, 6).next_hop.backups[0].hop)
        .contains(&Breach::Lost),
        "a backup through the neighbour"
    );
    assert!(
        at(b1, |set| entry(set, 6).next_hop.backups[0].hop =
            entry(set, 7).next_hop.backups[0].hop)
        .is_empty(),
        "a plain backup alone does no harm"
    );
    assert!(
        at(b1, |set| entry(set, 5).backup_fbms[0].set(4, false)).contains(&Breach::Lost),
        "a BF-BM without its bit"
    );
    assert!(
        at(b1, |set| entry(set, 6).backup_fbms[0].set(6, true)).contains(&Breach::Lost),
        "a BF-BM with another row's bit"
    );
    assert!(
        at(b5, |set| set.own = Some(3)).is_superset(&[Breach::Lost, Breach::Stray].into()),
        "the wrong own bit"
    );
}

#[test]
fn a_corrupted_bier_te_entry_of_each_kind_is_caught() {
    let at_c = |strategy, edit: fn(&mut TeBiftSet)| {
        corrupted(
            "topologies/te-egress.toml",
            2,
            strategy,
            |table| match table {
                TableMut::Te(bift) => edit(&mut bift.sets[0]),
                TableMut::Bier(_) => unreachable!(),
            },
        )
    };
    let rewritten = |edit| at_c(Strategy::Lfa, edit);
    assert_eq!(rewritten(|_| ()), [].into());
    assert!(
        rewritten(|set| set.entries.retain(|entry| entry.bit != Bit(50))).contains(&Breach::Lost),
        "a missing adjacency"
    );
    assert!(
        rewritten(|set| set.entries[0].action = TeAction::Decap).contains(&Breach::Stray),
        "a wrong adjacency"
    );
    assert!(
        rewritten(|set| set.entries.insert(3, set.entries[3].clone()))
            .contains(&Breach::Duplicated),
        "an adjacency twice"
    );
    assert!(
        rewritten(|set| set
            .detours
            .iter_mut()
            .flat_map(|(_, detour)| &mut detour.next_hops)
            .for_each(|path| _ = path.bits.pop()))
        .contains(&Breach::Lost),
        "a short backup path"
    );
    assert!(
        rewritten(|set| set
            .detours
            .iter_mut()
            .flat_map(|(_, detour)| &mut detour.egress)
            .for_each(|egress| egress.backup = Bit(60)))
        .contains(&Breach::Lost),
        "a wrong backup egress"
    );
    let no_tunnels = |set: &mut TeBiftSet| {
        set.detours
            .iter_mut()
            .for_each(|(_, detour)| detour.method = Method::Encapsulate(Vec::new()))
    };
    assert!(
        at_c(Strategy::Tunnel, no_tunnels).contains(&Breach::Lost),
        "no tunnel"
    );
}

fn json_of(run: crate::common::Run) -> Value {
    serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{}", run.stderr))
}

fn counts(report: &Value) -> Value {
    json!(["lost", "duplicated", "stray", "looped"].map(|key| &report[key]))
}

#[test]
fn the_drafts_networks_and_every_recorded_capture_keep_the_promise() {
    for (name, failures) in [("bier-frr", 15), ("te-frr", 23), ("te-egress", 18)] {
        let report = run(&[
            "verify",
            &fixture(&format!("topologies/{name}.toml")),
            "--json",
        ])
        .json();
        assert_eq!(
            (&report["failures"], counts(&report), &report["findings"]),
            (&json!(failures), json!([0, 0, 0, 0]), &json!([]))
        );
    }
    for capture in CAPTURES {
        let path = fixture(capture);
        let report = json_of(run(&["verify", &path, "--assume-bier", "--json"]));
        let mut network = lowered(&path);
        // These run no segment routing, and BIER in BIER crosses only links on shortest paths.
        if network.areas.len() > 1 {
            assert_eq!(report["verdict"], "broken", "{capture}");
            assert_eq!(counts(&report).as_array().unwrap()[1..], [0, 0, 0]);
            for router in &mut network.routers {
                router.advertised_labels_only = false;
            }
            let mut input = bierguard::lsdb::Topologies::from(network);
            input.assume_bier(None);
            let (network, sub_domain) = (&input.networks[0], &input.networks[0].sub_domains[0]);
            let underlay = Underlay::new(network);
            let domain = Domain::new(
                &underlay,
                sub_domain,
                sub_domain.bsls()[0],
                Protection::default(),
            );
            assert!(
                verified(&Simulation::new(domain)).counts.is_kept(),
                "{capture}"
            );
        } else {
            assert_eq!(
                counts(&report),
                json!([0, 0, 0, 0]),
                "{capture}: {}",
                report["findings"]
            );
        }
    }
}

#[test]
fn each_finding_has_a_command_that_shows_it() {
    let directory = tempfile::tempdir().unwrap();
    for name in ["bier-frr", "te-frr", "te-egress"] {
        let path = directory.path().join(format!("it's {name}.toml"));
        let hostile = std::fs::read_to_string(fixture(&format!("topologies/{name}.toml")))
            .unwrap()
            .replace("\"B\"", "\"$(B); 'x'\"")
            .replace("\"B6\"", "\"-B6,\\u001b\"");
        std::fs::write(&path, hostile).unwrap();
        let verified = run(&[
            "verify",
            path.to_str().unwrap(),
            "--samples",
            "50",
            "--procedure=draft",
            "--json",
        ]);
        assert_eq!(verified.code, 1);
        for finding in json_of(verified)["findings"].as_array().unwrap() {
            let words = shlex::split(finding["command"].as_str().unwrap()).unwrap();
            let traced = run(&Vec::from_iter(
                words.iter().skip(1).map(String::as_str).chain(["--json"]),
            ));
            assert_eq!(traced.code, 1, "{words:?} {}", traced.stderr);
            let shown = &json_of(traced)[finding["kind"].as_str().unwrap()];
            assert!(
                *shown == json!(true)
                    || shown.as_array().is_some_and(|routers| !routers.is_empty()),
                "{words:?}"
            );
        }
    }
}

#[test]
fn it_reports_coverage_costs_and_single_points_of_failure() {
    let toml = "router = [{name='A',bfr-id=1},{name='B',bfr-id=2},{name='C',bfr-id=3},{name='D',bfr-id=4}]
                link = [{between=['A','B']},{between=['B','C']},{between=['C','A']},{between=['C','D']}]";
    let report = run_with_stdin(
        &["verify", "-", "--json", "--compare", "--separate-copies"],
        toml,
    )
    .json();
    // Within the triangle and on to D, a link can be walked around; nothing protects C-D.
    assert_eq!(report["coverage"], json!({"link_explicit": 8, "none": 4}));
    assert_eq!(
        (
            &report["stretch"]["max"],
            &report["extra_header_bytes"]["max"]
        ),
        (&json!(2.0), &json!(4.0))
    );
    let points = json!([{"failure": "link:C,D", "unreachable": 6, "cut_off": ["D"]}, {"failure": "node:C", "unreachable": 4, "cut_off": ["D"]}]);
    assert_eq!(
        (&report["single_points_of_failure"], &report["unreachable"]),
        (&points, &json!(10))
    );
    let row = |flags: &str| {
        report["comparison"]
            .as_array()
            .unwrap()
            .iter()
            .find(|row| row["flags"] == flags)
            .unwrap()
    };
    assert!(row("--procedure draft")["looped"] != 0 && row("--protect link")["failures"] == 4);
}

#[test]
fn the_flows_of_a_file_are_what_bier_te_covers() {
    let toml = std::fs::read_to_string(fixture("topologies/te-frr.toml")).unwrap()
        + "[[flow]]\nfrom = 'A'\nbits = [58, 52, 39, 36, 44, 60, 4, 1]";
    let report = json_of(run_with_stdin(&["verify", "-", "--json"], toml));
    assert_eq!(
        (
            &report["covered"]["given_flows"],
            &report["covered"]["full_trees"],
            &report["duplicated"]
        ),
        (&json!(1), &json!(0), &json!(1))
    );
}
