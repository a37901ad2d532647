//! `--help`, `example`, `completions` and `man`.

use std::fs;

use super::run_script;
use crate::common::{fixture, run, run_with_stdin, tool};

/// The commands whose examples need the daemon from the example of `run`.
const CLIENTS: [&str; 3] = ["show", "reload", "neighbor"];

/// The lines under a heading of a command's `--help`; the empty name is the program's own.
fn section(command: &str, heading: &str) -> Vec<String> {
    let help = run(&Vec::from_iter(
        command.split_whitespace().chain(["--help"]),
    ))
    .ok();
    let lines = help.lines().skip_while(|&line| line != heading).skip(1);
    let lines = lines.map_while(|line| line.strip_prefix("  "));
    lines.map(str::to_owned).collect()
}

fn commands() -> Vec<String> {
    let rows = section("", "Commands:");
    let names = rows.iter().map(|row| row.split(' ').next().unwrap());
    let names = names.filter(|name| !["", "help"].contains(name));
    let names = Vec::from_iter(names.map(str::to_owned));
    assert!(names.iter().any(|name| name == "trace"), "{rows:?}");
    names
}

fn examples(command: &str) -> String {
    let script = section(command, "Examples:").join("\n");
    let call = format!("bierguard {command}");
    assert!(script.contains(&call), "{call} has no example");
    script
}

#[test]
fn the_examples_run_in_an_empty_directory() {
    for command in commands().iter().map(String::as_str).chain([""]) {
        let script = examples(command);
        if !["watch", "run", "ping", "traceroute"].contains(&command) && !CLIENTS.contains(&command)
        {
            let run = run_script(tempfile::tempdir().unwrap().path(), &script);
            assert_eq!(run.code, 0, "{script}\n{run:#?}");
        }
    }
}

#[cfg(all(feature = "daemon", target_os = "linux"))]
#[test]
fn the_examples_of_the_daemon_run() {
    use crate::daemon::harness::{Loopback, wait_for};

    struct Running(std::process::Child);
    impl Drop for Running {
        fn drop(&mut self) {
            let _ = (self.0.kill(), self.0.wait());
        }
    }

    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    let script = examples("run");
    let (setup, start) = script.rsplit_once('\n').unwrap();
    run_script(directory, setup).ok();

    // Addresses that nothing else on this machine has.
    let (path, loopback) = (directory.join("B1.toml"), Loopback::new());
    let mut config = fs::read_to_string(&path).unwrap();
    for n in [1, 2, 6] {
        config = config.replace(&format!("127.0.0.{n}"), &loopback.host(n).to_string());
    }
    fs::write(path, config).unwrap();

    let mut start = super::shell(directory, &format!("exec {start} 2>log"));
    let _daemon = Running(start.spawn().unwrap());
    wait_for("the daemon to answer", || {
        run_script(directory, &examples("show")).code == 0
    });
    for command in CLIENTS {
        run_script(directory, &examples(command)).ok();
    }
}

#[cfg(all(feature = "daemon", target_os = "linux"))]
#[test]
fn run_tells_a_network_from_a_configuration() {
    let error = run(&["run", "--check", &fixture("topologies/bier-frr.toml")]).refused();
    assert!(error.contains("example --config"), "{error}");
}

#[test]
fn each_example_network_is_listed_and_keeps_the_promise() {
    let list = run(&["example", "--list"]).ok();
    for entry in fs::read_dir(fixture("topologies")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        assert!(list.contains(name), "{list}");
        let network = run(&["example", name]).ok();
        assert_eq!(network, fs::read_to_string(&path).unwrap());
        run_with_stdin(&["verify", "-"], network).ok();
    }
    assert!(run(&["example", "te"]).refused().contains("te-egress"));
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let complete = |before: &str, start: &str| {
        let script = format!(
            "source <(bierguard completions bash)
             COMP_WORDS=({before} {start}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _bierguard bierguard {start} ${{COMP_WORDS[COMP_CWORD - 1]}}; echo ${{COMPREPLY[@]}}"
        );
        run_script(&std::env::temp_dir(), &script).ok()
    };
    assert_eq!(complete("bierguard", "bi"), "birt bift\n");
    assert_eq!(complete("bierguard verify", "--ht"), "--html\n");
    assert_eq!(complete("bierguard bift --view", "p"), "per-failure\n");
}

#[test]
fn the_man_page_describes_every_command_and_flag() {
    let Some(mut groff) = tool("groff") else {
        return;
    };
    let page = tempfile::NamedTempFile::new().unwrap();
    fs::write(&page, run(&["man"]).ok()).unwrap();
    groff.args(["-man", "-Tascii", "-ww", "-P-cbou", "-rLL=1000n"]);
    let output = groff.arg(page.path()).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    let text = String::from_utf8(output.stdout).unwrap();

    for command in commands() {
        let heading = format!("\n   {command}\n");
        let (_, own) = text.split_once(&heading).expect(&command);
        let (own, examples_on) = own.split_once("Examples:").unwrap();
        for line in examples(&command)
            .lines()
            .filter(|l| !l.contains(['~', '`']))
        {
            assert!(examples_on.contains(line), "{line}");
        }
        let help = run(&[&command, "--help"]).ok();
        let (help, _) = help.split_once("Examples:").unwrap();
        let rows = help.lines().filter_map(|row| row.strip_prefix("      --"));
        for flag in rows.map(|row| format!("--{}", row.split([' ', '[']).next().unwrap())) {
            assert!(own.contains(&flag), "{command} {flag}");
            let describes = |line: &str| line.trim().starts_with(&flag) && !line.contains(", --");
            assert!(text.lines().any(describes), "{flag}");
        }
    }
}
