//! `man`: one page for all commands. Options that several of them share are described once.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Arg, Command};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use super::help;

const EXIT_STATUSES: [(&str, &str); 3] = [
    ("0", "Done"),
    (
        "1",
        "The network breaks the delivery promise (trace, verify, lab), or a plan breaks a rule (plan --check)",
    ),
    ("2", "Unusable input or arguments"),
];

pub fn run(out: &mut dyn Write) -> anyhow::Result<ExitCode> {
    let mut page = Vec::new();
    render(&mut page)?;
    // Each piece starts with the same definitions, which the page needs once.
    let preamble = Roff::new().render();
    let page = String::from_utf8(page)?.replace(&preamble, "");
    write!(out, "{preamble}{page}")?;
    Ok(ExitCode::SUCCESS)
}

fn render(out: &mut dyn Write) -> io::Result<()> {
    let root = super::command();
    let page = Man::new(root.clone()).title("BIERGUARD");
    // A blank date would shift the arguments after it.
    let page = page.date("\"\"").manual("User Commands");
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_description_section(out)?;
    page.render_options_section(out)?;

    heading(out, "COMMANDS")?;
    let mut shared: BTreeMap<_, String> = BTreeMap::new();
    let mut described = BTreeSet::new();
    for command in root.get_subcommands() {
        describe(out, command)?;
        for (group, args) in groups(command) {
            let mut new = BTreeSet::from_iter(args.iter().map(|arg| arg.get_id()));
            new.retain(|&id| described.insert((group, id)));
            *shared.entry(group).or_default() +=
                &options(command, |arg| new.contains(arg.get_id()))?;
        }
    }
    for (group, text) in shared {
        heading(out, &format!("{} OPTIONS", group.to_uppercase()))?;
        out.write_all(text.as_bytes())?;
    }

    heading(out, "EXIT STATUS")?;
    let mut roff = Roff::new();
    for (status, meaning) in EXIT_STATUSES {
        roff.control("TP", []).text([bold(status)]);
        roff.text([roman(meaning)]);
    }
    roff.control("SH", ["EXAMPLES"]);
    examples(&mut roff, &root);
    roff.to_writer(out)
}

fn heading(out: &mut dyn Write, text: &str) -> io::Result<()> {
    Roff::new().control("SH", [text]).to_writer(out)
}

/// A command's subsection.
fn describe(out: &mut dyn Write, command: &Command) -> io::Result<()> {
    let name = format!("bierguard {}", command.get_name());
    let usage = command.clone().bin_name(name).render_usage().to_string();
    let about = command.get_about().map(ToString::to_string);
    let mut roff = Roff::new();
    roff.control("SS", [command.get_name()]);
    roff.text([bold(usage.trim_start_matches("Usage: "))]);
    roff.control("PP", []);
    roff.text([roman(about.unwrap_or_default() + ".")]);
    roff.to_writer(out)?;
    out.write_all(options(command, |arg| arg.get_help_heading().is_none())?.as_bytes())?;

    let mut roff = Roff::new();
    for (group, args) in groups(command) {
        let flags = args.iter().filter_map(|arg| arg.get_long());
        let flags = Vec::from_iter(flags.map(|long| format!("--{long}"))).join(", ");
        roff.control("TP", []);
        roff.text([roman(format!("{group} options, described below:"))]);
        roff.text([bold(flags)]);
    }
    roff.control("PP", []).text([roman("Examples:")]);
    examples(&mut roff, command);
    roff.to_writer(out)
}

/// The options of a command that stand under a heading, by heading.
fn groups(command: &Command) -> BTreeMap<&str, Vec<&Arg>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for arg in command.get_arguments().filter(|arg| !arg.is_hide_set()) {
        if let Some(group) = arg.get_help_heading() {
            groups.entry(group).or_default().push(arg);
        }
    }
    groups
}

/// The descriptions of some of a command's options, with no section heading.
fn options(command: &Command, wanted: impl Fn(&Arg) -> bool) -> io::Result<String> {
    let command = command.clone().disable_help_flag(true);
    let command = command.mut_args(|arg| if wanted(&arg) { arg } else { arg.hide(true) });
    let mut section = Vec::new();
    Man::new(command).render_options_section(&mut section)?;
    let section = String::from_utf8_lossy(&section);
    let lines = section.split_inclusive('\n');
    Ok(lines.filter(|line| !line.starts_with(".SH")).collect())
}

fn examples(roff: &mut Roff, command: &Command) {
    roff.control("RS", ["4"]).control("nf", []);
    for line in help::examples(command) {
        roff.text([roman(line)]);
    }
    roff.control("fi", []).control("RE", []);
}
