//! A BIER table with names in place of indexes: the JSON of `birt` and `bift`, and the source of
//! their text.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use bierguard::codecs::{Bit, BitString, Bsl, Si, SubDomainId};
use bierguard::sim::Failure;
use bierguard::spf::model::{Cost, Mode, RouterIx};
use bierguard::spf::{
    Action, Bift, BiftEntry, Domain, Evidence, Gap, HopIx, NoRoute, ProtectionType, Via,
};
use ipnet::IpNet;
use serde::Serialize;

#[derive(Serialize)]
pub struct BierTable<'a> {
    pub router: &'a str,
    mode: Mode,
    sub_domain: SubDomainId,
    pub bsl: Bsl,
    pub entries: Vec<Entry<'a>>,
    /// The BFERs to which there is no route.
    pub unreachable: Vec<&'a str>,
    /// The same, by reason.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub no_route: BTreeMap<NoRoute, Vec<&'a str>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<FailureTable<'a>>,
    #[serde(skip)]
    pub highest: Bit,
}

#[derive(Serialize)]
pub struct Entry<'a> {
    pub bfr_id: Bit,
    pub bfer: &'a str,
    pub prefix: Option<IpNet>,
    pub cost: Cost,
    pub next_hops: Vec<NextHop<'a>>,
    /// The router that gets the packet instead while this neighbour is down.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_egress: Option<&'a str>,
    /// The router that gets it instead once this BFER is known to be cut off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_cut_off: Option<IfCutOff<'a>>,
}

#[derive(Serialize)]
pub struct IfCutOff<'a> {
    pub backup_egress: &'a str,
    /// Any one of these shows it, besides a next hop that is down.
    pub evidence: BTreeSet<Evidence>,
}

impl IfCutOff<'_> {
    /// What a table says of the evidence.
    pub fn note(&self) -> &'static str {
        match self.evidence.contains(&Evidence::Watch) {
            true => "if cut off (watched)",
            false => "if cut off",
        }
    }
}

#[derive(Serialize)]
pub struct NextHop<'a> {
    #[serde(flatten)]
    pub hop: NamedHop<'a>,
    #[serde(flatten)]
    pub forwarding: Option<Forwarding<'a>>,
}

/// What a BIFT adds to a BIRT.
#[derive(Serialize)]
pub struct Forwarding<'a> {
    pub fbm: Vec<Bit>,
    pub backup: Option<Backup<'a>>,
    /// Tried in order where `backup` cannot be used.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fallbacks: Vec<Backup<'a>>,
    /// Why there is no backup, or one for the link only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Gap>,
}

#[derive(Serialize)]
pub struct Backup<'a> {
    #[serde(flatten)]
    pub hop: NamedHop<'a>,
    pub protects: ProtectionType,
    pub fbm: Vec<Bit>,
    /// It is used only while a neighbour on this LAN is up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub needs_lan: Option<&'a str>,
    /// The last-leg marker that its copy gets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marker: Option<Bit>,
}

/// A BFR-NBR or BBFR-NBR by name, and how it is reached.
#[derive(Clone, Serialize)]
pub struct NamedHop<'a> {
    pub neighbor: &'a str,
    pub action: Action,
    /// The link as `--fail` names it, where the neighbour alone does not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub path: Vec<&'a str>,
    /// The routers that each take off one outer BIER header.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub waypoints: Vec<&'a str>,
    /// The router to which MPLS-in-UDP takes the packet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub udp_to: Option<&'a str>,
    #[serde(skip)]
    ix: HopIx,
}

/// The backup BIFT for one neighbour. Without the masks it is the backup BIRT.
#[derive(Serialize)]
pub struct FailureTable<'a> {
    #[serde(flatten)]
    pub failed: NamedHop<'a>,
    pub entries: Vec<FailureEntry<'a>>,
}

#[derive(Serialize)]
pub struct FailureEntry<'a> {
    pub bfr_id: Bit,
    pub bfer: &'a str,
    pub prefix: Option<IpNet>,
    /// None if the BFER cannot be served.
    pub next_hops: Vec<FailureHop<'a>>,
}

#[derive(Serialize)]
pub struct FailureHop<'a> {
    #[serde(flatten)]
    pub hop: NamedHop<'a>,
    pub fbm: Vec<Bit>,
    /// `None` for a primary entry that the failure leaves alone.
    pub protects: Option<ProtectionType>,
}

impl NamedHop<'_> {
    /// The neighbour, with the link where that matters.
    pub fn name(&self) -> String {
        match &self.link {
            Some(link) => format!("{} ({link})", self.neighbor),
            None => self.neighbor.to_owned(),
        }
    }

    /// The name, marked if the neighbour is behind a tunnel.
    pub fn describe(&self) -> String {
        match self.action {
            Action::Plain => self.name(),
            _ => format!("{} (tunnel)", self.neighbor),
        }
    }
}

struct Builder<'a, 'd> {
    domain: &'d Domain<'a>,
    bift: Bift,
    with_forwarding: bool,
}

