//! What ROSS prints, and its `ross.csv`. A figure that the engine does not have gets no line, and
//! `nan` in its column.

use std::cell::RefCell;
use std::ffi::OsString;
use std::fs::File;
use std::io::Write;

use nodewarp::__hosted::Progress;
use nodewarp::mpi::collective::SystemOperation;
use nodewarp::{StopReason, Summary};

use crate::c;
use crate::process::{self, Local, World, global, print_once, rank, ranks};

const COLUMNS: &str = "total_pe,total_kp,total_lp,end_ts,mapping,model_events,network_events,\
    total_events,runtime,events_processed,events_aborted,events_rb,pe_event_ties,eff,\
    send_loc_remote,percent_loc,send_net_remote,percent_net,rb_total,rb_primary,rb_secondary,\
    fc_attempts,num_gvt,net_events,event_rate,events_past_end,event_alloc,memory_alloc,\
    memory_wasted,remote_sends,remote_recvs,pe_struct,kp_struct,lp_struct,lp_model_struct,lp_rngs,\
    total_lp_size,event_struct,event_struct_model,init_time,pq_time,avl_time,lz4_time,buddy_time,\
    event_proc_time,event_cancel_time,event_abort_time,gvt_time,fc_time,primary_rb_time,\
    net_read_time,net_other_time,inst_comp_time,inst_write_time,total_time";

/// What waits while the LPs' `final` runs.
struct Finished {
    summary: Summary,
    json: Option<File>,
}

static FINISHED: Local<RefCell<Option<Finished>>> = Local(RefCell::new(None));

/// Lines for standard output, and their values by column.
#[derive(Default)]
struct Figures {
    text: String,
    values: Vec<(&'static str, String)>,
}

impl Figures {
    fn title(&mut self, title: &str) {
        self.text += &format!("\n{title}\n");
    }

    fn add(&mut self, label: &str, column: &'static str, value: impl ToString) {
        let value = value.to_string();
        self.text += &format!("\t{label:<50} {value:>11}\n");
        self.values.push((column, value));
    }

    fn percent(&mut self, label: &str, column: &'static str, value: f64) {
        self.add(label, column, format!("{value:.2}"));
        self.text.insert_str(self.text.len() - 1, " %");
    }

