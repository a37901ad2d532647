//! A verification with names in place of indexes: its JSON, and the source of its other reports.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use bierguard::codecs::{Bsl, SubDomainId};
use bierguard::lsdb::Topologies;
use bierguard::sim::{Failure, Footprint, Simulation};
use bierguard::spf::model::Mode;
use bierguard::spf::{ProtectionType, plan};
use bierguard::verdict::Judgement;
use bierguard::verify::{Breach, Counts, Scope, Spread, StandIns, Verification};
use serde::Serialize;

use super::command;
use super::text::counted;

#[derive(Serialize)]
pub struct Summary<'a> {
    #[serde(flatten)]
    pub judgement: Judgement,
    /// With `--strict`, what it objects to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strict: Option<Vec<String>>,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(flatten)]
    pub limits: Limits,
    /// `None` if the network has no backup egress.
    pub backup_egresses: Option<StandIns>,
    pub findings: Vec<Finding>,
    pub mode: Mode,
    pub sub_domain: SubDomainId,
    pub bsl: Bsl,
    pub protect: ProtectionType,
    pub covered: Covered,
    /// The failures that leave some receiver with no path, worst first.
    pub single_points_of_failure: Vec<SinglePoint<'a>>,
    /// The rules for subsets that a BIER-TE sub-domain breaks.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub plan_faults: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub comparison: Vec<ComparisonRow>,
}

#[derive(Serialize)]
pub struct Figures {
    pub failures: usize,
    #[serde(flatten)]
    pub counts: Counts,
    pub coverage: BTreeMap<&'static str, u64>,
    pub stretch: Option<Range>,
    pub redundant_copies: Option<Range>,
    pub extra_header_bytes: Option<Range>,
}

/// What the routers and links must be able to carry.
#[derive(Serialize)]
pub struct Limits {
    pub deepest_label_stack: usize,
    pub longest_path: u32,
    pub ttl: u8,
    pub largest_header_bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_payload: Option<u32>,
}

impl Limits {
    fn new(footprint: &Footprint, mtu: Option<u32>) -> Self {
        Self {
            deepest_label_stack: footprint.label_stack,
            longest_path: footprint.hops,
            ttl: u8::MAX,
            largest_header_bytes: footprint.header_octets,
            mtu,
            max_payload: mtu.map(|mtu| mtu.saturating_sub(footprint.header_octets as u32)),
        }
    }
}

/// The figures under one choice of protection.
#[derive(Serialize)]
pub struct ComparisonRow {
    /// The flags that select it.
    pub flags: String,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Clone, Copy, Serialize)]
pub struct Range {
    pub mean: f64,
    pub max: f64,
}

#[derive(Serialize)]
pub struct Covered {
    pub routers: usize,
    /// A LAN counts as one.
    pub links: usize,
    pub lan_ports: usize,
    #[serde(flatten)]
    pub scope: Scope,
}

#[derive(Serialize)]
pub struct Finding {
    pub kind: Breach,
    pub cause: String,
    pub cases: u64,
    pub failures: Vec<String>,
    pub command: String,
}

#[derive(Serialize)]
pub struct SinglePoint<'a> {
    pub failure: String,
    pub unreachable: u64,
    pub cut_off: Vec<&'a str>,
}

impl Figures {
    pub fn new(result: &Verification) -> Self {
        let round = |value: f64| (value * 1000.0).round() / 1000.0;
        let range = |spread: Spread| {
            Some(Range {
                mean: round(spread.mean()?),
                max: round(spread.max()?),
            })
        };
        Self {
            failures: result.failures.len(),
            counts: result.counts,
            coverage: result.coverage.clone(),
            stretch: range(result.stretch),
            redundant_copies: range(result.redundant_copies),
            extra_header_bytes: range(result.extra_header_bytes),
        }
    }
}

impl<'a> Summary<'a> {
    pub fn new(
        simulation: &Simulation<'a>,
        input: &Topologies,
        result: &Verification,
        mtu: Option<u32>,
    ) -> Self {
        let (domain, network) = (simulation.domain(), simulation.network());
        let name = |failure: &Failure| failure.name(domain.underlay());
        let count = |is_kind: fn(&Failure) -> bool| {
            result
                .failures
                .iter()
                .filter(|report| is_kind(&report.failure))
                .count()
        };
        let findings = result.findings.iter().map(|finding| Finding {
            kind: finding.breach,
            cause: finding.cause.clone(),
            cases: finding.cases,
            failures: finding.failures.iter().map(name).collect(),
            command: command::trace(domain, &finding.example),
        });
        let mut single_points = Vec::from_iter(
            result
                .failures
                .iter()
                .filter(|report| report.counts.unreachable > 0)
                .map(|report| SinglePoint {
                    failure: name(&report.failure),
                    unreachable: report.counts.unreachable,
                    cut_off: report
                        .cut_off
                        .iter()
                        .map(|&router| network.name(router))
                        .collect(),
                }),
        );
        single_points.sort_by_key(|point| Reverse(point.unreachable));
        let subsets = if domain.te_sets().len() > 1 {
            plan::check(domain)
        } else {
            Vec::new()
        };
        Self {
            judgement: Judgement::of_verification(input, domain, result),
            strict: None,
            figures: Figures::new(result),
            limits: Limits::new(&result.footprint, mtu),
            backup_egresses: (!domain.egress_pairs().is_empty()).then_some(result.backup_egresses),
            findings: findings.collect(),
            mode: domain.sub_domain().mode,
            sub_domain: domain.sub_domain().id,
            bsl: domain.bsl(),
            protect: domain.protection().level,
            covered: Covered {
                routers: count(|failure| matches!(failure, Failure::Router(_))),
                links: count(|failure| matches!(failure, Failure::Link(_))),
                lan_ports: count(|failure| matches!(failure, Failure::Port(..))),
                scope: result.scope,
            },
            single_points_of_failure: single_points,
            plan_faults: crate::cli::plan::faults(domain, &subsets),
            comparison: Vec::new(),
        }
    }

    /// What fails a strict run even where the promise is kept.
    pub fn objections(&self, input: &Topologies) -> Vec<String> {
        let kinds = [
            (self.judgement.assumptions.len(), "assumption", ""),
            (input.findings.len(), "finding", " of the LSDB"),
            (
                self.single_points_of_failure.len(),
                "single point",
                " of failure",
            ),
        ];
        let found = kinds.into_iter().filter(|&(count, ..)| count > 0);
        found
            .map(|(count, noun, rest)| counted(count as u64, noun) + rest)
            .collect()
    }
}
