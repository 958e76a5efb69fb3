//! `portent verify`.

use std::path::{Path, PathBuf};

use portent_monitors::text::{self, escape};
use portent_node::config::{CLUSTER_FILE, ClusterConfig};
use portent_node::json::{DecisionJson, FORMAT_VERSION, ProofJson, VerifyError};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::failure::{Failure, Result};
use crate::{decision, output};

/// Check a decision's certificate, or a proof of equivocation, offline
#[derive(clap::Args)]
pub struct Args {
    /// The cluster file, which holds the members' public keys
    #[arg(long, value_name = "FILE", default_value = CLUSTER_FILE)]
    cluster: PathBuf,
    /// What `portent get --json` or the API gave; - for standard input
    #[arg(value_name = "DECISION.json")]
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// What a document that verifies says: in words, and as JSON.
type Finding = (String, Value);

pub fn run(args: Args) -> Result {
    let cluster = ClusterConfig::load(&args.cluster)?;
    let path = if args.file == Path::new("-") { Path::new("/dev/stdin") } else { &args.file };
    let text = text::read(path)?;
    let outline: Value = parse(path, &text)?;
    // A later version may have other fields, so its number is read first.
    let version = ["/certificate/version", "/equivocation/version"].iter().find_map(|at| outline.pointer(at));
    let verdict = match version.and_then(Value::as_u64).and_then(|number| u32::try_from(number).ok()) {
        Some(version) if version != FORMAT_VERSION => Err(VerifyError::Version(version)),
        _ if outline.get("equivocation").is_some() => check_proof(&parse(path, &text)?, &cluster),
        _ => check_decision(&parse(path, &text)?, &cluster),
    };
    match verdict {
        Ok((_, object)) if args.json => output::json(&object),
        Ok((words, _)) => output::line(format_args!("valid: {words}")),
        Err(error) => {
            if args.json {
                output::json(&json!({"valid": false, "error": error.to_string()}))?;
            }
            Err(Failure::negative(text::Error::new(path, format_args!("does not verify: {error}"))))
        }
    }
}

/// Parses from the text, since a [`Value`] would hide a field that is given twice.
fn parse<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let cause = format!("not a decision or a proof ({error}); give what `portent get --json` printed");
        text::Error::at(path, error.line().max(1) as u64, cause).into()
    })
}

fn check_decision(json: &DecisionJson, cluster: &ClusterConfig) -> std::result::Result<Finding, VerifyError> {
    json.verify(cluster)?;
    let object = json!({
        "valid": true,
        "instance": json.instance,
        "sender": json.sender,
        "value": json.value,
        "value_base64": json.value_base64,
        "signers": decision::signers(json),
    });
    Ok((decision::summary(json), object))
}

fn check_proof(json: &ProofJson, cluster: &ClusterConfig) -> std::result::Result<Finding, VerifyError> {
    json.verify(cluster)?;
    let words = format!(
        "{} signed two conflicting statements in {}",
        escape(&json.member),
        decision::title(json.sender.as_deref(), &json.instance)
    );
    Ok((
        words,
        json!({"valid": true, "instance": json.instance, "sender": json.sender, "convicted": json.member}),
    ))
}
