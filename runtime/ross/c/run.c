/* A program's way from tw_init to tw_end. */
#include <ross.h>

#include "layer.h"

static tw_pe pe;
static tw_rng generator = {.nw_v = 31, .nw_w = 41};
static int ranks = 1, exit_code;
static bool has_own_communicator;

tw_statistics nw_own_stats;

void tw_comm_set(MPI_Comm comm) {
    MPI_COMM_ROSS = comm;
    has_own_communicator = true;
}

unsigned int tw_nnodes(void) { return ranks; }

void tw_net_barrier(void) { MPI_Barrier(MPI_COMM_ROSS); }

static bool is_mpi_running(void) {
    int has_begun, has_ended;
    MPI_Initialized(&has_begun);
    MPI_Finalized(&has_ended);
    return has_begun && !has_ended;
}

void tw_net_stop(void) {
    if (has_own_communicator || !is_mpi_running())
        return;
    nw_prepare_to_finalize();
    MPI_Finalize();
}

void tw_net_abort(void) {
    fflush(NULL);
    int all = 1;
    if (is_mpi_running())
        MPI_Comm_size(MPI_COMM_WORLD, &all);
    if (all > 1)
        MPI_Abort(MPI_COMM_WORLD, 1);
    _exit(1);
}

void nw_c_leave(int code) {
    fflush(NULL);
    /* A launcher ends the job when a rank fails, so none may leave before all have printed. */
    tw_net_barrier();
    int all;
    MPI_Comm_size(MPI_COMM_WORLD, &all);
    if (all == ranks)
        nw_prepare_to_finalize();
    /* Ranks outside the communicator would keep MPI_Finalize waiting. */
    if (all == ranks || code == 0)
        MPI_Finalize();
    else
        MPI_Abort(MPI_COMM_WORLD, code);
    exit(code);
}

/* Built with MPICH, the layer still links with Open MPI, which takes its handles for addresses.
 * The other way round does not link. */
static void require_the_layers_mpi(void) {
#ifdef MPICH_VERSION
    char version[MPI_MAX_LIBRARY_VERSION_STRING];
    int length;
    MPI_Get_library_version(version, &length);
    if (strstr(version, "Open MPI") == version) {
        fputs("error: this program is linked with Open MPI, but the ROSS layer was built with MPICH\n"
              "  compile it with MPICH's mpicc; in CMake, set MPI_C_COMPILER and MPI_CXX_COMPILER\n",
              stderr);
        exit(2);
    }
#endif
}

void tw_init(int *argc, char ***argv) {
    int rank, threading;
    require_the_layers_mpi();
    /* The engine has one more thread, which never calls MPI. */
    if (!is_mpi_running())
        MPI_Init_thread(argc, argv, MPI_THREAD_FUNNELED, &threading);
    MPI_Comm_rank(MPI_COMM_ROSS, &rank);
    MPI_Comm_size(MPI_COMM_ROSS, &ranks);
    g_tw_mynode = rank;
    nw_thread = pthread_self();
    /* A model may test its queue for null. */
    pe = (tw_pe){.id = rank, .rng = &generator, .pq = (tw_pq *)&pe};
    g_tw_pe = &pe;
    g_tw_gvt_done = 0;
    nw_configure(argc, argv);
}

static void call_pe(void (*handler)(tw_pe *)) {
    if (handler)
        handler(&pe);
}

static void make_states(void) {
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_lp *lp = g_tw_lp[i];
        nw_c_advise_heap();
        if (!lp->cur_state)
            lp->cur_state = tw_calloc(TW_LOC, "LP states", lp->type->state_sz, 1);
        if (lp->type->init)
            lp->type->init(lp->cur_state, lp);
    }
}

void nw_c_set_kp_times(void) {
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        g_tw_lp[i]->kp->last_time = 0;
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_kp *kp = g_tw_lp[i]->kp;
        kp->last_sig.recv_ts = kp->last_time = fmax(kp->last_time, g_tw_lp[i]->nw.latest);
    }
}

void tw_stats(tw_pe *unused) {
    (void)unused;
    pe.cur_event = pe.abort_event;
    nw_c_set_kp_times();
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        if (g_tw_lp[i]->type->final)
            g_tw_lp[i]->type->final(g_tw_lp[i]->cur_state, g_tw_lp[i]);
    fflush(stdout);
    tw_net_barrier();
    nw_report();
}

void tw_get_stats(tw_pe *unused, tw_statistics *to) {
    (void)unused;
    for (tw_kpid i = 0; i < g_tw_nkp && g_tw_kp; i++) {
        to->s_nevent_processed += g_tw_kp[i]->s_nevent_processed;
        to->s_e_rbs += g_tw_kp[i]->s_e_rbs;
    }
    to->s_net_events = to->s_nevent_processed - to->s_e_rbs;
    to->s_max_run_time = fmax(to->s_max_run_time, nw_own_stats.s_max_run_time);
    to->s_rb_total += nw_own_stats.s_rb_total;
    to->s_events_past_end += nw_own_stats.s_events_past_end;
    to->s_nsend_loc_remote += nw_own_stats.s_nsend_loc_remote;
    to->s_nsend_net_remote += nw_own_stats.s_nsend_net_remote;
    to->s_ngvts = g_tw_gvt_done;
    to->s_min_detected_offset = g_tw_min_detected_offset;
}

void tw_run(void) {
    nw_check_lps();
    nw_announce();
    /* These handlers may call MPI, so they run before the engine, and their sends wait for it. */
    call_pe(pe.type.pre_lp_init);
    make_states();
    call_pe(pe.type.post_lp_init);
    tw_net_barrier();
    for (tw_lpid i = 0; i < g_tw_nlp; i++)
        if (g_tw_lp[i]->type->pre_run)
            g_tw_lp[i]->type->pre_run(g_tw_lp[i]->cur_state, g_tw_lp[i]);

    g_tw_sim_started = 1;
    exit_code = nw_simulate();

    /* ROSS's own order. */
    if (ranks > 1)
        call_pe(pe.type.final);
    tw_stats(&pe);
    if (ranks == 1)
        call_pe(pe.type.final);
}

void tw_end(void) {
    if (g_tw_csv) {
        if (g_tw_sim_started)
            fputc('\n', g_tw_csv);
        if (fclose(g_tw_csv))
            nw_fail("cannot write ross.csv: %s", strerror(errno));
        g_tw_csv = NULL;
    }
    if (exit_code)
        nw_c_leave(exit_code);
    tw_net_stop();
}
