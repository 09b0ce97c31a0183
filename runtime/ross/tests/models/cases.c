/* Small awkward models, chosen with --case. There are four LPs. */
#include <inttypes.h>
#include <ross.h>
#include <signal.h>

#include "check-revent/crv-state.h"
#include "ross-extern.h"

static char name[32];
static const tw_optdef options[] = {TWOPT_CHAR("case", name, "Which"), TWOPT_END()};

typedef struct {
    int letter, is_void;
} message;

typedef struct {
    long count, balance;
    message *timer;
    int *heap;
} state;

/* A message for another LP. */
static message *kept;
/* One whose event has committed. */
static message *used_up;

static bool is(const char *other) { return !strcmp(name, other); }

static message *send_to(tw_lp *lp, tw_lpid to, double delay, double priority, int letter) {
    tw_event *event = tw_event_new_user_prio(to, delay, lp, priority);
    tw_event_send(event);
    /* Too late, by the book, but it works in ROSS. */
    *(message *)tw_event_data(event) = (message){letter, 0};
    return tw_event_data(event);
}

/* LP 0 dawdles before it pays LP 3, which meanwhile runs ahead and overdraws. */
static bool is_race(void) { return is("suspend") || is("early-error"); }

static void start(state *self, tw_lp *lp) {
    self->heap = tw_calloc(TW_LOC, "heap", sizeof(int), 1);
    if (is("order")) {
        /* They are sent in the reverse of their order. */
        double priorities[] = {1, 0.5 + 1e-9, 0.5, 0.1, 2e-14, 1e-14, 0};
        for (int i = 0; i < 7 && lp->gid == 0; i++)
            send_to(lp, 3, 1, priorities[i], "hgfdcba"[i]);
    } else if (is_race()) {
        if (lp->gid % 3 == 0)
            send_to(lp, lp->gid, 1 + lp->gid, 1, 'x');
    } else if (is("kept")) {
        if (lp->gid == 0)
            kept = send_to(lp, 3, 2.2, 1, 'k'), send_to(lp, 0, 1, 1, 'x');
    } else if (is("chain")) {
        if (lp->gid == 0)
            send_to(lp, 0, 1, 1, 0);
    } else {
        send_to(lp, lp->gid, 0.5 + lp->gid / 8.0, 1, 'x');
        if (is("timers"))
            self->timer = send_to(lp, lp->gid, 0.95, 1, 't');
    }
}

static void race(state *self, message *got, tw_lp *lp) {
    if (lp->gid == 0 && got->letter == 'x') {
        send_to(lp, 0, 1, 1, 'w');
    } else if (lp->gid == 0) {
        usleep(300000);
        send_to(lp, 3, 1, 1, 'p');
    } else if (got->letter == 'p') {
        self->balance += 5;
    } else {
        if (self->balance < 0 && tw_now(lp) < 10)
            tw_error(TW_LOC, "a suspended LP ran an event");
        send_to(lp, 3, 1, 1, 'x');
        if (self->balance == 0 && is("early-error"))
            tw_error(TW_LOC, "overdrawn");
        /* The sixth time, at time 9, it is no speculation. */
        if (--self->balance < 0)
            fprintf(stderr, "suspended at %g\n", tw_now(lp));
        if (self->balance < 0)
            tw_lp_suspend(lp, 1, 0);
    }
}

static void change_kept(state *self, message *got, tw_lp *lp) {
    if (got->letter == 'k')
        tw_output(lp, "kept: %d\n", got->is_void);
    else if (lp->gid == 0 && kept)
        kept->is_void = 1;
    else if (lp->gid == 0)
        kept = send_to(lp, 3, 2, 1, 'k'), send_to(lp, 0, 1, 1, 'x');
}

/* ROSS goes by dest_lp, and by the time in the signature. */
static void readdress(message *got, tw_lp *lp) {
    if (got->letter != 'x')
        tw_output(lp, "readdressed: %" PRIu64 " at %g\n", lp->gid, tw_now(lp));
    else if (lp->gid == 0) {
        tw_event *event = tw_event_new(0, 5, lp);
        event->dest_lp = (tw_lp *)(event->dest_lpid = 3);
        event->recv_ts = event->sig.recv_ts = 2;
        tw_event_send(event);
    }
}

static void misbehave(tw_lp *lp) {
    if (is("error"))
        tw_error(TW_LOC, "count %d is too many", 3);
    if (is("past"))
        send_to(lp, 0, -1, 1, 0);
    if (is("nobody"))
        send_to(lp, 4, 1, 1, 0);
    if (is("priority"))
        send_to(lp, 0, 1, 1.5, 0);
    if (is("soon"))
        send_to(lp, 0, 0.001, 1, 0);
    if (is("stale"))
        tw_event_send(lp->pe->cur_event);
    if (is("core"))
        tw_rand_unif(lp->core_rng);
    if (is("other-sender"))
        send_to(g_tw_lp[0], 0, 0.01, 1, 0);
    if (is("queues"))
        tw_pq_dequeue(lp->pe->pq);
    if (is("dangles"))
        used_up->is_void = 1;
    while (is("flood"))
        send_to(lp, 0, 1, 1, 0);
}

