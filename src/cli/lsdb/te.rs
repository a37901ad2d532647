//! The adjacencies and S-BFIRs of BIER-TE sub-domains.

use bierguard::codecs::{Bit, Si};
use bierguard::spf::model::{Forward, Mode, Network, RouterIx, SubDomain, TeAction};
use foldhash::HashMap;
use serde::Serialize;

/// What one router has in a BIER-TE sub-domain.
#[derive(Default, Serialize)]
pub(super) struct Te<'a> {
    adjacencies: Vec<Adjacency<'a>>,
    subset_ingress: Vec<Ingress<'a>>,
}

#[derive(Serialize)]
struct Adjacency<'a> {
    bit: Bit,
    #[serde(flatten)]
    action: Action<'a>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Action<'a> {
    Decap,
    Connected {
        neighbor: &'a str,
        /// A position in the report's links.
        link: usize,
        dnc: bool,
    },
    Routed {
        neighbor: &'a str,
    },
    Ecmp {
        seed: u32,
        members: Vec<Action<'a>>,
    },
}

#[derive(Serialize)]
struct Ingress<'a> {
    si: Si,
    backup: Option<&'a str>,
}

/// The part of each BFR; none in BIER. `rows` has each link's position in the report.
pub(super) fn by_router<'a>(
    network: &'a Network,
    sub_domain: &SubDomain,
    rows: &[usize],
) -> HashMap<RouterIx, Te<'a>> {
    let forward = |forward: &Forward| {
        let neighbor = network.name(forward.neighbor());
        match forward.link() {
            Some(link) => Action::Connected {
                neighbor,
                link: rows[link.index()],
                dnc: forward.keeps_bit(),
            },
            None => Action::Routed { neighbor },
        }
    };
    let mut all = HashMap::<_, Te>::default();
    for bfr in sub_domain
        .bfrs
        .iter()
        .filter(|_| sub_domain.mode == Mode::Te)
    {
        let decap = bfr.bfr_id.map(|bit| Adjacency {
            bit,
            action: Action::Decap,
        });
        all.entry(bfr.router).or_default().adjacencies.extend(decap);
    }
    for adjacency in &sub_domain.adjacencies {
        let action = match &adjacency.action {
            TeAction::Decap => Action::Decap,
            TeAction::Forward(only) => forward(only),
            TeAction::Ecmp { seed, members } => Action::Ecmp {
                seed: *seed,
                members: members.iter().map(forward).collect(),
            },
        };
        let te = all.entry(adjacency.router).or_default();
        te.adjacencies.push(Adjacency {
            bit: adjacency.bit,
            action,
        });
    }
    for subset in &sub_domain.subsets {
        for ingress in &subset.ingresses {
            let backup = ingress.backup.map(|backup| network.name(backup));
            let te = all.entry(ingress.router).or_default();
            te.subset_ingress.push(Ingress {
                si: subset.si,
                backup,
            });
        }
    }
    for te in all.values_mut() {
        te.adjacencies.sort_by_key(|adjacency| adjacency.bit);
    }
    all
}

impl Te<'_> {
    /// A bit and its meaning for each line. `over` has what to say of each link.
    pub fn lines(&self, over: &[String]) -> Vec<(String, String)> {
        let adjacencies = self.adjacencies.iter();
        let adjacencies = adjacencies.map(|a| (a.bit.to_string(), a.action.text(over)));
        let ingresses = self.subset_ingress.iter().map(|ingress| {
            let backup = ingress.backup.map(|name| format!(", backed up by {name}"));
            (
                "-".into(),
                format!("S-BFIR of SI {}{}", ingress.si, backup.unwrap_or_default()),
            )
        });
        adjacencies.chain(ingresses).collect()
    }
}

impl Action<'_> {
    fn text(&self, over: &[String]) -> String {
        match self {
            Self::Decap => "local_decap".into(),
            Self::Connected {
                neighbor,
                link,
                dnc,
            } => {
                format!(
                    "to {neighbor}{}{}",
                    over[*link],
                    if *dnc { ", DNC" } else { "" }
                )
            }
            Self::Routed { neighbor } => format!("routed to {neighbor}"),
            Self::Ecmp { seed, members } => {
                let members: Vec<_> = members.iter().map(|member| member.text(over)).collect();
                format!("ECMP, seed {seed}: {}", members.join("; "))
            }
        }
    }
}
