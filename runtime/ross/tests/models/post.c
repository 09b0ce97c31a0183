/* Towns send parcels to each other through depots. It uses most of the interface, as C or as C++.
 * No two of its events have the same time, so ROSS gives the same figures. */
#include <inttypes.h>
#include <ross.h>

static unsigned int places = 48, miscount, own_mpi;
static unsigned long parcels = 2;
static unsigned long long log_every = 1000000;
static double pace = 1;
static tw_stime least_delay = 0.05;
static char layout[16] = "linear";

static const tw_optdef options[] = {
    TWOPT_GROUP("Post"),
    TWOPT_UINT("places", places, "Towns and depots, over all ranks"),
    TWOPT_ULONG("parcels", parcels, "Per town"),
    TWOPT_ULONGLONG("log-every", log_every, "Events of an LP between two lines of its log"),
    TWOPT_DOUBLE("pace", pace, "Mean delay"),
    TWOPT_STIME("least-delay", least_delay, "The lookahead"),
    TWOPT_CHAR("layout", layout, "linear, round-robin, or scattered with gaps between the ids"),
    TWOPT_FLAG("miscount", miscount, "Reverse no draw, and leave the message changed"),
    TWOPT_END(),
};

typedef struct {
    uint64_t seen, mark, committed;
} place;

typedef struct {
    uint64_t hops, old_mark;
    unsigned char contents[300];
} parcel;

static unsigned int inits;
/* Marks, committed hops, events seen, and calls of the PE's handlers on rank 0. */
static uint64_t totals[4];

static bool is_scattered(void) { return g_tw_mapping == CUSTOM; }
static tw_lpid id_of(tw_lpid number) { return is_scattered() ? number << 33 | 5 : number; }
static tw_lpid number_of(tw_lpid gid) { return is_scattered() ? gid >> 33 : gid; }

static tw_peid rank_of(tw_lpid gid) {
    tw_lpid number = number_of(gid);
    if (is_scattered())
        return (number * number / 3 + number / 5) % tw_nnodes();
    return g_tw_mapping == LINEAR ? number / g_tw_nlp : number % tw_nnodes();
}

/* Last first, so that the order of the table is not that of the ids. */
static void scatter(void) {
    tw_kp_onpe(0, g_tw_pe);
    for (tw_kpid kp = 1; kp < g_tw_nkp; kp++)
        tw_kp_onpe(kp, g_tw_pe);
    for (tw_lpid number = places, index = 0; number--;)
        if (rank_of(id_of(number)) == g_tw_mynode) {
            tw_lp_onpe(index, g_tw_pe, id_of(number));
            tw_lp_onkp(g_tw_lp[index], g_tw_kp[index % g_tw_nkp]);
            index++;
        }
}

static tw_lp *find(tw_lpid gid) {
    tw_lpid index = 0;
    while (g_tw_lp[index]->gid != gid)
        index++;
    return g_tw_lp[index];
}

static void send_parcel(tw_lp *lp, tw_lpid to, uint64_t hops) {
    tw_event *event = tw_event_new(to, least_delay + tw_rand_exponential(lp->rng, pace), lp);
    parcel *sent = (parcel *)tw_event_data(event);
    sent->hops = hops;
    memset(sent->contents, (int)(hops & 255), sizeof sent->contents);
    tw_event_send(event);
}

static tw_lpid anywhere(tw_lp *lp) { return id_of(tw_rand_integer(&lp->rng[1], 0, places - 1)); }

static void open_place(place *self, tw_lp *lp) {
    self->mark = lp->gid;
    inits++;
}

static void start_town(place *self, tw_lp *lp) {
    (void)self;
    if (inits != g_tw_nlp)
        tw_error(TW_LOC, "pre_run came before an init");
    for (unsigned long i = 0; i < parcels; i++)
        send_parcel(lp, i ? anywhere(lp) : lp->gid, 0);
}

static void note(place *self, parcel *got, tw_lp *lp) {
    if (got->contents[0] != (got->hops & 255) || got->contents[299] != got->contents[0])
        tw_error(TW_LOC, "a parcel is damaged");
    got->old_mark = self->mark;
    self->mark = self->mark * 31 + ++got->hops + (uint64_t)(tw_now(lp) * 1e6);
    if (++self->seen % log_every == 0)
        tw_output(lp, "log: %.6f at %" PRIu64 ", \"hop\" %" PRIu64 "\n", tw_now(lp), lp->gid, got->hops);
}

