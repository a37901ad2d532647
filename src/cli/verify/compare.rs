//! The same network under each choice of protection.

use bierguard::sim::Simulation;
use bierguard::spf::model::Mode;
use bierguard::spf::{Domain, LfaKinds, Procedure, Protection, ProtectionType, Strategy};
use bierguard::verify::Options;

use super::progress::with_progress;
use super::summary::{ComparisonRow, Figures};

pub(super) fn rows(domain: &Domain, options: &Options) -> anyhow::Result<Vec<ComparisonRow>> {
    let row = |(flags, protection): (String, Protection)| {
        let simulation = Simulation::new(Domain::new(
            domain.underlay(),
            domain.sub_domain(),
            domain.bsl(),
            protection,
        ));
        Ok(ComparisonRow {
            figures: Figures::new(&with_progress(
                &simulation,
                options,
                format!("comparing {flags}").trim_end(),
            )?),
            flags,
        })
    };
    variants(domain.sub_domain().mode)
        .into_iter()
        .map(row)
        .collect()
}

/// The protection settings that make a difference in this mode, each with the flags that select it.
fn variants(mode: Mode) -> Vec<(String, Protection)> {
    type Change = (&'static str, fn(&mut Protection));
    const DRAFT: Change = ("--procedure draft", |protection| {
        protection.procedure = Procedure::Draft
    });
    const LINK: Change = ("--protect link", |protection| {
        protection.level = ProtectionType::Link
    });
    const TUNNEL: Change = ("--strategy tunnel", |protection| {
        protection.strategy = Strategy::Tunnel
    });
    const SHARE: Change = ("--share-copies", |protection| {
        protection.share_copies = true
    });
    const REMOTE: Change = ("--lfa remote", |protection| {
        protection.lfa = LfaKinds::Remote
    });
    const NORMAL: Change = ("--lfa normal", |protection| {
        protection.lfa = LfaKinds::Normal
    });
    let mut lists: Vec<&[Change]> = vec![
        &[],
        &[DRAFT],
        &[TUNNEL],
        &[LINK],
        &[LINK, DRAFT],
        &[LINK, TUNNEL],
    ];
    if mode == Mode::Bier {
        lists.extend::<[&[Change]; 6]>([
            &[TUNNEL, DRAFT],
            &[SHARE],
            &[REMOTE],
            &[NORMAL],
            &[LINK, REMOTE],
            &[LINK, NORMAL],
        ]);
    }
    let variant = |changes: &[Change]| {
        let mut protection = Protection::default();
        changes
            .iter()
            .for_each(|(_, change)| change(&mut protection));
        (
            Vec::from_iter(changes.iter().map(|(flag, _)| *flag)).join(" "),
            protection,
        )
    };
    lists.into_iter().map(variant).collect()
}
