//! How to run ROSS's `phold`, and how to read what it prints.

use super::reading::Reading;
use super::workload::Workload;
use crate::command::CommandLine;

/// Events per rank, beyond its pending ones, for speculation and messages in flight.
const SPARE_EVENTS: f64 = 4096.0;

/// ROSS allocates its events and its tree of remote events once, and stops if either runs out.
/// It also cycles through all that it has, so it is fastest with little to spare.
pub(super) fn command(phold: CommandLine, workload: &Workload) -> Result<CommandLine, String> {
    let (lps, ranks) = (workload.lps(), u64::from(workload.ranks.get()));
    if !lps.is_multiple_of(ranks) {
        return Err(format!("ROSS cannot divide {lps} LPs among {ranks} ranks"));
    }
    let lps_per_rank = lps / ranks;
    let pending = lps_per_rank as f64 * f64::from(workload.phold.start_events);
    // A rank's share of the events wanders by about its square root, and more as more are sent.
    let spare = ((SPARE_EVENTS + 8.0 * pending.sqrt()) * (1.0 + workload.phold.remote)).ceil();
    let from_other_ranks = pending * workload.phold.remote * (1.0 - 1.0 / ranks as f64);
    // More kernel processes roll back less, but make each fossil collection slower.
    let rolls_back = workload.phold.remote >= 0.5 && pending < 1e5;
    let most_kps = if rolls_back { 128 } else { 16 };
    let kps = (1..=most_kps).rfind(|&kps| lps_per_rank.is_multiple_of(kps));

    Ok(workload
        .add_options(phold.with_option("nlp", lps_per_rank))
        .with_option("synch", if ranks == 1 { 1 } else { 3 })
        .with_option("nkp", kps.unwrap_or(1))
        .with_option("mult", 1)
        .with_option("extramem", spare)
        .with_option("avl-size", (from_other_ranks + 2.0 * spare).log2().ceil()))
}

/// The command to try next, if `failure` is ROSS asking for more memory. How much it needs depends
/// on how far one rank happens to fall behind.
pub(super) fn with_more_memory(command: &CommandLine, failure: &str) -> Option<CommandLine> {
    let value = |name| command.option(name)?.parse::<u32>().ok();
    let (name, raised) = if failure.contains("extramem") {
        ("extramem", value("extramem")?.checked_mul(2)?.max(1024))
    } else if failure.contains("AVL tree out of memory") {
        ("avl-size", value("avl-size")?.checked_add(1)?)
    } else {
        return None;
    };
    Some(command.clone().with_option(name, raised))
}

pub(super) fn read(output: &str) -> Result<Reading, String> {
    Ok(Reading {
        events_committed: Some(figure(output, "Net Events Processed")?),
        run_seconds: Some(figure(output, "Running Time =")?),
        digest: None,
    })
}

fn figure<T: std::str::FromStr>(output: &str, label: &str) -> Result<T, String> {
    let word = output
        .split_once(label)
        .and_then(|(_, rest)| rest.split_whitespace().next());
    word.and_then(|word| word.parse().ok())
        .ok_or_else(|| format!("no \"{label}\" in its output"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_memory_that_ran_out_is_raised() {
        let command = CommandLine::new(["phold", "--extramem=5000", "--avl-size=14"]);
        let next = |failure| with_more_memory(&command, failure).map(|next| next.to_string());
        let events = next("Out of events in GVT! Consider increasing --extramem");
        assert_eq!(events.unwrap(), "phold --avl-size=14 --extramem=10000");
        assert_eq!(
            next("AVL tree out of memory.").unwrap(),
            "phold --extramem=5000 --avl-size=15"
        );
        assert_eq!(next("timed out"), None);
    }

    #[test]
    fn the_count_and_time_are_read_from_the_statistics() {
        let output = "\t: Running Time = 1.7363 seconds\n\nTW Library Statistics:\n\
                      \tTotal Events Processed      5199871\n\tNet Events Processed        5121562\n";
        let reading = read(output).unwrap();
        assert_eq!(
            (reading.events_committed, reading.run_seconds),
            (Some(5_121_562), Some(1.7363))
        );
        assert!(
            read("usage: phold")
                .unwrap_err()
                .contains("Net Events Processed")
        );
    }
}
