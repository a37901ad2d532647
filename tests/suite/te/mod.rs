//! BIER-TE tables, trees, forwarding and repair.

mod by_hand;
mod copies;
mod cut_off;
mod drafts;
mod promise;
mod rfc9262;
mod subsets;
mod trees;

use serde_json::Value;

use crate::common::{Run, run_with_stdin};

/// Runs a command on a topology given as text.
fn on(toml: &str, command: &str) -> Run {
    run_with_stdin(&[command.split(' ').collect(), vec!["-"]].concat(), toml)
}

/// The JSON of a trace, whether or not it keeps the promise.
fn trace(toml: &str, flags: &str) -> Value {
    let run = on(toml, &format!("trace --json {flags}"));
    serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{}", run.stderr))
}

/// Each hop as `A-B [1,2]`, sorted.
fn hops(trace: &Value) -> Vec<String> {
    let hop = |hop: &Value| {
        format!(
            "{}-{} {}",
            hop["from"].as_str().unwrap(),
            hop["to"].as_str().unwrap(),
            hop["bits"]
        )
    };
    let mut hops: Vec<_> = trace["hops"].as_array().unwrap().iter().map(hop).collect();
    hops.sort();
    hops
}

/// A BIER-TE topology file from lines like `A-B` (a link), `A-B-C` (a LAN), `A-B bits=[1,2]`,
/// `A bfr-id=1` (a key of a router) and `A: bit=3 to='B'` (an adjacency).
fn topology(lines: &str) -> String {
    let mut routers = std::collections::BTreeMap::<&str, String>::new();
    let mut rest = String::new();
    for line in lines
        .split([';', '\n'])
        .map(str::trim)
        .filter(|line| !line.is_empty())
    {
        let (subject, keys) = line.split_once(' ').unwrap_or((line, ""));
        let keys = keys.replace(' ', "\n");
        let names: Vec<_> = subject.trim_end_matches(':').split(['-', ',']).collect();
        names
            .iter()
            .for_each(|name| _ = routers.entry(name).or_default());
        match names.len() {
            _ if subject.ends_with(':') => {
                rest += &format!("[[adjacency]]\nrouter = {names:?}\n{keys}\n")
            }
            1 => *routers.get_mut(subject).unwrap() += &format!("{keys}\n"),
            2 => rest += &format!("[[link]]\nbetween = {names:?}\n{keys}\n"),
            _ => rest += &format!("[[lan]]\nrouters = {names:?}\n{keys}\n"),
        }
    }
    let routers: String = routers
        .iter()
        .map(|(name, keys)| format!("[[router]]\nname = '{name}'\n{keys}"))
        .collect();
    format!("mode = 'te'\nbsl = 64\n{routers}{rest}")
}