static void town_event(place *self, tw_bf *bits, parcel *got, tw_lp *lp) {
    note(self, got, lp);
    bits->c31 = tw_rand_unif(lp->rng) < 0.7;
    send_parcel(lp, bits->c31 ? anywhere(lp) : lp->gid, got->hops);
}

static void depot_event(place *self, tw_bf *bits, parcel *got, tw_lp *lp) {
    (void)bits;
    note(self, got, lp);
    send_parcel(lp, anywhere(lp), got->hops);
}

static void undo(place *self, parcel *got, tw_lp *lp, int first_draws, int second_draws) {
    self->mark = got->old_mark;
    self->seen--;
    if (miscount)
        return;
    got->hops--;
    while (first_draws--)
        tw_rand_reverse_unif(lp->rng);
    while (second_draws--)
        tw_rand_reverse_unif(&lp->rng[1]);
}

static void town_reverse(place *self, tw_bf *bits, parcel *got, tw_lp *lp) {
    undo(self, got, lp, 2, bits->c31);
}

static void depot_reverse(place *self, tw_bf *bits, parcel *got, tw_lp *lp) {
    (void)bits;
    undo(self, got, lp, 1, 1);
}

static void commit(place *self, tw_bf *bits, parcel *got, tw_lp *lp) {
    (void)lp;
    self->committed = self->committed * 3 + got->hops + got->old_mark + bits->c31;
}

static void close_place(place *self, tw_lp *lp) {
    totals[0] += self->mark + lp->rng[0].count + lp->rng[1].count;
    totals[1] += self->committed;
    totals[2] += self->seen;
}

static void count_call(tw_pe *pe) { totals[3] += pe->id == 0; }

static tw_lptype types[] = {
    {(init_f)open_place, (pre_run_f)start_town, (event_f)town_event, (revent_f)town_reverse,
     (commit_f)commit, (final_f)close_place, rank_of, sizeof(place)},
    {(init_f)open_place, NULL, (event_f)depot_event, (revent_f)depot_reverse, (commit_f)commit,
     (final_f)close_place, rank_of, sizeof(place)},
};

static tw_lpid type_of(tw_lpid gid) { return number_of(gid) % 4 == 3; }

/* With OWN_MPI set, the program starts MPI, and its last rank takes no part. */
static bool joins(int *argc, char ***argv) {
    int rank, ranks;
    MPI_Comm part;
    MPI_Init(argc, argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    MPI_Comm_split(MPI_COMM_WORLD, rank < ranks - 1, -rank, &part);
    tw_comm_set(part);
    return rank < ranks - 1;
}

int main(int argc, char **argv) {
    own_mpi = getenv("OWN_MPI") != NULL;
    if (own_mpi && !joins(&argc, &argv))
        return MPI_Finalize();
    g_tw_ts_end = 60;
    tw_opt_add(options);
    int given = argc;
    tw_init(&argc, &argv);
    if (argc < given && tw_ismaster())
        printf("beyond: %s\n", argv[argc]);
    for (int i = 1; i < argc && tw_ismaster(); i++)
        printf("left: %s\n", argv[i]);

    tw_lpid own = places / tw_nnodes();
    if (!strcmp(layout, "round-robin"))
        g_tw_mapping = ROUND_ROBIN;
    if (!strcmp(layout, "scattered")) {
        g_tw_mapping = CUSTOM;
        g_tw_custom_initial_mapping = scatter;
        g_tw_custom_lp_global_to_local_map = find;
        own = 0;
        for (tw_lpid number = 0; number < places; number++)
            own += rank_of(id_of(number)) == g_tw_mynode;
    }
    tw_petype calls = {count_call, count_call, NULL, count_call};
    tw_pe_settype(&calls);
    g_tw_lookahead = least_delay;
    g_tw_nRNG_per_lp = 2;
    tw_define_lps(own, sizeof(parcel));
    g_tw_lp_types = types;
    g_tw_lp_typemap = type_of;
    tw_lp_setup_types();
    tw_run();

    uint64_t all[4];
    MPI_Reduce(totals, all, 4, MPI_UINT64_T, MPI_SUM, 0, MPI_COMM_ROSS);
    if (tw_ismaster())
        printf("totals: %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n", all[0], all[1], all[2], all[3]);
    tw_end();
    return own_mpi ? MPI_Finalize() : 0;
}
