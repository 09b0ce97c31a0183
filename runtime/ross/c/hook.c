/* What calls the GVT hook. The Rust reads the trigger in each pause, and after each event that has
 * changed it. */
#include <ross.h>

#include "layer.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

void (*g_tw_gvt_hook)(tw_pe *, bool);
struct gvt_hook_trigger g_tw_gvt_hook_trigger;

static void set_trigger(enum GVT_HOOK_STATUS status, tw_event_sig const *place) {
    g_tw_gvt_hook_trigger.status = status;
    tw_copy_event_sig(&g_tw_gvt_hook_trigger.sig_at, place);
    nw_note_unusual();
}

void tw_trigger_gvt_hook_at_event_sig(tw_event_sig place) {
    if (place.tie_lineage_length > MAX_TIE_CHAIN)
        tw_error(TW_LOC, "a signature has %u tie-breakers", place.tie_lineage_length);
    set_trigger(GVT_HOOK_STATUS_timestamp, &place);
}

void tw_trigger_gvt_hook_at(tw_stime time) {
    tw_trigger_gvt_hook_at_event_sig((tw_event_sig){.recv_ts = time, .tie_lineage_length = 1});
}

void tw_trigger_gvt_hook_every(int rounds) {
    if (rounds <= 0)
        tw_error(TW_LOC, "tw_trigger_gvt_hook_every needs a number above 0, not %d", rounds);
    g_tw_gvt_hook_trigger.every_n_gvt.starting_at = (int)g_tw_gvt_done;
    g_tw_gvt_hook_trigger.every_n_gvt.nums = rounds;
    set_trigger(GVT_HOOK_STATUS_every_n_gvt, &g_tw_max_sig);
}

void tw_trigger_gvt_hook_when_model_calls(void) {
    set_trigger(GVT_HOOK_STATUS_model_call, &g_tw_max_sig);
}

static bool heeds_events(void) {
    return g_tw_synchronization_protocol != CONSERVATIVE &&
           g_tw_synchronization_protocol != OPTIMISTIC_DEBUG;
}

void tw_trigger_gvt_hook_now(tw_lp *lp) {
    if (!heeds_events())
        return;
    if (g_tw_gvt_hook_trigger.status != GVT_HOOK_STATUS_model_call)
        tw_error(TW_LOC, "tw_trigger_gvt_hook_now needs tw_trigger_gvt_hook_when_model_calls first");
    /* The place just after this event, and before its children. */
    tw_event_sig place = lp->kp->last_sig;
    if (place.tie_lineage_length < MAX_TIE_CHAIN)
        place.event_tiebreaker[place.tie_lineage_length++] = 0;
    set_trigger(GVT_HOOK_STATUS_model_call, &place);
    lp->triggered_gvt_hook++;
}

/* A rollback restores the trigger by itself. */
void tw_trigger_gvt_hook_now_rev(tw_lp *lp) { lp->triggered_gvt_hook -= heeds_events(); }

void tw_gvt_force_update(void) {}

void tw_hash_insert(void *table, tw_event *event, long rank) {}

tw_event *tw_hash_remove(void *table, tw_event *event, long rank) { return event; }

void *nw_c_exchange(const void *events, const int *counts, size_t *count) {
    size_t ranks = tw_nnodes(), sent = 0;
    int *starts = tw_calloc(TW_LOC, "counts", 3 * sizeof(int), ranks);
    int *their_counts = starts + ranks, *their_starts = their_counts + ranks;
    MPI_Alltoall(counts, 1, MPI_INT, their_counts, 1, MPI_INT, MPI_COMM_ROSS);
    *count = 0;
    for (size_t rank = 0; rank < ranks; rank++) {
        starts[rank] = (int)sent, their_starts[rank] = (int)*count;
        sent += counts[rank], *count += their_counts[rank];
    }
    if (ROSS_MAX(sent, *count) > INT_MAX)
        nw_fail("rank %lu has too many first events for MPI", g_tw_mynode);
    void *received = tw_calloc(TW_LOC, "events", g_tw_event_msg_sz, *count + 1);
    MPI_Datatype event;
    MPI_Type_contiguous((int)g_tw_event_msg_sz, MPI_BYTE, &event);
    MPI_Type_commit(&event);
    /* With nothing to send, `events` may be any address, even that of MPI_IN_PLACE. */
    MPI_Alltoallv(sent ? events : starts, counts, starts, event, received, their_counts, their_starts,
                  event, MPI_COMM_ROSS);
    MPI_Type_free(&event);
    free(starts);
    return received;
}