static void handle(state *self, tw_bf *bits, message *got, tw_lp *lp) {
    if (is("snapshot"))
        tw_snapshot(lp, sizeof *self);
    self->count++;
    ++*self->heap;
    if (is("order")) {
        tw_output(lp, "order: %c\n", got->letter);
        if (got->letter == 'd')
            send_to(lp, 3, 0, 0.2, 'e');
    } else if (is_race()) {
        race(self, got, lp);
    } else if (is("chain")) {
        if (got->letter < 9999)
            send_to(lp, (lp->gid + 1) % 4, 0, 1, got->letter + 1);
    } else if (is("kept") || is("kept-later")) {
        change_kept(self, got, lp);
    } else if (is("readdressed")) {
        readdress(got, lp);
    } else if (got->letter == 't') {
        bits->c1 = !got->is_void;
        self->balance += bits->c1;
        self->timer = send_to(lp, lp->gid, 1, 1, 't');
    } else {
        /* Every other event voids the timer that is pending, through its address. */
        if (is("timers") && (long)tw_now(lp) % 2 == 0)
            self->timer->is_void = 1;
        if (is("rebuilds") && got->is_void)
            printf("rebuilt: %d\n", got->is_void);
        bits->c5 = 1;
        send_to(lp, (lp->gid + 1) % 4, 1, 1, 'x');
        if (self->count == (is("other-sender") ? 19000 : 3) && lp->gid >= 2)
            misbehave(lp);
        if (is("progress") && lp->gid == 0 && tw_now(lp) > 9000 && tw_now(lp) < 9001)
            tw_output(lp, "progress: %d %d %d %d\n", lp->pe->stats.s_nevent_processed > 0, g_tw_gvt_done > 0,
                      lp->pe->cur_event->event_id > 0, lp->critical_path > 9000);
        if (is("dangles") && lp->gid == 1)
            used_up = got;
    }
    if (is("snapshot"))
        tw_snapshot_delta(lp, sizeof *self);
}

static void unhandle(state *self, tw_bf *bits, message *got, tw_lp *lp) {
    *self->heap -= !is("forgets-heap");
    if (is("snapshot"))
        return tw_snapshot_restore(lp, sizeof *self);
    self->count--;
    /* As if it pointed to what the forward handler has used up, and this one makes anew. */
    if (is("rebuilds"))
        got->is_void = 7;
    if (is("forgets") && lp->gid == 2 && self->count == 4)
        self->balance = 0x0201;
    if (is_race() && lp->gid == 3)
        self->balance -= got->letter == 'p' ? 5 : -1;
    if (got->letter == 't') {
        self->balance -= bits->c1;
        self->timer = got;
    } else if (is("timers")) {
        self->timer->is_void = 0;
    }
}

static void commit(state *self, tw_bf *bits, message *got, tw_lp *lp) {
    (void)self, (void)bits, (void)got;
    if (is("commit-sends"))
        send_to(lp, 0, 1, 1, 0);
}

static void finish(state *self, tw_lp *lp) {
    if (is("timers") && g_tw_ts_end > 1e9)
        printf("timer: %c\n", self->timer->letter);
    if (is("signal-in-final"))
        raise(SIGTERM);
    printf("lp: %" PRIu64 " %ld %ld at %g\n", lp->gid, self->count, self->balance, tw_now(lp));
}

static tw_peid rank_of(tw_lpid gid) { return gid / g_tw_nlp; }

static tw_lptype kinds[] = {
    {0},
    {(init_f)start, NULL, (event_f)handle, (revent_f)unhandle, (commit_f)commit, (final_f)finish,
     rank_of, sizeof(state)},
};

static void save_heap(void *copy, void const *self) { *(int *)copy = *((state *)self)->heap; }
static bool has_heap(void *copy, void const *self) { return *(int *)copy == *((state *)self)->heap; }
static void show_heap(FILE *to, char const *prefix, void *self) {
    fprintf(to, "%sheap %d\n", prefix, *((state *)self)->heap);
}
static crv_checkpointer checkpointer = {&kinds[1], sizeof(int), save_heap, NULL, has_heap, show_heap, NULL, NULL};

static void hook(tw_pe *pe, bool past_end_time) {
    long here = 0, all;
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        here += ((state *)g_tw_lp[i]->cur_state)->count;
    MPI_Allreduce(&here, &all, 1, MPI_LONG, MPI_SUM, MPI_COMM_ROSS);
    if (tw_ismaster())
        printf("hook: %g %ld %d\n", pe->GVT_sig.recv_ts, all, past_end_time);
    tw_trigger_gvt_hook_at(2 * pe->GVT_sig.recv_ts);
}

/* tw_define_lps is given one LP too many. */
static void place_fewer(void) {
    g_tw_nlp--;
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        tw_lp_onpe(i, g_tw_pe, g_tw_mynode * g_tw_nlp + i);
}

int main(int argc, char **argv) {
    g_tw_ts_end = 10;
    tw_opt_add(options);
    tw_init(&argc, &argv);
    if (is("hook")) {
        g_tw_gvt_hook = hook;
        tw_trigger_gvt_hook_at(1.7);
    }
    if (is("fewer")) {
        g_tw_mapping = CUSTOM;
        g_tw_custom_initial_mapping = place_fewer;
    }
    if (is("forgets-heap"))
        crv_add_custom_state_checkpoint(&checkpointer);
    /* As a list of fields from before there were commit handlers leaves it. */
    if (is("short"))
        kinds[1].map = (map_f)sizeof(state), kinds[1].state_sz = 0;
    if (is("one-way"))
        kinds[1].revent = NULL;
#ifdef ROSS_NODEWARP
    void io_init(void);
    if (is("rio"))
        io_init();
    /* As models were written before ROSS removed these. */
    g_tw_memory_nqueues = g_tw_npe;
#endif
    tw_define_lps(4 / tw_nnodes() + (is("uneven") && tw_ismaster()) + is("fewer"), sizeof(message));
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        tw_lp_settype(i, &kinds[1]);
    tw_run();
    tw_end();
    if (is("signal-after"))
        raise(SIGINT);
    return 0;
}
