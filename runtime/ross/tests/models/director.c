/* Tokens hop among eight LPs, and a GVT hook steers them as --plan says. No two events have the same
 * time, so ROSS gives the same figures. */
#include <ross.h>

static char plan[16];
static const tw_optdef options[] = {TWOPT_CHAR("plan", plan, "Which"), TWOPT_END()};

enum { LPS = 8 };

typedef struct {
    int worth;
    bool is_timer;
} token;

typedef struct {
    long events, sum;
    token *timer;
    double latest;
} state;

static int calls;
static long own[2];
static tw_event *frozen;
static double frozen_at;

static bool is(const char *other) { return !strcmp(plan, other); }

static token *send(tw_lp *lp, tw_lpid to, double delay, int worth) {
    tw_event *event = tw_event_new(to, delay, lp);
    *(token *)tw_event_data(event) = (token){worth, false};
    tw_event_send(event);
    return tw_event_data(event);
}

static void hop(tw_lp *lp, int worth) {
    tw_lpid to = tw_rand_integer(lp->rng, 0, LPS - 1);
    send(lp, to, 0.1 + tw_rand_exponential(lp->rng, 1), worth);
}

static void start(state *self, tw_lp *lp) {
    for (int worth = 1; worth <= 4; worth++)
        hop(lp, worth);
    if (is("from-init") && lp->gid == LPS - 1)
        tw_trigger_gvt_hook_now(lp);
}

static void handle(state *self, tw_bf *bits, token *got, tw_lp *lp) {
    self->events++;
    self->sum += got->worth * (long)tw_now(lp);
    if (got->is_timer)
        return;
    /* Its address must survive a hook that takes every event out. */
    if (is("freeze") && self->events == 1)
        (self->timer = send(lp, lp->gid, 100, 0))->is_timer = true;
    if (is("freeze") && self->events == 150)
        self->timer->worth = 1000;
    if ((bits->c0 = is("now") && self->events == 100))
        tw_trigger_gvt_hook_now(lp);
    if (is("end") && lp->gid == 5 && self->events == 200)
        g_tw_ts_end = tw_now(lp) + 1;
    if (is("fails") && lp->gid == 0 && tw_now(lp) > 19.5 && tw_now(lp) < 20)
        tw_error(TW_LOC, "just before the hook");
    self->latest = fmax(self->latest, g_tw_synchronization_protocol == CONSERVATIVE ? tw_now(lp) : 0);
    hop(lp, got->worth);
}

static void reverse(state *self, tw_bf *bits, token *got, tw_lp *lp) {
    if (is("freeze") && self->events == 150)
        self->timer->worth = 0;
    self->events--;
    self->sum -= got->worth * (long)tw_now(lp);
    if (bits->c0)
        tw_trigger_gvt_hook_now_rev(lp);
    for (int draws = 0; draws < 2 && !got->is_timer; draws++)
        tw_rand_reverse_unif(lp->rng);
}

static void commit(state *self, tw_bf *bits, token *got, tw_lp *lp) {
    if (is("commit-ends") && tw_now(lp) > 50)
        g_tw_ts_end = 50;
}

/* Frees the tokens of worth 1, and keeps all others out of the queue. */
static void freeze(tw_pe *pe) {
    tw_event *timers = NULL, *event;
    frozen_at = pe->GVT_sig.recv_ts;
    while ((event = tw_pq_dequeue(pe->pq))) {
        token *held = tw_event_data(event);
        if (event->prev || event->dest_lp->gid != event->dest_lpid || event->recv_ts < frozen_at)
            tw_error(TW_LOC, "an event is not as the queue should leave it");
        tw_event **list = held->is_timer && calls == 1 ? &timers : &frozen;
        if (held->worth == 1)
            tw_event_free(pe, event);
        else
            event->prev = *list, *list = event;
    }
    for (; (event = timers); tw_pq_enqueue(pe->pq, event))
        timers = event->prev, event->prev = NULL;
}

static void thaw(tw_pe *pe) {
    for (tw_event *event; (event = frozen); tw_pq_enqueue(pe->pq, event)) {
        frozen = event->prev, event->prev = NULL;
        event->sig.recv_ts = event->recv_ts += pe->GVT_sig.recv_ts - frozen_at;
        ((token *)tw_event_data(event))->worth *= 2;
    }
}

