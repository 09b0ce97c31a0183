/* The globals and functions of ROSS's interface, bar those that need MPI's header. */
#ifndef NODEWARP_CALLS_H
#define NODEWARP_CALLS_H

#include "nodewarp-types.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ROSS_MAX(a, b) ((a) > (b) ? (a) : (b))
#define ROSS_MIN(a, b) ((a) < (b) ? (a) : (b))

/* What a model may set */

extern tw_synch g_tw_synchronization_protocol;
extern double g_tw_ts_end, g_tw_lookahead;
extern tw_lp_map g_tw_mapping;
extern map_custom_f g_tw_custom_initial_mapping;
extern map_local_f g_tw_custom_lp_global_to_local_map;
extern tw_lptype *g_tw_lp_types;
extern tw_typemap_f g_tw_lp_typemap;
extern tw_kpid g_tw_nkp;
extern unsigned int g_tw_nRNG_per_lp, g_tw_nRNG_core_per_lp;
extern tw_lpid g_tw_rng_default;
extern tw_seed g_tw_rng_seed, g_tw_core_rng_seed;
extern unsigned long long g_tw_max_opt_lookahead, g_tw_clock_rate;

/* What it may read */

extern tw_peid g_tw_mynode, g_tw_masternode;
extern tw_lpid g_tw_nlp, g_tw_total_lps, g_tw_lp_offset;
extern tw_lp **g_tw_lp;
extern tw_kp **g_tw_kp;
extern tw_pe *g_tw_pe;
extern size_t g_tw_msg_sz, g_tw_event_msg_sz;
extern unsigned int g_tw_sim_started;
extern unsigned int g_tw_gvt_done;
/* The least delay that this rank has used, if the run is conservative. */
extern double g_tw_min_detected_offset;
extern FILE *g_tw_csv;
extern tw_event_sig const g_tw_max_sig;

/* What tunes ROSS, and has no effect here */

extern unsigned int g_tw_events_per_pe, g_tw_events_per_pe_extra, g_tw_gvt_threshold;
extern unsigned int g_tw_mblock, g_tw_gvt_interval, g_tw_lz4_knob;
extern uint32_t g_tw_buddy_alloc, g_tw_avl_node_count;
extern size_t g_tw_delta_sz;

/* What ROSS has removed, and older models name */

extern tw_peid g_tw_npe;
extern unsigned int g_tw_memory_nqueues;
tw_pe *tw_getpe(tw_peid index);
tw_pe *tw_pe_next(tw_pe *last);

/* Set-up */

void tw_opt_add(const tw_optdef *options);
void tw_opt_parse(int *argc, char ***argv);
void tw_opt_print(void);
void tw_opt_settings(FILE *to);
void tw_init(int *argc, char ***argv);
void tw_define_lps(tw_lpid lps_on_this_rank, size_t message_size);
void tw_lp_settype(tw_lpid index, tw_lptype *type);
void tw_lp_setup_types(void);
void tw_pe_settype(const tw_petype *type);
void tw_lp_onpe(tw_lpid index, tw_pe *pe, tw_lpid gid);
void tw_kp_onpe(tw_kpid index, tw_pe *pe);
void tw_lp_onkp(tw_lp *lp, tw_kp *kp);
tw_lpid map_onetype(tw_lpid gid);
void tw_run(void);
void tw_end(void);

/* Adds this rank's own counts to `to`. */
void tw_get_stats(tw_pe *pe, tw_statistics *to);
/* Calls each LP's `final`, and prints the summary. tw_run does that itself. */
void tw_stats(tw_pe *pe);
/* GVT rounds come by themselves, so this does nothing. */
void tw_gvt_force_update(void);

unsigned int tw_nnodes(void);
void tw_net_barrier(void);
void tw_net_stop(void);
void tw_net_abort(void) NORETURN;
tw_lp *tw_getlocal_lp(tw_lpid gid);
/* Null gives the first, and the last gives null. */
tw_lp *tw_lp_next_onpe(tw_lp *last, tw_pe *pe);
tw_kp *tw_kp_next_onpe(tw_kp *last, tw_pe *pe);