impl<'a> BierTable<'a> {
    /// The BIFT.
    pub fn new(domain: &Domain<'a>, router: RouterIx) -> Self {
        Builder {
            domain,
            bift: domain.bift(router),
            with_forwarding: true,
        }
        .table()
    }

    /// The BIFT with one entry for all the BFERs of a row, and the BFR-ids that each entry stands for.
    pub fn by_row(domain: &Domain<'a>, router: RouterIx) -> (Self, Vec<Vec<Bit>>) {
        let builder = Builder {
            domain,
            bift: domain.bift(router),
            with_forwarding: true,
        };
        let mut rows = Vec::new();
        for set in &builder.bift.sets {
            for row in &set.rows {
                let ids = row
                    .bits
                    .bits(set.si)
                    .filter(|&bit| domain.bfer(bit).is_some());
                // The entry of a protected egress also names its backup.
                let cut_off = set.cut_off_egresses.iter().map(|egress| &egress.pair);
                let pairs = set.egress_swaps.iter().chain(cut_off);
                let (protected, plain): (Vec<_>, Vec<_>) =
                    ids.partition(|&bit| pairs.clone().any(|pair| pair.primary == bit));
                rows.extend(protected.into_iter().map(|bit| vec![bit]).chain([plain]));
            }
        }
        rows.sort_unstable();
        let entry = |ids: Vec<Bit>| {
            let first = *ids.first()?;
            Some((builder.entry(first, domain.bfer(first)?)?, ids))
        };
        let (entries, rows) = rows.into_iter().filter_map(entry).unzip();
        (builder.with_entries(entries, Vec::new()), rows)
    }

    /// The BIRT.
    pub fn routes(domain: &Domain<'a>, router: RouterIx) -> Self {
        Builder {
            domain,
            bift: domain.bift(router),
            with_forwarding: false,
        }
        .table()
    }

    pub fn title(&self) -> String {
        format!(
            "{}: sub-domain {}, BSL {}",
            self.router, self.sub_domain, self.bsl
        )
    }

    /// Builds the backup BIFT for each neighbour (draft-ietf-bier-frr-05 appendix A.2): the
    /// neighbour is replaced with its backups, and the masks are derived again.
    pub fn add_failure_tables(&mut self) {
        let next_hops = self.entries.iter().flat_map(|entry| &entry.next_hops);
        let primaries: BTreeMap<_, _> = next_hops
            .map(|next| (next.hop.ix, next.hop.clone()))
            .collect();
        self.failures = primaries
            .into_values()
            .map(|failed| self.failure_table(failed))
            .collect();
    }

    fn failure_table(&self, failed: NamedHop<'a>) -> FailureTable<'a> {
        let replace = |next: &NextHop<'a>| {
            let (hop, protects) = match next.hop.ix == failed.ix {
                true => next
                    .forwarding
                    .as_ref()?
                    .backup
                    .as_ref()
                    .map(|backup| (&backup.hop, Some(backup.protects)))?,
                false => (&next.hop, None),
            };
            Some(FailureHop {
                hop: hop.clone(),
                fbm: Vec::new(),
                protects,
            })
        };
        let mut entries = Vec::new();
        let mut masks: HashMap<_, Vec<Bit>> = HashMap::new();
        let set = |bit: Bit| bit.locate(self.bsl).map(|(si, _)| si);
        for &Entry {
            bfr_id,
            bfer,
            prefix,
            ref next_hops,
            ..
        } in &self.entries
        {
            let mut next_hops: Vec<_> = next_hops.iter().filter_map(replace).collect();
            // As in the forwarder, an active backup goes before the other equal-cost next hops.
            if next_hops.iter().any(|next| next.protects.is_some()) {
                next_hops.retain(|next| next.protects.is_some());
            }
            next_hops.iter().for_each(|next| {
                masks
                    .entry((set(bfr_id), next.hop.ix))
                    .or_default()
                    .push(bfr_id)
            });
            entries.push(FailureEntry {
                bfr_id,
                bfer,
                prefix,
                next_hops,
            });
        }
        for entry in &mut entries {
            entry.next_hops.iter_mut().for_each(|next| {
                next.fbm
                    .clone_from(&masks[&(set(entry.bfr_id), next.hop.ix)])
            });
        }
        FailureTable { failed, entries }
    }
}