static token *send_to_last(tw_pe *pe) {
    g_tw_lp[0]->kp->last_sig = pe->GVT_sig;
    pe->cur_event = pe->abort_event;
    pe->cur_event->sig = pe->GVT_sig;
    return send(g_tw_lp[0], LPS - 1, 0.001, 7);
}

static void count(long all[3], long pending) {
    long here[3] = {0, 0, pending};
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        here[0] += ((state *)g_tw_lp[i]->cur_state)->events;
        here[1] += ((state *)g_tw_lp[i]->cur_state)->sum;
    }
    MPI_Allreduce(here, all, 3, MPI_LONG, MPI_SUM, MPI_COMM_ROSS);
}

static void hook(tw_pe *pe, bool past_end_time) {
    double gvt = pe->GVT_sig.recv_ts;
    long all[3];
    calls++;
    if (tw_nnodes() > 1)
        tw_scheduler_rollback_and_cancel_events_pe(pe);
    count(all, tw_pq_get_size(pe->pq));
    if (tw_ismaster() && (calls <= 4 || !is("rounds")))
        printf("hook: %.4f %ld %ld %d\n", gvt, all[0], all[2], past_end_time);
    if (is("rounds") && tw_pq_minimum(pe->pq) < gvt)
        tw_error(TW_LOC, "an event is pending below GVT");
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        if (((state *)g_tw_lp[i]->cur_state)->latest > gvt)
            tw_error(TW_LOC, "an event has run after GVT");
    if (is("freeze") && calls <= 4)
        calls % 2 ? freeze(pe) : thaw(pe);
    if (is("freeze") && calls < 4)
        tw_trigger_gvt_hook_at(gvt + 15);
    if (is("now") && calls <= 3 && tw_ismaster())
        send_to_last(pe);
    /* Sequential ROSS runs an event between any two calls. After the second of these, the queue is empty. */
    if (is("freeze") && calls % 2 && tw_ismaster())
        send_to_last(pe)->is_timer = true;
    if (is("past") && calls < 3)
        tw_trigger_gvt_hook_at(gvt);
    if (is("signature") && calls == 1) {
        tw_event_sig next = *tw_pq_minimum_sig_ptr(pe->pq);
        MPI_Bcast(&next, sizeof next, MPI_BYTE, 0, MPI_COMM_ROSS);
        next.recv_ts = 30, next.priority = 0.5;
        tw_trigger_gvt_hook_at_event_sig(next);
    }
    if (is("longer") && tw_ismaster()) {
        g_tw_ts_end = 150;
        tw_event *late = (tw_event *)send_to_last(pe) - 1;
        tw_event *own = tw_event_new(0, 120, g_tw_lp[0]);
        *(token *)tw_event_data(own) = *(token *)tw_event_data(late);
        own->dest_lp = g_tw_lp[0];
        tw_pq_enqueue(pe->pq, own);
        send(g_tw_lp[0], LPS - 1, 110, 9);
    }
    if (is("hook-ends"))
        g_tw_ts_end = gvt + 2;
}

static void finish(state *self, tw_lp *lp) { own[0] += self->events; }
static tw_peid rank_of(tw_lpid gid) { return gid / g_tw_nlp; }

static tw_lptype type = {(init_f)start,    NULL,    (event_f)handle, (revent_f)reverse,
                         (commit_f)commit, (final_f)finish, rank_of, sizeof(state)};

int main(int argc, char **argv) {
    g_tw_ts_end = 120;
    tw_opt_add(options);
    tw_init(&argc, &argv);
    g_tw_lookahead = 0.1;
    g_tw_gvt_hook = hook;
    if (is("now") || is("from-init"))
        tw_trigger_gvt_hook_when_model_calls();
    else if (is("rounds"))
        tw_trigger_gvt_hook_every(3);
    else if (!is("end") && !is("commit-ends"))
        tw_trigger_gvt_hook_at(20);
    tw_define_lps(LPS / tw_nnodes(), sizeof(token));
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        tw_lp_settype(i, &type);
    tw_run();

    tw_statistics stats = {0};
    tw_get_stats(g_tw_pe, &stats);
    if ((long)stats.s_net_events != own[0])
        tw_error(TW_LOC, "tw_get_stats does not give this rank's events");
    long all[3];
    count(all, g_tw_pe->stats.s_nevent_processed - g_tw_pe->stats.s_e_rbs);
    if (tw_ismaster())
        printf("totals: %ld %ld %ld\n", all[0], all[1], all[2]);
    tw_end();
}
