/* The types of ROSS's interface. A structure has only the fields that mean something here, so a
 * model that needs another fails to compile, with that field's name. */
#ifndef NODEWARP_TYPES_H
#define NODEWARP_TYPES_H

#include <float.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/time.h>

/* The build of ROSS whose interface this is. */
#define ROSS_VERSION "8.1.1-nodewarp"
#define ROSS_NODEWARP 1
#define ROSS_NETWORK_mpi
#define ROSS_RAND_clcg4
#define RAND_NORMAL
#define USE_RAND_TIEBREAKER

#ifndef NORETURN
#define NORETURN __attribute__((__noreturn__))
#endif

typedef double tw_stime;
typedef uint64_t tw_lpid;
typedef unsigned long tw_peid;
typedef unsigned long tw_kpid;
typedef long tw_node;
typedef unsigned int tw_eventid;
typedef unsigned long long tw_stat;
typedef uint64_t tw_clock;
typedef struct timeval tw_wtime;
typedef int32_t *tw_seed;

#define TW_STIME_MAX DBL_MAX
#define TW_STIME_CRT(time) (time)
#define TW_STIME_DBL(time) (time)
#define TW_STIME_ADD(a, b) ((a) + (b))
#define TW_STIME_CMP(a, b) (((a) > (b)) - ((a) < (b)))

typedef enum tw_synch_e {
    NO_SYNCH,
    SEQUENTIAL,
    CONSERVATIVE,
    OPTIMISTIC,
    OPTIMISTIC_DEBUG,
    OPTIMISTIC_REALTIME,
    SEQUENTIAL_ROLLBACK_CHECK
} tw_synch;

typedef enum tw_lp_map { LINEAR, ROUND_ROBIN, CUSTOM } tw_lp_map;

typedef struct tw_lp tw_lp;
typedef struct tw_kp tw_kp;
typedef struct tw_pe tw_pe;
typedef struct tw_pq tw_pq;
typedef struct tw_event tw_event;

/* Random streams */

typedef struct tw_rng {
    int32_t seed[4];
    /* A stream has 2^nw_v segments of 2^nw_w draws. */
    unsigned int nw_v, nw_w;
} tw_rng;

typedef enum SeedType { InitialSeed, LastSeed, NewSeed } SeedType;

typedef struct tw_rng_stream {
    /* Draws made, less those reversed. */
    unsigned long count;
    /* Where the stream starts, where its segment starts, and where it stands. */
    int32_t Ig[4], Lg[4], Cg[4];
    /* Two draws make two normal values. These keep the second. */
    double tw_normal_u1, tw_normal_u2;
    int tw_normal_flipflop;
} tw_rng_stream;

/* Events */

/* All clear before each event. Its reverse and commit handlers get it as the event left it. */
typedef struct tw_bf {
    unsigned int c0 : 1, c1 : 1, c2 : 1, c3 : 1, c4 : 1, c5 : 1, c6 : 1, c7 : 1;
    unsigned int c8 : 1, c9 : 1, c10 : 1, c11 : 1, c12 : 1, c13 : 1, c14 : 1, c15 : 1;
    unsigned int c16 : 1, c17 : 1, c18 : 1, c19 : 1, c20 : 1, c21 : 1, c22 : 1, c23 : 1;
    unsigned int c24 : 1, c25 : 1, c26 : 1, c27 : 1, c28 : 1, c29 : 1, c30 : 1, c31 : 1;
} tw_bf;

#define MAX_TIE_CHAIN 20

/* An event's place in the order. A zero-delay event has its parent's tie-breakers and one more.
 * A chain may be longer than MAX_TIE_CHAIN, and its later events then have the same ones. */
typedef struct tw_event_sig {
    tw_stime recv_ts;
    double priority;
    unsigned int tie_lineage_length;
    double event_tiebreaker[MAX_TIE_CHAIN];
} tw_event_sig;