static inline int tw_ismaster(void) { return g_tw_mynode == g_tw_masternode; }
static inline tw_lp *tw_getlp(tw_lpid index) { return g_tw_lp[index]; }
static inline tw_kp *tw_getkp(tw_kpid index) { return g_tw_kp[index]; }
static inline void *tw_getstate(tw_lp *lp) { return lp->cur_state; }

/* Events */

/* The message starts as zeros. One to an LP of this rank keeps its address until it has committed. */
tw_event *tw_event_new(tw_lpid to, tw_stime delay, tw_lp *sender);
/* From 0 to 1, lowest first. That of tw_event_new is 1. */
tw_event *tw_event_new_user_prio(tw_lpid to, tw_stime delay, tw_lp *sender, tw_stime priority);
void tw_event_send(tw_event *event);
/* Only for an event that is not yet sent, or that the GVT hook has taken out of the queue. */
void tw_event_free(tw_pe *pe, tw_event *event);
/* The LP handles nothing more until this event has committed or been rolled back. */
void tw_lp_suspend(tw_lp *lp, int reverses_this_event, int error_number);

static inline void *tw_event_data(tw_event *event) { return event + 1; }
static inline tw_stime tw_now(tw_lp const *lp) { return lp->kp->last_sig.recv_ts; }
static inline tw_event_sig tw_now_sig(tw_lp const *lp) { return lp->kp->last_sig; }

static inline void tw_copy_event_sig(tw_event_sig *to, tw_event_sig const *from) {
    to->recv_ts = from->recv_ts;
    to->priority = from->priority;
    to->tie_lineage_length = from->tie_lineage_length;
    for (unsigned int i = 0; i < from->tie_lineage_length; i++)
        to->event_tiebreaker[i] = from->event_tiebreaker[i];
}

static inline int tw_event_sig_compare_ptr(tw_event_sig const *a, tw_event_sig const *b) {
    int order = TW_STIME_CMP(a->recv_ts, b->recv_ts);
    order = order ? order : TW_STIME_CMP(a->priority, b->priority);
    for (unsigned int i = 0; !order && i < ROSS_MIN(a->tie_lineage_length, b->tie_lineage_length); i++)
        order = TW_STIME_CMP(a->event_tiebreaker[i], b->event_tiebreaker[i]);
    return order ? order : TW_STIME_CMP(a->tie_lineage_length, b->tie_lineage_length);
}

static inline int tw_event_sig_compare(tw_event_sig a, tw_event_sig b) {
    return tw_event_sig_compare_ptr(&a, &b);
}

/* An event calls the first before it changes the state, and the second after. Its reverse handler
 * calls the third. */
void tw_snapshot(tw_lp *lp, size_t state_size);
long tw_snapshot_delta(tw_lp *lp, size_t state_size);
void tw_snapshot_restore(tw_lp *lp, size_t state_size);

void crv_add_custom_state_checkpoint(crv_checkpointer *checkpointer);

/* Random numbers */

#define tw_opi 6.28318530718
#define tw_rand_unif(stream) rng_gen_val(stream)
#define tw_rand_reverse_unif(stream) rng_gen_reverse_val(stream)

double rng_gen_val(tw_rng_stream *stream);
double rng_gen_reverse_val(tw_rng_stream *stream);
long tw_rand_integer(tw_rng_stream *stream, long low, long high);
unsigned long tw_rand_ulong(tw_rng_stream *stream, unsigned long low, unsigned long high);
long tw_rand_binomial(tw_rng_stream *stream, long trials, double p);
long tw_rand_geometric(tw_rng_stream *stream, double p);
long tw_rand_poisson(tw_rng_stream *stream, double mean);
double tw_rand_exponential(tw_rng_stream *stream, double mean);
double tw_rand_pareto(tw_rng_stream *stream, double shape, double scale);
double tw_rand_gamma(tw_rng_stream *stream, double shape, double scale);
double tw_rand_weibull(tw_rng_stream *stream, double mean, double shape);
double tw_rand_normal01(tw_rng_stream *stream, unsigned int *draws);
double tw_rand_normal_sd(tw_rng_stream *stream, double mean, double sd, unsigned int *draws);
double tw_rand_lognormal(tw_rng_stream *stream, double mean, double sd, unsigned int *draws);

