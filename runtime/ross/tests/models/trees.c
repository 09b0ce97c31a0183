/* Events at whole times grow random trees of zero-delay events. With --checks, a sequential run keeps
 * the signatures of all pending events, and fails unless each event is the least, as in ROSS's queue. */
#include <ross.h>

static char priorities[16] = "equal";
static unsigned int depth = 4, width = 3, checks;
static const tw_optdef options[] = {
    TWOPT_CHAR("priorities", priorities, "equal, rising, close, urgent or any"),
    TWOPT_UINT("depth", depth, "Of a tree"),
    TWOPT_UINT("width", width, "The most children of an event"),
    TWOPT_FLAG("checks", checks, "Check the order"),
    TWOPT_END(),
};

enum { LPS = 12, MOST_PENDING = 1 << 16 };

typedef struct {
    unsigned int depth;
    bool goes_on;
    uint64_t name, old_mark;
} message;

static tw_event_sig pending[MOST_PENDING];
static size_t pending_count;
static uint64_t marks;

static bool are(const char *kind) { return !strcmp(priorities, kind); }

static double priority_after(tw_lp *lp, double parents, unsigned int level) {
    double draw = tw_rand_unif(lp->rng), coarse = floor(4 * draw) / 4;
    if (are("rising"))
        return fmax(parents, coarse);
    if (are("close"))
        return fmax(parents, 0.5 + ldexp(coarse, -50));
    /* Each step falls further below the root's priority, or returns to it. */
    if (are("urgent"))
        return level > 0 && coarse < 0.5 ? parents * draw : 1;
    return are("any") ? draw : 1;
}

static void send(tw_lp *lp, double delay, double parents, unsigned int level, bool goes_on) {
    tw_lpid to = tw_rand_integer(lp->rng, 0, LPS - 1);
    tw_event *event = tw_event_new_user_prio(to, delay, lp, priority_after(lp, parents, level));
    *(message *)tw_event_data(event) = (message){level, goes_on, tw_rand_ulong(lp->rng, 0, 1 << 30), 0};
    if (checks && event->recv_ts < g_tw_ts_end)
        pending[pending_count++] = event->sig;
    tw_event_send(event);
}

static void check_order(tw_lp *lp) {
    tw_event_sig now = tw_now_sig(lp);
    size_t least = 0;
    for (size_t i = 1; i < pending_count; i++)
        if (tw_event_sig_compare_ptr(&pending[i], &pending[least]) < 0)
            least = i;
    if (tw_event_sig_compare_ptr(&pending[least], &now))
        tw_error(TW_LOC, "this is not the least event");
    pending[least] = pending[--pending_count];
}

static void start(uint64_t *mark, tw_lp *lp) { send(lp, 1, 0, 0, true); }

static void handle(uint64_t *mark, tw_bf *bits, message *got, tw_lp *lp) {
    if (checks)
        check_order(lp);
    got->old_mark = *mark;
    *mark = *mark * 31 + got->name;
    if (got->depth == 0)
        send(lp, 1, 0, 0, true);
    /* In a deep tree, only one child of each event has children. */
    long children = depth > 8 ? width : tw_rand_integer(lp->rng, 0, width);
    for (long i = 0; i < children && got->goes_on && got->depth < depth; i++)
        send(lp, 0, tw_now_sig(lp).priority, got->depth + 1, depth <= 8 || i == 0);
}

static void reverse(uint64_t *mark, tw_bf *bits, message *got, tw_lp *lp) { *mark = got->old_mark; }
static void finish(uint64_t *mark, tw_lp *lp) { marks += *mark; }
static tw_peid rank_of(tw_lpid gid) { return gid / g_tw_nlp; }

static tw_lptype type = {(init_f)start, NULL, (event_f)handle, (revent_f)reverse, NULL, (final_f)finish, rank_of, 8};

int main(int argc, char **argv) {
    g_tw_ts_end = 12;
    tw_opt_add(options);
    tw_init(&argc, &argv);
    tw_define_lps(LPS / tw_nnodes(), sizeof(message));
    for (tw_lp *lp = NULL; (lp = tw_lp_next_onpe(lp, g_tw_pe));)
        tw_lp_settype(lp->id, &type);
    tw_run();
    uint64_t all;
    MPI_Reduce(&marks, &all, 1, MPI_UINT64_T, MPI_SUM, 0, MPI_COMM_ROSS);
    if (tw_ismaster())
        printf("marks: %" PRIu64 "\n", all);
    tw_end();
}
