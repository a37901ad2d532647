//! The examples that `--help` and the man page show.

use clap::Command;

/// Shell lines for each command. Each set runs as it stands in an empty directory, but for those
/// that need an IGP or the daemon of `run`.
const EXAMPLES: &[(&str, &str)] = &[
    (
        "bierguard",
        "# Send a packet past a dead router, then try every single failure
         bierguard example > network.toml
         bierguard trace network.toml --from B1 --to all --fail node:B6
         bierguard verify network.toml --html report.html",
    ),
    (
        "decode",
        "bierguard example | bierguard encode - -o capture.pcap
         bierguard decode capture.pcap",
    ),
    (
        "lsdb",
        "bierguard example | bierguard encode - -o capture.pcap
         bierguard lsdb capture.pcap
         # What changed when, and the database as it was after the third frame
         bierguard lsdb capture.pcap --changes
         bierguard lsdb capture.pcap --until-frame 3",
    ),
    (
        "birt",
        "bierguard example > network.toml
         bierguard birt network.toml --router B1",
    ),
    (
        "bift",
        "bierguard example > network.toml
         bierguard bift network.toml --router B1
         bierguard bift network.toml --router B1 --strategy tunnel --view single",
    ),
    (
        "trace",
        "bierguard example > network.toml
         bierguard trace network.toml --from B1 --to B4,B5 --fail link:B1,B6
         # BIER-TE: H delivers in place of the dead D
         bierguard example te-egress > te.toml
         bierguard trace te.toml --from A --to D,F --fail node:D",
    ),
    (
        "verify",
        "bierguard example > network.toml
         bierguard verify network.toml --html report.html
         bierguard verify network.toml --compare
         bierguard verify network.toml --strict --mtu 1500",
    ),
    (
        "plan",
        "bierguard example > network.toml
         bierguard plan network.toml --bsl 64 -o te.toml
         bierguard verify te.toml",
    ),
    (
        "encode",
        "bierguard example > network.toml
         bierguard encode network.toml --igp ospfv2 -o ospf.pcap
         # Edit a capture
         bierguard decode ospf.pcap --json | sed s/B6/core/ > edited.jsonl
         bierguard encode edited.jsonl -o edited.pcap",
    ),
    (
        "check",
        "# A capture with the IGP in it needs no other file
         bierguard example > network.toml
         bierguard trace network.toml --from B1 --to all --pcap traffic.pcap
         bierguard check network.toml traffic.pcap --junit result.xml",
    ),
    (
        "vectors",
        "bierguard example > network.toml
         bierguard vectors network.toml --router B6 -o B6
         # A right router's answers pass
         bierguard check --vectors B6 B6/*-expect.pcap",
    ),
    (
        "dissector",
        "# Then run `tshark -X lua_script:bier.lua -r CAPTURE`
         bierguard dissector > bier.lua",
    ),
    (
        "watch",
        "# With CAP_NET_RAW, and an IS-IS router at the other end of eth1
         bierguard watch --igp isis --interface eth1
         bierguard watch --igp isis --interface eth1 --for 10s --json > lsdb.json",
    ),
    (
        "lab",
        "bierguard example > network.toml
         bierguard lab network.toml --from B1 --to B3,B4 --fail node:B6",
    ),
    (
        "run",
        "bierguard example > network.toml
         bierguard example --config > B1.toml
         bierguard run --check B1.toml
         bierguard run B1.toml",
    ),
    (
        "show",
        "# With the daemon from the example of `run`
         bierguard show --socket B1.sock
         bierguard show neighbors --socket B1.sock --json",
    ),
    (
        "ping",
        "# With a daemon on each router
         bierguard ping --to all
         # Try the backups for a dead neighbour, and disturb no traffic
         bierguard ping --to B4,B5 --fail node:B6",
    ),
    (
        "traceroute",
        "# With a daemon on each router
         bierguard traceroute --to B4
         bierguard traceroute --to B4 --fail link:B1,B6",
    ),
    (
        "reload",
        "# With the daemon from the example of `run`
         bierguard reload --socket B1.sock",
    ),
    (
        "neighbor",
        "# With the daemon from the example of `run`
         bierguard neighbor down B6 --socket B1.sock
         bierguard show backups --socket B1.sock
         bierguard neighbor up B6 --socket B1.sock",
    ),
    (
        "example",
        "bierguard example --list
         bierguard example te-egress > network.toml",
    ),
    (
        "completions",
        "# In ~/.bashrc
         source <(bierguard completions bash)",
    ),
    (
        "man",
        "# Then read it with `man ./bierguard.1`
         bierguard man > bierguard.1",
    ),
];

/// The lines of a command's examples, comments included.
pub fn examples(command: &Command) -> impl Iterator<Item = &'static str> {
    let own = |(name, _): &&(&str, &str)| *name == command.get_name();
    let lines = EXAMPLES
        .iter()
        .filter(own)
        .flat_map(|(_, text)| text.lines());
    lines.map(str::trim)
}

/// Ends the help of a command, and of each one under it, with its examples.
pub fn with_examples(command: Command) -> Command {
    let lines: String = examples(&command)
        .map(|line| format!("\n  {line}"))
        .collect();
    let heading = command.get_styles().get_header();
    let text = format!("{heading}Examples:{heading:#}{lines}");
    command.after_help(text).mut_subcommands(with_examples)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The help wraps at the terminal's width, and a wrapped command cannot be pasted.
    #[test]
    fn each_line_fits_80_columns() {
        for line in EXAMPLES.iter().flat_map(|(_, text)| text.lines()) {
            assert!(line.trim().len() + "  ".len() <= 80, "{line}");
        }
    }

    /// The integration tests run the examples, but cannot run those that need a network.
    #[test]
    fn each_command_has_an_example_whose_arguments_it_accepts() {
        let root = crate::cli::command();
        for command in root.get_subcommands() {
            let start = format!("bierguard {}", command.get_name());
            let lines = examples(command).filter(|line| !line.starts_with('#'));
            let calls = lines.flat_map(|line| line.split(['|', '>', '(', ')']));
            let calls = Vec::from_iter(calls.filter(|call| call.trim().starts_with(&start)));
            assert!(!calls.is_empty(), "{start} has no example");
            for call in calls {
                let parsed = root.clone().try_get_matches_from(call.split_whitespace());
                assert!(parsed.is_ok(), "{call}: {parsed:?}");
            }
        }
    }
}
