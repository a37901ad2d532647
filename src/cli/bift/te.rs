//! A BIER-TE table as JSON, and in the look of the Chen drafts' figures.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use bierguard::codecs::{Bit, Bsl, SubDomainId};
use bierguard::sim::Failure;
use bierguard::spf::model::{Forward, Mode, RouterIx, TeAction, TeAdjacency};
use bierguard::spf::te::{Detour, Method, TeBiftSet};
use bierguard::spf::{Domain, Evidence};
use serde::Serialize;

use super::model::IfCutOff;
use crate::cli::output::safe;
use crate::cli::table::Table;

#[derive(Serialize)]
pub struct TeTable<'a> {
    router: &'a str,
    mode: Mode,
    sub_domain: SubDomainId,
    bsl: Bsl,
    entries: Vec<Entry<'a>>,
    /// What it does for each S-BFIR whose backup it is.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stands_in_for: Vec<IngressBackup<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    bit: Bit,
    adjacencies: Vec<Adjacency<'a>>,
    #[serde(flatten)]
    backups: Backups<'a>,
}

#[derive(Serialize)]
struct IngressBackup<'a> {
    ingress: &'a str,
    si: u8,
    #[serde(flatten)]
    backups: Backups<'a>,
}

/// The backups of all adjacencies of a bit. Each list of bits is sorted.
#[derive(Default, Serialize)]
struct Backups<'a> {
    frr: BTreeMap<&'a str, Vec<Bit>>,
    egress: Vec<Bit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    backup_egress: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    repair: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    last_leg: Vec<Bit>,
    /// By primary egress behind the neighbour.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    if_cut_off: BTreeMap<&'a str, IfCutOff<'a>>,
    /// The egress routers whose state the repair needs.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    watches: BTreeSet<&'a str>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Adjacency<'a> {
    Decap,
    Connected {
        neighbor: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        link: Option<String>,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        dnc: bool,
    },
    Routed {
        neighbor: &'a str,
    },
    Ecmp {
        seed: u32,
        members: Vec<Adjacency<'a>>,
    },
}

impl<'a> TeTable<'a> {
    pub fn new(domain: &Domain<'a>, router: RouterIx) -> Self {
        let network = domain.underlay().network();
        let mut table = Self {
            router: network.name(router),
            mode: Mode::Te,
            sub_domain: domain.sub_domain().id,
            bsl: domain.bsl(),
            entries: Vec::new(),
            stands_in_for: Vec::new(),
        };
        for set in domain.te_bift(router).sets {
            table.entries.extend(
                set.entries
                    .chunk_by(|a, b| a.bit == b.bit)
                    .map(|same_bit| Entry::new(domain, &set, same_bit)),
            );
            table
                .stands_in_for
                .extend(set.stand_ins.iter().map(|detour| IngressBackup {
                    ingress: network.name(detour.neighbor),
                    si: set.si.0,
                    backups: Backups::new(domain, [detour]),
                }));
        }
        table
    }

    /// Keeps the bits with an adjacency that is `wanted`, given its neighbour, whether it is
    /// connected, and its link where the neighbour alone does not tell.
    #[cfg(all(feature = "daemon", target_os = "linux"))]
    pub fn retain(&mut self, wanted: &impl Fn(&str, bool, Option<&str>) -> bool) {
        fn any(all: &[Adjacency], wanted: &impl Fn(&str, bool, Option<&str>) -> bool) -> bool {
            all.iter().any(|adjacency| match adjacency {
                Adjacency::Decap => false,
                Adjacency::Connected { neighbor, link, .. } => {
                    wanted(neighbor, true, link.as_deref())
                }
                Adjacency::Routed { neighbor } => wanted(neighbor, false, None),
                Adjacency::Ecmp { members, .. } => any(members, wanted),
            })
        }
        self.entries.retain(|entry| any(&entry.adjacencies, wanted));
        self.stands_in_for.clear();
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        write!(
            out,
            "Extended BIER-TE BIFT of {}: sub-domain {}, BSL {}\n{}",
            safe(self.router),
            self.sub_domain,
            self.bsl,
            self.table()
        )
    }

    pub fn table(&self) -> Table {
        let mut table = Table::new([
            "BP (SI:BP)",
            "Action",
            "BFR-NBR",
            "FRR entry",
            "Backup entry",
            "Repair",
        ]);
        for entry in &self.entries {
            let (si, offset) = entry.bit.locate(self.bsl).unwrap_or_default();
            let (actions, neighbors) = entry.adjacencies.iter().map(Adjacency::cells).unzip();
            self.row(
                &mut table,
                [
                    vec![format!("{} ({si}:{})", entry.bit, offset + 1)],
                    actions,
                    neighbors,
                ],
                &entry.backups,
            );
        }
        for IngressBackup {
            ingress,
            si,
            backups,
        } in &self.stands_in_for
        {
            self.row(
                &mut table,
                [
                    format!("SI {si}"),
                    "backup S-BFIR".to_owned(),
                    (*ingress).to_owned(),
                ]
                .map(|cell| vec![cell]),
                backups,
            );
        }
        table
    }