    fn row(&self) -> String {
        let value = |column| self.values.iter().find(|(name, _)| *name == column);
        let values = COLUMNS
            .split(',')
            .map(|column| value(column).map_or("nan", |(_, value)| value));
        Vec::from_iter(values).join(",")
    }
}

/// In `tw_init`.
pub(crate) fn begin(args: &[OsString], echo: &str) {
    if rank() > 0 {
        return;
    }
    let line = String::from_iter(args.iter().map(|arg| format!("{} ", arg.display())));
    let version = String::from_utf8_lossy(&c::ROSS_VERSION[..c::ROSS_VERSION.len() - 1]);
    process::print(format!(
        "{line}\n\nROSS Version: {version}\n\n{echo}tw_net_start: Found world size to be {} \n",
        ranks()
    ));
    // SAFETY: the texts are constants, and the file is used only if it opened.
    unsafe {
        let mut file = libc::fopen(c"ross.csv".as_ptr(), c"a".as_ptr());
        if file.is_null() {
            let cause = std::io::Error::last_os_error();
            process::tell(format_args!("warning: cannot write ross.csv: {cause}"));
            // Models write to it unasked.
            file = libc::fopen(c"/dev/null".as_ptr(), c"a".as_ptr());
        }
        c::g_tw_csv = file.cast();
        if !file.is_null() && libc::fseek(file, 0, libc::SEEK_END) == 0 && libc::ftell(file) == 0 {
            process::write(file.cast(), format!("{COLUMNS}\n"));
            libc::fflush(file);
        }
    }
}

fn configuration() -> Figures {
    let (mut figures, kps) = (Figures::default(), global!(g_tw_nkp));
    figures.title("ROSS Core Configuration: ");
    figures.add("Total PEs", "total_pe", ranks());
    figures.add(
        "Total KPs",
        "",
        format!("[Nodes ({}) x KPs ({kps})] {}", ranks(), ranks() * kps),
    );
    figures
        .values
        .push(("total_kp", (ranks() * kps).to_string()));
    figures.add("Total LPs", "total_lp", global!(g_tw_total_lps));
    figures.add(
        "Simulation End Time",
        "end_ts",
        format!("{:.2}", global!(g_tw_ts_end)),
    );
    let mapping = match global!(g_tw_mapping) {
        c::LINEAR => "linear",
        c::ROUND_ROBIN => "round robin",
        _ => "model defined",
    };
    figures.add("LP-to-PE Mapping", "mapping", mapping);
    figures
}

/// Before the LPs' `init`.
pub(crate) fn announce() {
    print_once(configuration().text + "\n");
}

/// Before the first event.
pub(crate) fn start() {
    let mode = match global!(g_tw_synchronization_protocol) {
        c::SEQUENTIAL => "SEQUENTIAL SIMULATION",
        c::CONSERVATIVE => "PARALLEL CONSERVATIVE SIMULATION",
        c::OPTIMISTIC => "PARALLEL OPTIMISTIC SIMULATION WITH SUSPEND LP FEATURE",
        c::OPTIMISTIC_DEBUG => "OPTIMISTIC DEBUG SIMULATION",
        c::OPTIMISTIC_REALTIME => {
            "PARALLEL OPTIMISTIC SIMULATION WITH SUSPEND LP FEATURE AND REAL TIME GVT"
        }
        _ => "SEQUENTIAL ROLLBACK TEST SIMULATION",
    };
    print_once(format!("*** START {mode} ***\n\n"));
    process::flush();
}

/// Brings what a handler sees of the run up to date.
pub(crate) fn note_round(progress: &Progress, beyond_end: u64) {
    let own = c::tw_statistics {
        s_max_run_time: 0.0,
        s_net_events: progress.processed - progress.rolled_back,
        s_nevent_processed: progress.processed,
        s_nevent_abort: 0,
        s_e_rbs: progress.rolled_back,
        s_rb_total: progress.rollbacks,
        s_events_past_end: beyond_end,
        s_nsend_loc_remote: progress.sends.pool,
        s_nsend_net_remote: progress.sends.mpi,
        s_ngvts: progress.rounds,
        s_min_detected_offset: global!(g_tw_min_detected_offset),
    };
    // SAFETY: ROSS's contract, and the model is not running.
    unsafe {
        let pe = &mut *c::g_tw_pe;
        (pe.stats, c::nw_own_stats, c::g_tw_gvt_done) = (own, own, progress.rounds as u32);
        pe.GVT = f64::from_bits(progress.committed_below);
        pe.GVT_sig.recv_ts = pe.GVT;
    }
}

/// After the last event. All ranks call it.
pub(crate) fn end(summary: Summary, world: &World, json: Option<File>) {
    print_once("*** END SIMULATION ***\n\n");
    let own = global!(nw_own_stats);
    let totals = c::tw_statistics {
        s_max_run_time: summary.run_seconds,
        s_net_events: summary.events_committed,
        s_nevent_processed: summary.events_processed,
        s_nevent_abort: 0,
        s_e_rbs: summary.events_rolled_back,
        s_rb_total: world.reduce(own.s_rb_total, SystemOperation::sum()),
        s_events_past_end: world.reduce(own.s_events_past_end, SystemOperation::sum()),
        s_nsend_loc_remote: summary.sends.pool,
        s_nsend_net_remote: summary.sends.mpi,
        s_ngvts: summary.gvt.rounds,
        s_min_detected_offset: world
            .reduce(global!(g_tw_min_detected_offset), SystemOperation::min()),
    };
    // SAFETY: ROSS's contract.
    unsafe {
        (c::g_tw_gvt_done, c::nw_own_stats.s_max_run_time) =
            (summary.gvt.rounds as u32, summary.run_seconds);
        (*c::g_tw_pe).stats = if rank() == 0 {
            totals
        } else {
            std::mem::zeroed()
        };
    }
    FINISHED.replace(Some(Finished { summary, json }));
}

fn statistics(summary: &Summary) -> Figures {
    let mut figures = configuration();
    let seconds = format!("{:.4}", summary.run_seconds);
    figures.text = format!("\n\t: Running Time = {seconds} seconds\n");
    figures
        .values
        .extend(["runtime", "total_time"].map(|column| (column, seconds.clone())));
    let percent = |count: u64| 100.0 * count as f64 / summary.events_committed.max(1) as f64;

    figures.title("TW Library Statistics:");
    figures.add(
        "Total Events Processed",
        "events_processed",
        summary.events_processed,
    );
    // No event is ever given up halfway for want of memory.
    figures.add("Events Aborted (part of RBs)", "events_aborted", 0);
    figures.add(
        "Events Rolled Back",
        "events_rb",
        summary.events_rolled_back,
    );
    figures.percent(
        "Efficiency",
        "eff",
        100.0 - percent(summary.events_rolled_back),
    );
    for (route, columns, sends) in [
        (
            "shared mem",
            ["send_loc_remote", "percent_loc"],
            summary.sends.pool,
        ),
        (
            "network",
            ["send_net_remote", "percent_net"],
            summary.sends.mpi,
        ),
    ] {
        figures.add(
            &format!("Total Remote ({route}) Events Processed"),
            columns[0],
            sends,
        );
        figures.percent("Percent Remote Events", columns[1], percent(sends));
    }
    figures.text.push('\n');
    figures.add("Total GVT Computations", "num_gvt", summary.gvt.rounds);
    figures.text.push('\n');
    figures.add(
        "Net Events Processed",
        "net_events",
        summary.events_committed,
    );
    figures.add(
        "Event Rate (events/sec)",
        "event_rate",
        format!("{:.1}", summary.event_rate),
    );
    // SAFETY: ROSS's contract.
    let beyond_end = unsafe { (*c::g_tw_pe).stats.s_events_past_end };
    figures.add(
        "Total Events Scheduled Past End Time",
        "events_past_end",
        beyond_end,
    );

    figures.title("TW Data Structure sizes in bytes (sizeof):");
    // SAFETY: ROSS's contract.
    let state = process::lps()
        .last()
        .map_or(0, |lp| unsafe { (*(*lp).type_).state_sz });
    let (lp, stream) = (size_of::<c::tw_lp>(), size_of::<c::tw_rng_stream>());
    figures.add("PE struct", "pe_struct", size_of::<c::tw_pe>());
    figures.add("KP struct", "kp_struct", size_of::<c::tw_kp>());
    figures.add("LP struct", "lp_struct", lp);
    figures.add("LP Model struct", "lp_model_struct", state);
    figures.add("LP RNGs", "lp_rngs", stream);
    figures.add("Total LP", "total_lp_size", lp + state + stream);
    figures.add("Event struct", "event_struct", size_of::<c::tw_event>());
    figures.add(
        "Event struct with Model",
        "event_struct_model",
        global!(g_tw_event_msg_sz),
    );

    figures.title("nodewarp:");
    figures.add("Digest", "", &summary.digest);
    figures.add("Sharing Groups", "", summary.groups);
    figures.add("Peak Event Memory (bytes)", "", summary.peak_event_bytes);
    figures
}

#[unsafe(no_mangle)]
extern "C" fn nw_report() {
    let Some(Finished { summary, json }) = FINISHED.take().filter(|_| rank() == 0) else {
        return;
    };
    let (figures, csv) = (statistics(&summary), global!(g_tw_csv));
    process::print(&figures.text);
    if !csv.is_null() {
        // SAFETY: it is open until it is null.
        unsafe { process::write(csv, figures.row()) };
    }
    process::flush();
    if let Some(hint) = &summary.hint {
        process::tell(format_args!("hint: {hint}"));
    }
    if matches!(
        summary.stop_reason,
        StopReason::WallLimit | StopReason::Interrupted
    ) {
        let time = summary.final_time;
        process::tell(format_args!(
            "note: the run was stopped early, at time {time}"
        ));
    }
    let text = nodewarp::serde_json::to_string(&summary).expect("it has only string keys") + "\n";
    if let Some(Err(cause)) = json.map(|mut file| file.write_all(text.as_bytes())) {
        process::abort(format_args!("cannot write to standard output: {cause}"));
    }
}