/* The message follows it in memory. Most events use only the first and the last 48 bytes. */
struct tw_event {
    tw_bf cv;
    unsigned int send_pe;
    /* It is the same on every layout. */
    tw_eventid event_id;
    unsigned int critical_path;
    tw_event_sig sig;
    /* The GVT hook may use these while the event is out of the queue. */
    tw_event *next, *prev, *caused_by_me;
    struct {
        unsigned char remote, nw_padding[7];
    } state;
    uint64_t nw_notes[9];
    tw_stime recv_ts, send_ts;
    tw_lpid dest_lpid, send_lp;
    /* As in ROSS, a new event has its LP's id here. */
    tw_lp *dest_lp;
    /* Null on any other rank than the sender's. */
    tw_lp *src_lp;
};

/* LPs, KPs and the PE */

typedef void (*init_f)(void *state, tw_lp *lp);
typedef void (*pre_run_f)(void *state, tw_lp *lp);
typedef void (*event_f)(void *state, tw_bf *bits, void *message, tw_lp *lp);
typedef void (*revent_f)(void *state, tw_bf *bits, void *message, tw_lp *lp);
typedef void (*commit_f)(void *state, tw_bf *bits, void *message, tw_lp *lp);
typedef void (*final_f)(void *state, tw_lp *lp);
typedef tw_peid (*map_f)(tw_lpid gid);
typedef tw_lp *(*map_local_f)(tw_lpid gid);
typedef void (*map_custom_f)(void);
typedef tw_lpid (*tw_typemap_f)(tw_lpid gid);

typedef struct tw_lptype {
    init_f init;
    pre_run_f pre_run;
    event_f event;
    revent_f revent;
    commit_f commit;
    final_f final;
    map_f map;
    size_t state_sz;
} tw_lptype;

/* The layer's own: the time of an LP's latest event, and how many events it has made. */
struct nw_lp_marks {
    tw_stime latest;
    uint64_t made;
};

struct tw_lp {
    tw_lpid gid;
    void *cur_state;
    tw_rng_stream *rng;
    tw_lptype *type;
    tw_kp *kp;
    struct nw_lp_marks nw;
    unsigned int critical_path, suspend_flag;
    unsigned int nw_streams, suspend_do_orig_event_rc, suspend_error_number, triggered_gvt_hook;
    tw_event *suspend_event;
    /* Its index in g_tw_lp. */
    tw_lpid id;
    tw_pe *pe;
    struct st_model_types *model_types;
    /* Ties take no draws here. A model may look at this, but a draw from it ends the run. */
    tw_rng_stream *core_rng;
};

/* Only a name for some LPs: each is rolled back on its own. */
struct tw_kp {
    tw_stat s_nevent_processed;
    tw_stime last_time;
    tw_event_sig last_sig;
    long s_e_rbs;
    tw_kpid id;
    tw_pe *pe;
    int lp_count;
};

typedef void (*pe_init_f)(tw_pe *pe);
typedef void (*pe_gvt_f)(tw_pe *pe);
typedef void (*pe_final_f)(tw_pe *pe);

typedef struct tw_petype {
    pe_init_f pre_lp_init, post_lp_init;
    /* ROSS never calls this one either. */
    pe_gvt_f gvt;
    pe_final_f final;
} tw_petype;

/* While events run, pe->stats has the rank's counts as of the last GVT round. Afterwards the first
 * rank has the totals and the others have zeros, as in ROSS. */
typedef struct tw_statistics {
    double s_max_run_time;
    tw_stat s_net_events, s_nevent_processed, s_nevent_abort, s_e_rbs, s_rb_total, s_events_past_end;
    tw_stat s_nsend_loc_remote, s_nsend_net_remote, s_ngvts;
    double s_min_detected_offset;
} tw_statistics;

struct tw_pe {
    tw_peid id;
    tw_event *cur_event;
    /* All of this rank's events before it have committed. */
    tw_event_sig GVT_sig;
    tw_stime GVT;
    /* What tw_event_new gives for an event at or after the end. */
    tw_event *abort_event;
    tw_petype type;
    tw_rng *rng;
    tw_statistics stats;
    /* These three stand for nothing, and are only passed on. */
    tw_pq *pq;
    void *hash_t;
    unsigned int avl_tree_size;
};

/* What calls the GVT hook next */

