//! The primary egresses that a BIER-TE router may have to replace when it loses a neighbour N.
//!
//! N itself is replaced at once. A primary behind N is replaced only on [`Evidence`] that it is cut off.
//! Primaries that share a backup can be on different branches of the tree, each with its own PLR. Every
//! PLR sees all their bits, so they agree without a message: the first by name gets the backup's copy.

use super::detour::{EgressBackup, Rival};
use crate::cut_off::Evidence;
use crate::domain::{Domain, EgressPair};
use crate::model::RouterIx;
use crate::options::ProtectionType;
use crate::suspects::Suspects;
use crate::te_set::TeSet;
use crate::underlay::Element;

/// How the repairing router learns that N is unreachable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// Its own adjacency to N is down.
    Plr,
    /// N is an S-BFIR, and another router sends it N's packets. N may well be alive.
    BackupIngress,
}

/// The backup entries of one repair, still without their paths.
#[derive(Clone, Default)]
pub(super) struct Egresses {
    /// That of N.
    pub neighbor: Option<EgressBackup>,
    pub cut_off: Vec<EgressBackup>,
}

fn pairs_in<'a>(domain: &'a Domain, set: &TeSet) -> impl Iterator<Item = &'a EgressPair> + use<'a> {
    let (si, bsl) = (set.si(), domain.bsl());
    let pairs = domain.egress_pairs().iter();
    pairs.filter(move |pair| pair.primary.locate(bsl).is_some_and(|(of, _)| of == si))
}

fn entry(pair: &EgressPair) -> EgressBackup {
    EgressBackup {
        primary: pair.primary,
        backup: pair.backup,
        router: pair.backup_router,
        path: None,
        primary_router: pair.primary_router,
        evidence: None,
        rivals: Vec::new(),
    }
}

impl Egresses {
    /// The backup entry of draft-chen-bier-te-egress-protect-07.
    pub fn of_draft(domain: &Domain, set: &TeSet, neighbor: RouterIx) -> Self {
        let pair = pairs_in(domain, set).find(|pair| pair.primary_router == neighbor);
        Self {
            neighbor: pair.map(entry),
            cut_off: Vec::new(),
        }
    }

    pub fn new(domain: &Domain, set: &TeSet, suspects: &Suspects, role: Role) -> Self {
        let network = domain.underlay().network();
        let is_lost = role == Role::Plr && suspects.prove_neighbor_lost();
        let evidence = |primary| match is_lost && suspects.is_behind_neighbor(primary) {
            true => Evidence::NextHop,
            false => Evidence::Watch,
        };
        // Under link protection no router fails. Without a LAN, only a bridge then cuts anything off.
        let may_cut_off = domain.protection().level == ProtectionType::Node
            || suspects.link.is_none_or(|link| {
                let tree = suspects.dominators();
                tree.cuts_off(Element::Link(link), suspects.neighbor)
            });
        let at_risk = Vec::from_iter(pairs_in(domain, set).filter(|pair| {
            may_cut_off && suspects.separate(pair) && !suspects.spare_a_path_to(pair.primary_router)
        }));
        // Not every PLR can tell whether a shared bit is for that leaf, so a leaf comes last. Names, unlike
        // positions, are the same at every router.
        let rank = |pair: &EgressPair| {
            let name = network.name(pair.primary_router);
            (!set.is_exclusive(pair.primary), name)
        };
        let with_rivals = |pair: &EgressPair| {
            let others = at_risk.iter().filter(|other| {
                other.backup == pair.backup && other.primary_router != pair.primary_router
            });
            let rival = |other: &&EgressPair| Rival {
                router: other.primary_router,
                bit: other.primary,
                evidence: evidence(other.primary_router),
                goes_first: rank(other) < rank(pair),
            };
            EgressBackup {
                evidence: Some(evidence(pair.primary_router)),
                rivals: others.map(rival).collect(),
                ..entry(pair)
            }
        };

        let neighbor = suspects.neighbor;
        // N may be replaced although it has a path, but only if the failure touches it and no other
        // primary. A backup S-BFIR cannot see whether a whole LAN is down, or a router before N.
        let shares_lan = || {
            let hops = domain.underlay().adjacencies(neighbor);
            let mut on_lans = hops.filter(|hop| network.links[hop.link.index()].routers.len() > 2);
            on_lans.any(|hop| domain.egress_pair(hop.to).is_some())
        };
        let is_touched = suspects.link.is_some()
            || !suspects.spare_a_path_to(neighbor)
                && (role == Role::Plr || suspects.routers.len() == 1 && !shares_lan());
        let own = pairs_in(domain, set).find(|pair| is_touched && pair.primary_router == neighbor);
        let own = own.map(|pair| {
            let mut backup = with_rivals(pair);
            let may_lose_lan = suspects.is_on_lan()
                && suspects
                    .cutting_off(neighbor)
                    .any(|failed| matches!(failed, Element::Link(_)));
            if backup.rivals.is_empty() && !may_lose_lan {
                backup.evidence = None;
            }
            backup
        });
        let others = at_risk
            .iter()
            .filter(|pair| !is_touched || pair.primary_router != neighbor);
        Self {
            cut_off: others.map(|pair| with_rivals(pair)).collect(),
            neighbor: own,
        }
    }
}
