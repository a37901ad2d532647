//! What a run left out, and so cannot vouch for.

use std::collections::BTreeSet;

use bierguard_spf::Domain;
use bierguard_spf::model::RouterIx;
use serde::Serialize;

use super::{Trial, names, some_of};
use crate::lsdb::{Finding, Rule, Topologies};

/// A reason why the verdict cannot be "kept".
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Omission {
    /// Its kind.
    pub kind: OmissionKind,
    /// What was left out. It may quote untrusted text.
    pub message: String,
}

/// The kinds of [`Omission`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OmissionKind {
    /// No packet had a route to a receiver, or there was nothing to fail.
    NothingTried,
    /// The routers know more than the input shows.
    IncompleteDatabase,
    /// A finding took a receiver out.
    ReceiverRemoved,
    /// A receiver has no route before any failure.
    NoRoute,
}

pub(super) fn list(input: &Topologies, domain: &Domain, trial: &Trial) -> Vec<Omission> {
    let unserved = names(domain.underlay().network(), trial.unserved.iter().copied());
    let messages = [
        (
            OmissionKind::NothingTried,
            (!trial.is_tried).then(|| "no packet has a route to a receiver".to_owned()),
        ),
        (OmissionKind::IncompleteDatabase, gaps(input)),
        (
            OmissionKind::ReceiverRemoved,
            removed(input, domain, trial.named),
        ),
        (
            OmissionKind::NoRoute,
            unserved.map(|names| {
                format!("even when nothing has failed, an ingress has no route to {names}")
            }),
        ),
    ];
    let omission = |(kind, message): (_, Option<String>)| {
        Some(Omission {
            kind,
            message: message?,
        })
    };
    messages.into_iter().filter_map(omission).collect()
}

fn gaps(input: &Topologies) -> Option<String> {
    let mut gaps = in_short(input.findings.iter().filter(|one| one.is_incomplete()));
    gaps.extend(input.missing.iter().map(|name| format!("{name} (missing)")));
    gaps.extend_from_slice(&input.unread);
    (!gaps.is_empty()).then(|| format!("the database is incomplete: {}", some_of(&gaps, ", ")))
}

/// A finding does not name its sub-domain. If its router is a receiver in this one all the same,
/// the run has tried it. That stays in doubt only for a prefix with two owners, a PHP request, or
/// BIER that some area does not learn.
fn removed(
    input: &Topologies,
    domain: &Domain,
    named: Option<&BTreeSet<RouterIx>>,
) -> Option<String> {
    let network = domain.underlay().network();
    let by_name = |routers: &BTreeSet<RouterIx>| {
        BTreeSet::from_iter(routers.iter().map(|&router| network.name(router)))
    };
    let (receivers, named) = (by_name(&domain.receivers()), named.map(by_name));
    let removed = in_short(input.findings.iter().filter(|finding| {
        let router = finding.router.as_str();
        finding.removes_receiver()
            && (matches!(
                finding.rule,
                Rule::DuplicatePrefix | Rule::PhpRequest | Rule::NotLeaked
            ) || !receivers.contains(router))
            && named.as_ref().is_none_or(|named| named.contains(router))
    }));
    (!removed.is_empty())
        .then(|| format!("a finding took receivers out: {}", some_of(&removed, ", ")))
}

/// Each router with the rule that it breaks, once.
fn in_short<'a>(findings: impl Iterator<Item = &'a Finding>) -> Vec<String> {
    let short = |finding: &Finding| format!("{} ({})", finding.router, finding.rule);
    Vec::from_iter(BTreeSet::from_iter(findings.map(short)))
}
