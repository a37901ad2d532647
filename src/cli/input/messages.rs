//! The library's messages about inputs, with the flags that act on their advice.

use anyhow::anyhow;
use bierguard::input::{Error, LoadError, Warning};
use bierguard::lsdb::Setting;

use crate::cli::output;

pub fn as_flag(setting: Setting) -> String {
    format!("--{} {}", setting.name(), setting.value())
}

pub fn warn(warning: Warning) {
    match warning {
        Warning::UnusedCost(names) => output::warn(format_args!(
            "every link costs 1; --cost can take the cost from: {}",
            names.join(", ")
        )),
        Warning::SeparateVlans { .. } => {
            output::warn(format_args!("{warning}; choose with --vlan"))
        }
        Warning::SeparateInstances { .. } => {
            output::warn(format_args!("{warning}; choose with --instance"))
        }
        other => output::warn(other),
    }
}

pub fn content_error(file: &str, error: &Error) -> anyhow::Error {
    anyhow!("{file}: {}", error.naming_command("decode --json"))
}

pub fn load_error(error: LoadError) -> anyhow::Error {
    match error {
        LoadError::NoRouters { frames, error } => anyhow!(
            "the input holds {frames}, but {}; `bierguard decode` shows each frame",
            error.spelled(as_flag)
        ),
        LoadError::Database(error) => anyhow!(error.spelled(as_flag)),
        other => other.into(),
    }
}
