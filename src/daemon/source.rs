//! The network, from the files that the configuration names.

use super::config::Input;
use super::error::Error;
use crate::input::{LoadError, LoadOptions, load};
use crate::lsdb::{Setting, Topologies};

/// Unlike the offline commands it refuses a capture that breaks off, which may be half written.
pub fn read(input: &Input) -> Result<Topologies, Error> {
    let options = LoadOptions {
        code_points: input.code_points,
        refuse_damaged: true,
        ..LoadOptions::default()
    };
    let warn = |warning| tracing::warn!("{warning}");
    let mut topologies = load(&input.files, options, &warn).map_err(explain)?;
    for finding in &mut topologies.findings {
        *finding = finding.spelled(as_key);
    }
    Ok(topologies)
}

/// Only the dialect has a key in the configuration.
fn as_key(setting: Setting) -> String {
    match setting {
        Setting::Dialect(dialect) => format!("`dialect = \"{dialect}\"` in [input]"),
        other => other.to_string(),
    }
}

fn explain(error: LoadError) -> Error {
    Error::Unusable(match error {
        LoadError::Open { file, error } => {
            let what = format!("read {file}");
            return Error::Io { what, error };
        }
        LoadError::NoRouters { frames, error } => {
            format!("the input holds {frames}, but {}", error.spelled(as_key))
        }
        LoadError::Database(error) => {
            format!("{error}, and let `file` in [input] name captures of only that one")
        }
        other => other.to_string(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_fixtures(names: &[&str]) -> Result<Topologies, Error> {
        let files = names
            .iter()
            .map(|name| format!("fixtures/freertr/{name}/capture.pcap").into());
        read(&Input {
            files: files.collect(),
            code_points: Default::default(),
        })
    }

    #[test]
    fn advice_names_configuration_keys() -> Result<(), Error> {
        let findings = read_fixtures(&["ospfv3"])?.findings;
        let advice = "use `dialect = \"freertr\"` in [input]";
        assert!(
            findings.iter().any(|f| f.message.contains(advice)),
            "{findings:?}"
        );

        let error = read_fixtures(&["isis", "ospfv2"])
            .err()
            .map(|e| e.to_string());
        let expected = "there are several databases; choose igp isis or igp ospfv2, \
                        and let `file` in [input] name captures of only that one";
        assert_eq!(error.as_deref(), Some(expected));
        Ok(())
    }
}