    fn row(&self, table: &mut Table, first: [Vec<String>; 3], backups: &Backups) {
        let path = |to: &str, bits: &[Bit]| {
            format!(
                "{}->{to}: {{{}}}",
                self.router,
                bits.iter()
                    .map(Bit::to_string)
                    .collect::<Vec<_>>()
                    .join(",")
            )
        };
        let frr = backups
            .frr
            .iter()
            .map(|(to, bits)| path(to, bits))
            .collect();
        let egress = backups.backup_egress.map(|to| path(to, &backups.egress));
        let cut_off = backups.if_cut_off.iter().map(|(primary, cut_off)| {
            format!("{} for {primary}, if cut off", cut_off.backup_egress)
        });
        let watched = backups
            .watches
            .iter()
            .map(|egress| format!("{egress} is watched"));
        let egress = egress.into_iter().chain(cut_off).chain(watched).collect();
        let last_leg = first[2]
            .first()
            .filter(|_| !backups.last_leg.is_empty())
            .map(|to| format!("last leg {}", path(to, &backups.last_leg)));
        let repair = backups
            .repair
            .map(str::to_owned)
            .into_iter()
            .chain(last_leg)
            .collect();
        let columns: Vec<Vec<String>> = first.into_iter().chain([frr, egress, repair]).collect();
        let line = |n| {
            columns
                .iter()
                .map(move |column| column.get(n).map_or("", String::as_str))
        };
        table.row(line(0));
        (1..columns.iter().map(Vec::len).max().unwrap_or_default())
            .for_each(|n| table.line(line(n)));
    }
}

impl<'a> Entry<'a> {
    fn new(domain: &Domain<'a>, set: &TeBiftSet, same_bit: &[TeAdjacency]) -> Self {
        let used = |forward| {
            same_bit
                .iter()
                .any(|adjacency| adjacency.action.forwards().contains(forward))
        };
        Self {
            bit: same_bit[0].bit,
            adjacencies: same_bit
                .iter()
                .map(|adjacency| Adjacency::new(domain, adjacency))
                .collect(),
            backups: Backups::new(
                domain,
                set.detours
                    .iter()
                    .filter(|(forward, _)| used(forward))
                    .map(|(_, detour)| detour),
            ),
        }
    }
}

impl<'a> Backups<'a> {
    fn new<'d>(domain: &Domain<'a>, detours: impl IntoIterator<Item = &'d Detour>) -> Self {
        let name = |router| domain.underlay().network().name(router);
        let sorted = |mut bits: Vec<Bit>| {
            bits.sort_unstable();
            bits
        };
        let mut backups = Self::default();
        // The repair of a plain router is empty.
        let repairs =
            |detour: &&Detour| !matches!(&detour.method, Method::Encapsulate(to) if to.is_empty());
        for detour in detours.into_iter().filter(repairs) {
            backups.frr.extend(
                detour
                    .next_hops
                    .iter()
                    .map(|path| (name(path.to), sorted(path.bits.clone()))),
            );
            if let Some((egress, path)) = detour
                .egress
                .as_ref()
                .and_then(|egress| Some((egress, egress.path.as_deref()?)))
            {
                backups.egress = sorted([path, &[egress.backup]].concat());
                backups.backup_egress = Some(name(egress.router));
            }
            for egress in &detour.cut_off_egresses {
                let cut_off = IfCutOff {
                    backup_egress: name(egress.router),
                    evidence: egress.evidence.into_iter().collect(),
                };
                backups
                    .if_cut_off
                    .insert(name(egress.primary_router), cut_off);
            }
            for egress in detour.egress.iter().chain(&detour.cut_off_egresses) {
                let rivals = egress
                    .rivals
                    .iter()
                    .map(|rival| (rival.router, Some(rival.evidence)));
                let all = rivals.chain([(egress.primary_router, egress.evidence)]);
                let watched = all.filter(|&(_, evidence)| evidence == Some(Evidence::Watch));
                backups
                    .watches
                    .extend(watched.map(|(router, _)| name(router)));
            }
            backups.repair = Some(match &detour.method {
                Method::Draft => "draft",
                Method::Encapsulate(_) => "encapsulate",
                Method::Rewrite { last_leg, .. } => {
                    backups.last_leg = sorted(last_leg.clone().unwrap_or_default());
                    "rewrite"
                }
            });
        }
        backups
    }
}

impl<'a> Adjacency<'a> {
    fn new(domain: &Domain<'a>, adjacency: &TeAdjacency) -> Self {
        let underlay = domain.underlay();
        let forward = |forward: &Forward| {
            let neighbor = underlay.network().name(forward.neighbor());
            match *forward {
                Forward::Connected {
                    neighbor: to,
                    link,
                    dnc,
                } => Self::Connected {
                    neighbor,
                    link: Failure::name_if_parallel(underlay, adjacency.router, to, link),
                    dnc,
                },
                Forward::Routed { .. } => Self::Routed { neighbor },
            }
        };
        match &adjacency.action {
            TeAction::Decap => Self::Decap,
            TeAction::Forward(one) => forward(one),
            TeAction::Ecmp { seed, members } => Self::Ecmp {
                seed: *seed,
                members: members.iter().map(forward).collect(),
            },
        }
    }

    /// The action and the neighbours.
    fn cells(&self) -> (String, String) {
        match self {
            Self::Decap => ("local-decap".to_owned(), String::new()),
            Self::Routed { neighbor } => ("fw-routed".to_owned(), (*neighbor).to_owned()),
            Self::Connected {
                neighbor,
                link,
                dnc,
            } => {
                let link = link
                    .as_ref()
                    .map(|link| format!(" ({link})"))
                    .unwrap_or_default();
                (
                    format!("fw-connected{}", if *dnc { ", DNC" } else { "" }),
                    format!("{neighbor}{link}"),
                )
            }
            Self::Ecmp { seed, members } => (
                format!("ECMP, seed {seed}"),
                members
                    .iter()
                    .map(|member| member.cells().1)
                    .collect::<Vec<_>>()
                    .join(" or "),
            ),
        }
    }
}
