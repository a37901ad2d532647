//! What the page's script reads. Routers, links and failures are positions in their lists, and all
//! text has been through [`safe`].

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::io;

use bierguard::codecs::Bit;
use bierguard::sim::Failure;
use bierguard::spf::Domain;
use bierguard::spf::model::RouterIx;
use bierguard::verdict::Verdict;
use bierguard::verify::{Breach, Counts, FailureReport, Verification};
use rayon::prelude::*;
use serde::Serialize;

use super::layout::{Layout, Place};
use super::pack::{Packed, indexes};
use super::subsets::Subset;
use super::tables::{Tables, Tunnel};
use crate::cli::output::safe;
use crate::cli::table::Table;
use crate::cli::verdict;
use crate::cli::verify::summary::{Figures, Summary};
use crate::cli::verify::text;

#[derive(Serialize)]
pub struct Page<'a> {
    title: Cow<'a, str>,
    verdict: Verdict,
    verdict_title: &'static str,
    /// Why it is inconclusive, if it is.
    doubt: &'static str,
    /// The assumptions and omissions, and what `--strict` objects to.
    caveats: Vec<String>,
    extremes: Vec<(&'static str, String)>,
    covered: String,
    figures: &'a Figures,
    findings: Vec<Finding<'a>>,
    plan_faults: Vec<Cow<'a, str>>,
    comparison: Option<Table>,
    routers: Vec<Router<'a>>,
    links: Vec<Link<'a>>,
    failures: Vec<Outcome>,
    /// Each BFR-id with its router, ascending.
    bfers: Vec<(Bit, usize)>,
    subsets: Vec<Subset>,
    tunnels: Vec<Tunnel>,
}

#[derive(Serialize)]
struct Finding<'a> {
    kind: Breach,
    cause: Cow<'a, str>,
    cases: u64,
    failures: Vec<usize>,
    command: Cow<'a, str>,
}

#[derive(Serialize)]
struct Router<'a> {
    name: Cow<'a, str>,
    id: Cow<'a, str>,
    at: Place,
    bfr_id: Option<Bit>,
    backup_egress: Option<usize>,
    /// `None` if it is no BFR.
    tables: Option<Packed>,
}

#[derive(Serialize)]
struct Link<'a> {
    routers: Vec<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lan: Option<(Cow<'a, str>, Place)>,
}

/// The result of one failure. A LAN port has both `router` and `link` set.
#[derive(Serialize)]
struct Outcome {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    router: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    link: Option<usize>,
    broken: u64,
    unreachable: u64,
    effects: Packed,
}

#[derive(Serialize)]
struct Effects {
    counts: Counts,
    hit: BTreeMap<Breach, Vec<usize>>,
    cut_off: Vec<usize>,
    repairers: Vec<usize>,
    waypoints: Vec<usize>,
    /// Sender, receiver and link.
    repairs: Vec<[usize; 3]>,
}

impl<'a> Page<'a> {
    pub fn new(
        title: &'a str,
        domain: &Domain<'a>,
        result: &Verification,
        summary: &'a Summary,
    ) -> io::Result<Self> {
        let network = domain.underlay().network();
        let (layout, tables) = (Layout::new(network), Tables::new(domain));
        let routers = network.routers.par_iter().enumerate().map(|(at, router)| {
            let ix = RouterIx::new(at);
            Ok(Router {
                name: safe(&router.name),
                id: safe(&router.id),
                at: layout.routers[at],
                bfr_id: domain.bfr(ix).and_then(|bfr| bfr.bfr_id),
                backup_egress: domain
                    .egress_pair(ix)
                    .map(|pair| pair.backup_router.index()),
                tables: domain.bfr(ix).map(|_| tables.of(ix)).transpose()?,
            })
        });
        let links = network
            .links
            .iter()
            .zip(&layout.lans)
            .map(|(link, &hub)| Link {
                routers: indexes(&link.routers),
                lan: link.lan.as_deref().map(safe).zip(hub),
            });
        let failures = result
            .failures
            .par_iter()
            .map(|report| Outcome::new(domain, report));
        let caveats = verdict::caveats(&summary.judgement);
        let caveats = caveats.into_iter().chain(text::strict(summary));
        Ok(Self {
            title: safe(title),
            verdict: summary.judgement.verdict,
            verdict_title: verdict::title(summary.judgement.verdict),
            doubt: verdict::doubt(&summary.judgement),
            caveats: caveats.map(|line| safe(&line).into_owned()).collect(),
            extremes: text::extremes(summary),
            covered: text::covered(summary),
            figures: &summary.figures,
            findings: findings(result, summary),
            plan_faults: summary
                .plan_faults
                .iter()
                .map(|fault| safe(fault))
                .collect(),
            comparison: (!summary.comparison.is_empty())
                .then(|| text::comparison(&summary.comparison)),
            routers: routers.collect::<io::Result<_>>()?,
            links: links.collect(),
            failures: failures.collect::<io::Result<_>>()?,
            bfers: domain
                .bfers()
                .map(|(bit, router)| (bit, router.index()))
                .collect(),
            subsets: Subset::all(domain),
            tunnels: tables.tunnels,
        })
    }
}

fn findings<'a>(result: &Verification, summary: &'a Summary) -> Vec<Finding<'a>> {
    let positions: HashMap<Failure, usize> = result
        .failures
        .iter()
        .map(|report| report.failure)
        .zip(0..)
        .collect();
    let both = result.findings.iter().zip(&summary.findings);
    both.map(|(found, named)| Finding {
        kind: named.kind,
        cause: safe(&named.cause),
        cases: named.cases,
        failures: found
            .failures
            .iter()
            .filter_map(|failure| positions.get(failure).copied())
            .collect(),
        command: safe(&named.command),
    })
    .collect()
}

impl Outcome {
    fn new(domain: &Domain, report: &FailureReport) -> io::Result<Self> {
        let (router, link) = match report.failure {
            Failure::Router(router) => (Some(router), None),
            Failure::Link(link) => (None, Some(link)),
            Failure::Port(link, router) => (Some(router), Some(link)),
            _ => (None, None),
        };
        let counts = report.counts;
        let repairs = report.repair_links.iter();
        Ok(Self {
            name: safe(&report.failure.name(domain.underlay())).into_owned(),
            router: router.map(RouterIx::index),
            link: link.map(|link| link.index()),
            broken: counts.lost + counts.duplicated + counts.stray + counts.looped,
            unreachable: counts.unreachable,
            effects: Packed::new(&Effects {
                counts,
                hit: report
                    .hit
                    .iter()
                    .map(|(&breach, routers)| (breach, indexes(routers)))
                    .collect(),
                cut_off: indexes(&report.cut_off),
                repairers: indexes(&report.repairers),
                waypoints: indexes(&report.waypoints),
                repairs: repairs
                    .map(|hop| [hop.from.index(), hop.to.index(), hop.link.index()])
                    .collect(),
            })?,
        })
    }
}