impl<'a> Builder<'a, '_> {
    fn table(&self) -> BierTable<'a> {
        let (domain, router) = (self.domain, self.bift.birt.router());
        let (mut entries, mut unreachable) = (Vec::new(), Vec::new());
        for (bfr_id, bfer) in domain.bfers().filter(|&(_, bfer)| bfer != router) {
            match self.entry(bfr_id, bfer) {
                Some(entry) => entries.push(entry),
                None => unreachable.push(bfer),
            }
        }
        self.with_entries(entries, unreachable)
    }

    fn with_entries(&self, entries: Vec<Entry<'a>>, unreachable: Vec<RouterIx>) -> BierTable<'a> {
        let domain = self.domain;
        let name = |bfer: &RouterIx| domain.underlay().network().name(*bfer);
        let reasons = LazyCell::new(|| {
            domain
                .underlay()
                .reasons_for_no_route(self.bift.birt.router())
        });
        let mut no_route = BTreeMap::<_, Vec<_>>::new();
        for bfer in &unreachable {
            no_route
                .entry(reasons[bfer.index()])
                .or_default()
                .push(name(bfer));
        }
        BierTable {
            router: domain.underlay().network().name(self.bift.birt.router()),
            mode: Mode::Bier,
            sub_domain: domain.sub_domain().id,
            bsl: domain.bsl(),
            entries,
            unreachable: unreachable.iter().map(name).collect(),
            no_route,
            failures: Vec::new(),
            highest: domain
                .bfers()
                .last()
                .map(|(bit, _)| bit)
                .unwrap_or_default(),
        }
    }

    fn entry(&self, bfr_id: Bit, bfer: RouterIx) -> Option<Entry<'a>> {
        let underlay = self.domain.underlay();
        let (si, _) = bfr_id.locate(self.bift.bsl)?;
        let entries = Some(self.bift.entries(bfr_id)).filter(|entries| !entries.is_empty())?;
        let next_hop = |entry: &BiftEntry| NextHop {
            hop: self.named_hop(entry.next_hop.hop),
            forwarding: self.with_forwarding.then(|| self.forwarding(si, entry)),
        };
        let mut swaps = self.bift.sets.iter().flat_map(|set| &set.egress_swaps);
        let swap = swaps.find(|swap| self.with_forwarding && swap.primary_router == bfer);
        let cut_off = self.bift.sets.iter().flat_map(|set| &set.cut_off_egresses);
        let cut_off =
            cut_off.filter(|egress| self.with_forwarding && egress.pair.primary_router == bfer);
        Some(Entry {
            if_cut_off: cut_off.clone().next().map(|egress| IfCutOff {
                backup_egress: underlay.network().name(egress.pair.backup_router),
                evidence: cut_off.map(|egress| egress.evidence).collect(),
            }),
            bfr_id,
            bfer: underlay.network().name(bfer),
            prefix: underlay.network().routers[bfer.index()].prefix,
            cost: underlay.cost(self.bift.birt.router(), bfer)?,
            next_hops: entries.iter().map(next_hop).collect(),
            backup_egress: swap.map(|swap| underlay.network().name(swap.backup_router)),
        })
    }

    fn forwarding(&self, si: Si, entry: &BiftEntry) -> Forwarding<'a> {
        let links = &self.domain.underlay().network().links;
        // An egress marker is in the masks too, but it is no BFR-id.
        let bfr_ids = |mask: &BitString| {
            mask.bits(si)
                .filter(|&bit| self.domain.bfer(bit).is_some())
                .collect()
        };
        let mut backups =
            entry
                .next_hop
                .backups
                .iter()
                .zip(&entry.backup_fbms)
                .map(|(backup, mask)| Backup {
                    hop: self.named_hop(backup.hop),
                    protects: backup.protects,
                    marker: self.domain.last_leg_marker(si).filter(|_| backup.is_marked),
                    fbm: bfr_ids(mask),
                    needs_lan: backup
                        .needs_lan
                        .and_then(|lan| links[lan.index()].lan.as_deref()),
                });
        Forwarding {
            fbm: bfr_ids(&entry.fbm),
            backup: backups.next(),
            fallbacks: backups.collect(),
            reason: entry.next_hop.gap,
        }
    }

    fn named_hop(&self, ix: HopIx) -> NamedHop<'a> {
        let (underlay, router, hop) = (
            self.domain.underlay(),
            self.bift.birt.router(),
            self.bift.birt.hop(ix),
        );
        let network = underlay.network();
        let (mut link, mut path) = (None, Vec::new());
        match &hop.via {
            Via::Link(over) => {
                link = Failure::name_if_parallel(underlay, router, hop.neighbor, *over)
            }
            Via::Explicit(hops) => {
                path = [router]
                    .into_iter()
                    .chain(hops.iter().map(|hop| hop.to))
                    .map(|at| network.name(at))
                    .collect()
            }
            _ => {}
        }
        let steered = self.bift.birt.segments(ix).into_iter();
        let waypoints = steered.flat_map(|steered| steered.waypoints());
        let udp_to = match self.bift.birt.segments(ix) {
            Some(steered) => steered.udp_to,
            None => Some(hop.neighbor).filter(|&to| {
                let from = self.bift.birt.router();
                hop.via == Via::ShortestPath
                    && network.has_udp_tunnel(from, to)
                    && !self.domain.has_label_tunnel(from, to)
            }),
        };
        NamedHop {
            udp_to: udp_to.map(|to| network.name(to)),
            waypoints: waypoints.map(|at| network.name(at)).collect(),
            neighbor: network.name(hop.neighbor),
            action: hop.action(),
            link,
            path,
            ix,
        }
    }
}