/* A new generator with the run's seeds. Each of its streams has 2^v segments of 2^w draws. */
tw_rng *tw_rand_init(uint32_t v, uint32_t w);
tw_rng *rng_init(int v, int w);
/* A null generator stands for the run's. */
void tw_rand_initial_seed(tw_rng_stream *stream, tw_lpid number, tw_rng *generator);
void tw_rand_init_streams(tw_lp *lp, unsigned int streams, unsigned int core_streams);
void rng_init_generator(tw_rng_stream *stream, SeedType from, tw_rng *generator);
void rng_set_seed(tw_rng_stream *stream, uint32_t *seeds, tw_rng *generator);
void rng_get_state(tw_rng_stream *stream, uint32_t *lanes);
void rng_put_state(tw_rng_stream *stream, uint32_t *lanes);
void rng_write_state(tw_rng_stream *stream, FILE *to);

/* Output, memory and clocks */

#define TW_LOC __FILE__, __LINE__

/* Prints if the event commits. */
int tw_output(tw_lp *lp, const char *format, ...);
void tw_printf(const char *file, int line, const char *format, ...);
void tw_warning(const char *file, int line, const char *format, ...);
void tw_error(const char *file, int line, const char *format, ...) NORETURN;
void tw_fprint_binary_array(FILE *to, char const *prefix, void const *bytes, size_t size);
void *tw_calloc(const char *file, int line, const char *purpose, size_t size, size_t count);

/* It ticks g_tw_clock_rate times a second. */
tw_clock tw_clock_read(void);
tw_clock tw_clock_now(tw_pe *pe);
void tw_wall_now(tw_wtime *now);
void tw_wall_sub(tw_wtime *difference, tw_wtime *a, tw_wtime *b);
double tw_wall_to_double(tw_wtime *time);

/* The GVT hook. All ranks call it together, while no event is uncommitted or on its way. */

extern void (*g_tw_gvt_hook)(tw_pe *pe, bool past_end_time);
extern struct gvt_hook_trigger g_tw_gvt_hook_trigger;

/* Once, after every event before the time and none of the rest. */
void tw_trigger_gvt_hook_at(tw_stime time);
void tw_trigger_gvt_hook_at_event_sig(tw_event_sig place);
/* A sequential run has no rounds. */
void tw_trigger_gvt_hook_every(int rounds);
/* Right after each event that calls tw_trigger_gvt_hook_now, unless the run is conservative. */
void tw_trigger_gvt_hook_when_model_calls(void);
void tw_trigger_gvt_hook_now(tw_lp *lp);
void tw_trigger_gvt_hook_now_rev(tw_lp *lp);

/* These are for the hook. It may change an event's time, priority and message, and may keep the
 * event out of the queue until a later call. */

tw_event *tw_pq_dequeue(tw_pq *queue);
void tw_pq_enqueue(tw_pq *queue, tw_event *event);
void tw_pq_delete_any(tw_pq *queue, tw_event *event);
unsigned int tw_pq_get_size(tw_pq *queue);
tw_stime tw_pq_minimum(tw_pq *queue);
tw_event_sig const *tw_pq_minimum_sig_ptr(tw_pq const *queue);
/* All ranks call it. What the hook has sent so far is then in its receiver's queue. */
void tw_scheduler_rollback_and_cancel_events_pe(tw_pe *pe);
/* No event needs a place in such a table, so these do nothing. */
void tw_hash_insert(void *table, tw_event *event, long rank);
tw_event *tw_hash_remove(void *table, tw_event *event, long rank);

/* ROSS's instrumentation. A run that turns it on is refused. */

extern int g_st_engine_stats, g_st_model_stats, g_st_ev_trace, g_st_use_analysis_lps;
extern st_model_types *g_st_model_types;
void st_model_settype(tw_lpid index, st_model_types *types);
void st_model_setup_types(tw_lp *lp);

#ifdef __cplusplus
}
#endif

#endif
