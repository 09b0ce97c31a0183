/* The globals with their defaults, and the options that set them. */
#include <ross.h>

#include "layer.h"

MPI_Comm MPI_COMM_ROSS = MPI_COMM_WORLD;

tw_synch g_tw_synchronization_protocol;
double g_tw_ts_end = 100000, g_tw_lookahead = 0.005;
tw_lp_map g_tw_mapping;
map_custom_f g_tw_custom_initial_mapping;
map_local_f g_tw_custom_lp_global_to_local_map;
tw_lptype *g_tw_lp_types;
tw_typemap_f g_tw_lp_typemap = map_onetype;
tw_kpid g_tw_nkp = 1;
unsigned int g_tw_nRNG_per_lp = 1, g_tw_nRNG_core_per_lp = 1;
tw_lpid g_tw_rng_default = 1;
tw_seed g_tw_rng_seed, g_tw_core_rng_seed;
unsigned long long g_tw_max_opt_lookahead = ULLONG_MAX, g_tw_clock_rate = 1000000000;

tw_peid g_tw_mynode, g_tw_masternode;
tw_lpid g_tw_nlp, g_tw_total_lps, g_tw_lp_offset;
tw_lp **g_tw_lp;
tw_kp **g_tw_kp;
tw_pe *g_tw_pe;
size_t g_tw_msg_sz, g_tw_event_msg_sz, g_tw_delta_sz;
unsigned int g_tw_sim_started, g_tw_gvt_done;
FILE *g_tw_csv;
tw_event_sig const g_tw_max_sig = {DBL_MAX, DBL_MAX, 1, {DBL_MAX}};
double g_tw_min_detected_offset = DBL_MAX;

unsigned int g_tw_events_per_pe = 2048, g_tw_events_per_pe_extra, g_tw_gvt_threshold = 1000;
unsigned int g_tw_mblock = 16, g_tw_gvt_interval = 16, g_tw_lz4_knob = 17;
uint32_t g_tw_buddy_alloc, g_tw_avl_node_count = 18;

/* Weak, as a model may have defined them itself since ROSS removed them. */
__attribute__((weak)) tw_peid g_tw_npe = 1;
__attribute__((weak)) unsigned int g_tw_memory_nqueues;

int g_st_engine_stats, g_st_model_stats, g_st_ev_trace, g_st_use_analysis_lps;
st_model_types *g_st_model_types;

/* In no header of ROSS's, but models declare it, or define it. */
__attribute__((weak)) unsigned int nkp_per_pe = 16;

tw_rng_stream nw_core_stream;
unsigned int nw_seeds[4], nw_tie_seeds[4];

/* An option without a variable is accepted, and its value only checked. */
#define IGNORED(kind, name) { TWOPTTYPE_##kind, name, NULL, NULL }

/* A name may be shortened, and then means the first that fits. So the order is ROSS's. */
const tw_optdef nw_kernel_options[] = {
    TWOPT_GROUP("ROSS options"),
    IGNORED(UINT, "read-buffer"),
    IGNORED(UINT, "send-buffer"),
    TWOPT_UINT("synch", g_tw_synchronization_protocol, NULL),
    TWOPT_UINT("nkp", nkp_per_pe, "KPs per rank, which only name groups of LPs"),
    TWOPT_DOUBLE("end", g_tw_ts_end, "Events at or after this time do not run"),
    TWOPT_UINT("batch", g_tw_mblock, NULL),
    TWOPT_UINT("extramem", g_tw_events_per_pe_extra, NULL),
    TWOPT_UINT("buddy-size", g_tw_buddy_alloc, NULL),
    TWOPT_UINT("lz4-knob", g_tw_lz4_knob, NULL),
    TWOPT_DOUBLE("cons-lookahead", g_tw_lookahead, "Sets g_tw_lookahead"),
    TWOPT_ULONGLONG("max-opt-lookahead", g_tw_max_opt_lookahead, NULL),
    TWOPT_UINT("avl-size", g_tw_avl_node_count, NULL),
    TWOPT_UINT("rng-seed1", nw_seeds[0], NULL),
    TWOPT_UINT("rng-seed2", nw_seeds[1], NULL),
    TWOPT_UINT("rng-seed3", nw_seeds[2], NULL),
    TWOPT_UINT("rng-seed4", nw_seeds[3], NULL),
    TWOPT_UINT("core-rng-seed1", nw_tie_seeds[0], NULL),
    TWOPT_UINT("core-rng-seed2", nw_tie_seeds[1], NULL),
    TWOPT_UINT("core-rng-seed3", nw_tie_seeds[2], NULL),
    TWOPT_UINT("core-rng-seed4", nw_tie_seeds[3], NULL),
    IGNORED(ARGSFILE, "args-file"),
    TWOPT_UINT("gvt-interval", g_tw_gvt_interval, NULL),
    IGNORED(DOUBLE, "report-interval"),
    TWOPT_ULONGLONG("clock-rate", g_tw_clock_rate, "Ticks of tw_clock_read per second"),
    TWOPT_UINT("engine-stats", g_st_engine_stats, NULL),
    TWOPT_UINT("model-stats", g_st_model_stats, NULL),
    IGNORED(UINT, "num-gvt"),
    IGNORED(ULONGLONG, "rt-interval"),
    IGNORED(DOUBLE, "vt-interval"),
    IGNORED(DOUBLE, "vt-samp-end"),
    IGNORED(UINT, "pe-data"),
    IGNORED(UINT, "kp-data"),
    IGNORED(UINT, "lp-data"),
    TWOPT_UINT("event-trace", g_st_ev_trace, NULL),
    IGNORED(CHAR, "stats-prefix"),
    IGNORED(CHAR, "stats-path"),
    IGNORED(UINT, "buffer-size"),
    IGNORED(UINT, "buffer-free"),
    IGNORED(UINT, "disable-output"),
    IGNORED(UINT, "sample-count"),
    IGNORED(SHOWHELP, "help"),
    TWOPT_END(),
};
