//! The `trace` command that reproduces a finding.

use bierguard::spf::Domain;
use bierguard::spf::model::{RouterIx, Target};
use bierguard::spf::te::TreeKind;
use bierguard::verify::Example;

use crate::cli::output::safe;

/// The flags of `verify` that `trace` lacks, each with whether a value follows it.
const OWN_FLAGS: [(&str, bool); 7] = [
    ("--strict", false),
    ("--mtu", true),
    ("--compare", false),
    ("--json", false),
    ("--samples", true),
    ("--seed", true),
    ("--html", true),
];

/// One line for a POSIX shell, with the input and options of this run.
pub(super) fn trace(domain: &Domain, example: &Example) -> String {
    let network = domain.underlay().network();
    // Use the router's ID where its name would confuse a terminal or the argument parser.
    let name = |router: RouterIx| {
        let router = &network.routers[router.index()];
        let is_plain = safe(&router.name) == router.name
            && !router.name.starts_with('-')
            && !router.name.contains(',')
            && router.name != "all";
        if is_plain {
            router.name.as_str()
        } else {
            router.id.as_str()
        }
    };
    let mut own = vec![("--from", name(example.from).to_owned())];
    own.push(match &example.target {
        Target::Bits(bits) => (
            "--bits",
            Vec::from_iter(bits.iter().map(ToString::to_string)).join(","),
        ),
        Target::Receivers(to)
            if to.len() > 1
                && to.iter().copied().eq(domain
                    .receivers()
                    .into_iter()
                    .filter(|&to| to != example.from)) =>
        {
            ("--to", "all".to_owned())
        }
        Target::Receivers(to) => (
            "--to",
            Vec::from_iter(to.iter().copied().map(name)).join(","),
        ),
    });
    own.extend(
        example
            .failure
            .map(|failure| ("--fail", failure.name_with(domain.underlay(), name))),
    );
    if example.tree != TreeKind::Shortest {
        let name = serde_json::json!(example.tree);
        own.push(("--tree", name.as_str().unwrap_or_default().to_owned()));
    }
    own.extend((example.entropy != 0).then(|| ("--entropy", example.entropy.to_string())));

    let mut shared = shared_arguments();
    let end = shared
        .iter()
        .position(|word| word == "--")
        .unwrap_or(shared.len());
    shared.splice(
        end..end,
        own.into_iter()
            .flat_map(|(flag, value)| [flag.to_owned(), value]),
    );
    Vec::from_iter(
        ["bierguard", "trace"]
            .into_iter()
            .chain(shared.iter().map(String::as_str))
            .map(quote),
    )
    .join(" ")
}

fn quote(word: &str) -> String {
    // shlex also quotes commas and equals signs, which no shell acts on and most of these words hold.
    match word
        .split([',', '='])
        .all(|part| shlex::try_quote(part).is_ok_and(|quoted| quoted == part))
    {
        true => word.to_owned(),
        false => shlex::try_quote(&word.replace('\0', ""))
            .unwrap_or_default()
            .into_owned(),
    }
}

/// The arguments of this run, without those that only `verify` takes.
fn shared_arguments() -> Vec<String> {
    let mut arguments = std::env::args_os()
        .map(|word| word.to_string_lossy().into_owned())
        .skip(2);
    let mut kept = Vec::new();
    while let Some(word) = arguments.next() {
        match OWN_FLAGS
            .iter()
            .find(|(flag, _)| word.split('=').next() == Some(flag))
        {
            Some((flag, true)) if word == *flag => _ = arguments.next(),
            Some(_) => {}
            None => kept.push(word),
        }
    }
    kept
}
