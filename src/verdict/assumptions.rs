//! What the simulation takes for granted although the input does not show it.

use std::collections::BTreeSet;

use bierguard_spf::model::{Network, Repairing, Router, RouterIx};
use serde::Serialize;

use super::{names, some_of};
use crate::lsdb::{Rule, Topologies};
use crate::sim::Footprint;

/// Something that must be true of the real network for the verdict to hold there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Assumption {
    /// Its kind.
    pub kind: AssumptionKind,
    /// What is assumed. It may quote untrusted text.
    pub message: String,
}

/// The kinds of [`Assumption`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AssumptionKind {
    /// Every router runs BIER.
    Bier,
    /// Routers run bierguard's procedures.
    Repairing,
    /// Routers switch labels that nobody has given them.
    DerivedLabels,
    /// Routers with no known MSD can impose the labels of their tunnels.
    Msd,
    /// Routers that do not run bierguard take a BIER packet out of another, and forward it.
    BierInBier,
    /// The part of a capture that cannot be read changes nothing.
    Unread,
    /// Routers and wires are as a finding takes them to be, where the database cannot tell.
    Database,
    /// The IGP converges for the IP routers inside MPLS-in-UDP tunnels, which repair nothing.
    Convergence,
    /// Routers learn by multihop BFD that an egress farther away is cut off.
    MultihopBfd,
}

pub(super) fn list(input: &Topologies, network: &Network, used: &Footprint) -> Vec<Assumption> {
    let of = |routers: &BTreeSet<RouterIx>, wanted: &dyn Fn(&Router) -> bool| {
        let routers = routers.iter().copied();
        names(
            network,
            routers.filter(|at| wanted(&network.routers[at.index()])),
        )
    };
    let all = BTreeSet::from_iter(network.router_ixs());
    // A router that is known to run bierguard derives labels, and imposes any number of them.
    let is_assumed = |router: &Router| router.repairing == Repairing::Assumed;
    let derives = |router: &Router| is_assumed(router) && !router.advertised_labels_only;
    let lacks_msd = |router: &Router| is_assumed(router) && router.max_labels.is_none();

    let is_guess = |rule| {
        matches!(
            rule,
            Rule::AssumedSharedFate | Rule::MissingFamily | Rule::FormerId
        )
    };
    let guesses = input
        .findings
        .iter()
        .filter(|finding| is_guess(finding.rule));
    let guesses = guesses.map(|finding| format!("{} ({})", finding.router, finding.rule));
    let guesses = Vec::from_iter(BTreeSet::from_iter(guesses));

    let messages = [
        (
            AssumptionKind::Bier,
            input.is_bier_assumed.then(|| {
                "every router is a BFR; BFR-ids and labels that the input lacks are made up".into()
            }),
        ),
        (
            AssumptionKind::Repairing,
            of(&all, &is_assumed)
                .map(|names| format!("bierguard runs on {names}, which the input does not show")),
        ),
        (
            AssumptionKind::DerivedLabels,
            of(&all, &derives)
                .filter(|_| !used.imposers.is_empty())
                .map(|names| format!("tunnel labels that the input lacks are derived at {names}")),
        ),
        (
            AssumptionKind::Msd,
            of(&used.imposers, &lacks_msd).map(|names| {
                let depth = used.label_stack;
                format!("up to {depth} labels can be imposed at {names}, for which no MSD is known")
            }),
        ),
        (
            AssumptionKind::BierInBier,
            of(&used.waypoints, &|router| !router.repairs()).map(|names| {
                format!("a packet inside BIER with Proto 1 is unwrapped and forwarded at {names}, which no IGP advertises")
            }),
        ),
        (
            AssumptionKind::Convergence,
            of(&used.converging, &|_| true).map(|names| {
                format!("the underlay has converged at {names}: a failure beyond the first hop of an MPLS-in-UDP tunnel loses packets until it has")
            }),
        ),
        (
            AssumptionKind::MultihopBfd,
            of(&used.watchers, &|_| true).map(|names| {
                format!("the egress routers that `bift` lists as watched have multihop BFD with {names}")
            }),
        ),
        (
            AssumptionKind::Unread,
            (!input.damaged.is_empty()).then(|| {
                let files = some_of(&input.damaged, ", ");
                format!("no newer LSP or LSA is in the part of {files} that cannot be read")
            }),
        ),
        (
            AssumptionKind::Database,
            (!guesses.is_empty()).then(|| {
                format!("the network is as these findings take it to be: {}", some_of(&guesses, ", "))
            }),
        ),
        (
            AssumptionKind::Database,
            (!input.assumed.is_empty()).then(|| input.assumed.join("; ")),
        ),
    ];
    let assumption = |(kind, message): (_, Option<String>)| {
        Some(Assumption {
            kind,
            message: message?,
        })
    };
    messages.into_iter().filter_map(assumption).collect()
}
