//! What each router of a sub-domain can do with a BIER packet.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use bierguard_codecs::bier::Header;
use bierguard_codecs::{Bsl, Si};

use crate::labels::LabelPlan;
use crate::model::{Bfr, EncapsulationKind, Network, RouterIx};

/// The BFRs of one sub-domain at one BSL.
#[derive(Debug)]
pub(crate) struct Bfrs {
    /// By router.
    members: Vec<Option<Member>>,
    /// The octets of a header with its BitString.
    pub(super) header_len: usize,
    /// No packet can meet a router that cannot forward it, so every BFR follows the IGP.
    pub(super) has_no_black_hole: bool,
    /// Some BFR does not repair.
    pub(super) has_plain: bool,
    /// By BFER and then by router: whether packets get from there to the BFER on the IGP's paths.
    pub(super) following: Vec<OnceLock<Vec<bool>>>,
    /// The sets that have a last-leg marker.
    pub marked_sets: BTreeSet<Si>,
    /// The BFERs that have a backup egress.
    pub primary_egresses: BTreeSet<RouterIx>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Member {
    /// The set of its BFR-id.
    pub set: Option<Si>,
    /// The highest set for which it has a BIFT-id.
    pub max_si: Si,
    pub mpls: bool,
    pub non_mpls: bool,
}

impl Bfrs {
    /// `bfrs` has an element for each router, and `sets` the set of each BFER.
    pub fn new(
        network: &Network,
        labels: &LabelPlan,
        bfrs: &[Option<&Bfr>],
        sets: impl Iterator<Item = (RouterIx, Si)>,
        bsl: Bsl,
    ) -> Self {
        let member = |bfr: &Bfr| {
            let offered = || bfr.encapsulations.iter().filter(|e| e.bsl == bsl);
            Some(Member {
                set: None,
                max_si: offered().map(|e| e.max_si).min()?,
                mpls: offered().any(|e| e.kind == EncapsulationKind::Mpls),
                non_mpls: offered().any(|e| e.kind == EncapsulationKind::NonMpls),
            })
        };
        let mut members: Vec<_> = bfrs.iter().map(|bfr| member((*bfr)?)).collect();
        for (router, si) in sets {
            if let Some(member) = &mut members[router.index()] {
                member.set = Some(si);
            }
        }

        let all = || members.iter().flatten();
        let routers = || {
            let both = network.routers.iter().zip(&members);
            both.filter_map(|(router, member)| member.and(Some(router)))
        };
        let has_plain = !routers().all(|router| router.repairs());
        let has_every_set = all().filter_map(|m| m.set).max() <= all().map(|m| m.max_si).min();
        let has_gaps = members.iter().any(Option::is_none);
        let has_no_black_hole = has_every_set
            && match has_plain {
                true => {
                    !has_gaps
                        && !routers().any(|router| router.has_companion)
                        && (all().all(|m| m.mpls) || all().all(|m| m.non_mpls))
                }
                false => {
                    !has_gaps
                        || labels.is_complete() && routers().all(|router| router.can_impose(1))
                }
            };
        Self {
            following: vec![OnceLock::new(); members.len()],
            members,
            header_len: Header::LEN + bsl.octets(),
            has_no_black_hole,
            has_plain,
            marked_sets: BTreeSet::new(),
            primary_egresses: BTreeSet::new(),
        }
    }

    /// Whether the set of the BFER `to` has a last-leg marker.
    pub(super) fn has_marker(&self, to: RouterIx) -> bool {
        let set = self.member(to).and_then(|bfer| bfer.set);
        set.is_some_and(|si| self.marked_sets.contains(&si))
    }

    pub(super) fn member(&self, router: RouterIx) -> Option<Member> {
        self.members[router.index()]
    }

    /// Whether `router` has a BIFT-id for the set of the BFER `to`.
    pub(super) fn has_set_of(&self, router: RouterIx, to: RouterIx) -> bool {
        let set = self.member(to).and_then(|bfer| bfer.set);
        self.member(router)
            .is_some_and(|member| set <= Some(member.max_si))
    }
}