enum GVT_HOOK_STATUS {
    GVT_HOOK_STATUS_disabled,
    GVT_HOOK_STATUS_timestamp,
    GVT_HOOK_STATUS_every_n_gvt,
    GVT_HOOK_STATUS_model_call
};

struct gvt_hook_trigger {
    enum GVT_HOOK_STATUS status;
    tw_event_sig sig_at;
    struct {
        int starting_at, nums;
    } every_n_gvt;
};

/* Options */

typedef enum tw_opttype {
    TWOPTTYPE_GROUP = 1,
    TWOPTTYPE_ULONG,
    TWOPTTYPE_ULONGLONG,
    TWOPTTYPE_UINT,
    TWOPTTYPE_STIME,
    TWOPTTYPE_DOUBLE,
    TWOPTTYPE_CHAR,
    TWOPTTYPE_FLAG,
    TWOPTTYPE_ARGSFILE,
    TWOPTTYPE_SHOWHELP
} tw_opttype;

typedef struct tw_optdef {
    tw_opttype type;
    const char *name;
    const char *help;
    void *value;
} tw_optdef;

#define NW_OPTION(kind, name, variable, help) { TWOPTTYPE_##kind, (name), (help), &(variable) }
#define TWOPT_UINT(name, variable, help) NW_OPTION(UINT, name, variable, help)
#define TWOPT_ULONG(name, variable, help) NW_OPTION(ULONG, name, variable, help)
#define TWOPT_ULONGLONG(name, variable, help) NW_OPTION(ULONGLONG, name, variable, help)
#define TWOPT_STIME(name, variable, help) NW_OPTION(STIME, name, variable, help)
#define TWOPT_DOUBLE(name, variable, help) NW_OPTION(DOUBLE, name, variable, help)
#define TWOPT_FLAG(name, variable, help) NW_OPTION(FLAG, name, variable, help)
#define TWOPT_ARGSFILE(name, variable, help) NW_OPTION(ARGSFILE, name, variable, help)
#define TWOPT_CHAR(name, variable, help) NW_OPTION(CHAR, name, variable, help)
#define TWOPT_GROUP(title) { TWOPTTYPE_GROUP, NULL, (title), NULL }
#define TWOPT_END() { (tw_opttype)0, NULL, NULL, NULL }

/* How --synch=6 saves, compares and shows a state that is more than its bytes */

typedef void (*save_checkpoint_state_f)(void *copy, void const *state);
typedef void (*clean_checkpoint_state_f)(void *copy);
typedef bool (*check_states_f)(void *copy, void const *state);
typedef void (*print_lpstate_f)(FILE *to, char const *prefix, void *state);
typedef void (*print_checkpoint_state_f)(FILE *to, char const *prefix, void *copy);
typedef void (*print_event_f)(FILE *to, char const *prefix, void *state, void *message);

typedef struct crv_checkpointer {
    tw_lptype *lptype;
    size_t sz_storage;
    save_checkpoint_state_f save_lp;
    clean_checkpoint_state_f clean_lp;
    check_states_f check_lps;
    print_lpstate_f print_lp;
    print_checkpoint_state_f print_checkpoint;
    print_event_f print_event;
} crv_checkpointer;

/* ROSS's instrumentation. A model may describe it, but a run that turns it on is refused. */

typedef void (*ev_trace_f)(void *message, tw_lp *lp, char *buffer, int *collect);
typedef void (*model_stat_f)(void *state, tw_lp *lp, char *buffer);
typedef void (*sample_event_f)(void *state, tw_bf *bits, tw_lp *lp, void *sample);
typedef void (*sample_revent_f)(void *state, tw_bf *bits, tw_lp *lp, void *sample);

typedef struct st_model_types {
    ev_trace_f ev_trace;
    size_t ev_sz;
    model_stat_f model_stat_fn;
    size_t mstat_sz;
    sample_event_f sample_event_fn;
    sample_revent_f sample_revent_fn;
    size_t sample_struct_sz;
} st_model_types;

typedef enum { NO_TRACE, FULL_TRACE, RB_TRACE, COMMIT_TRACE } traces_enum;
typedef enum { NO_STATS, GVT_STATS, RT_STATS, VT_STATS, ALL_STATS } stats_types_enum;

#endif
