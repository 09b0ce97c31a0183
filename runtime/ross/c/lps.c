/* Makes a rank's LPs and KPs, and gives them their ids, types and streams. */
#include <inttypes.h>
#include <ross.h>

#include "layer.h"

/* g_tw_lp points into it. A model may change g_tw_nlp, so its length is kept here. */
static tw_lp *lps;
static tw_lpid lp_room;
static tw_kpid kp_room;

static tw_lp *defined_lp(const char *caller, tw_lpid index) {
    if (index >= lp_room || !g_tw_lp[index])
        nw_fail("%s: rank %lu has no LP with index %" PRIu64 "; tw_define_lps gave it %" PRIu64,
                caller, g_tw_mynode, index, lp_room);
    return g_tw_lp[index];
}

void(tw_lp_onpe)(tw_lpid index, tw_pe *pe, tw_lpid gid) {
    (void)pe;
    if (index >= lp_room)
        nw_fail("tw_lp_onpe: the index is %" PRIu64 ", but rank %lu has %" PRIu64 " LPs", index,
                g_tw_mynode, lp_room);
    if (g_tw_lp[index])
        nw_fail("tw_lp_onpe: index %" PRIu64 " is given twice on rank %lu", index, g_tw_mynode);
    lps[index] = (tw_lp){.id = index, .gid = gid, .pe = g_tw_pe, .core_rng = &nw_core_stream};
    g_tw_lp[index] = &lps[index];
}

/* tw_define_lps has made them all. */
void(tw_kp_onpe)(tw_kpid index, tw_pe *pe) {
    (void)pe;
    if (index >= kp_room)
        nw_fail("tw_kp_onpe: the index is %lu, but there are %lu KPs\n  raise --nkp", index, kp_room);
}

void tw_lp_onkp(tw_lp *lp, tw_kp *kp) {
    if (!lp || !kp)
        nw_fail("tw_lp_onkp: the %s is null", lp ? "KP" : "LP");
    lp->kp = kp;
    kp->lp_count++;
}

static void place_lps(void) {
    if (g_tw_mapping == CUSTOM && g_tw_custom_initial_mapping) {
        g_tw_custom_initial_mapping();
        return;
    }
    if (g_tw_mapping != LINEAR && g_tw_mapping != ROUND_ROBIN)
        nw_fail("g_tw_mapping must be LINEAR, ROUND_ROBIN, or CUSTOM with g_tw_custom_initial_mapping");
    bool is_linear = g_tw_mapping == LINEAR;
    if (is_linear)
        g_tw_lp_offset = g_tw_mynode * g_tw_nlp;
    tw_lpid per_kp = (g_tw_nlp + g_tw_nkp - 1) / g_tw_nkp;
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_lp_onpe(i, g_tw_pe, is_linear ? g_tw_lp_offset + i : i * tw_nnodes() + g_tw_mynode);
        tw_lp_onkp(g_tw_lp[i], g_tw_kp[is_linear ? i / per_kp : i % g_tw_nkp]);
    }
}

void tw_define_lps(tw_lpid count, size_t message_size) {
    if (!g_tw_pe)
        nw_fail("tw_define_lps comes before tw_init");
    if (message_size > (1 << 30) - sizeof(tw_event))
        nw_fail("tw_define_lps: a message of %zu bytes is over the limit of 1 GiB", message_size);
    g_tw_nlp = lp_room = count;
    g_tw_msg_sz = message_size;
    g_tw_event_msg_sz = sizeof(tw_event) + message_size;
    MPI_Allreduce(&count, &g_tw_total_lps, 1, MPI_UINT64_T, MPI_SUM, MPI_COMM_ROSS);
    g_tw_pe->cur_event = g_tw_pe->abort_event = tw_calloc(TW_LOC, "events", g_tw_event_msg_sz, 1);

    if (g_tw_nkp == 1 && g_tw_synchronization_protocol != OPTIMISTIC_DEBUG)
        g_tw_nkp = nkp_per_pe;
    g_tw_nkp = kp_room = ROSS_MAX(g_tw_nkp, 1);
    tw_kp *kps = tw_calloc(TW_LOC, "KPs", sizeof *kps, kp_room);
    g_tw_kp = tw_calloc(TW_LOC, "KPs", sizeof *g_tw_kp, kp_room);
    for (tw_kpid i = 0; i < kp_room; i++) {
        kps[i] = (tw_kp){.id = i, .pe = g_tw_pe};
        g_tw_kp[i] = &kps[i];
    }

    lps = tw_calloc(TW_LOC, "LPs", sizeof *lps, count);
    g_tw_lp = tw_calloc(TW_LOC, "LPs", sizeof *g_tw_lp, count);
    place_lps();
    /* A custom mapping may have lowered g_tw_nlp. */
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_lp *lp = defined_lp("g_tw_custom_initial_mapping", i);
        if (g_tw_rng_default == 1)
            tw_rand_init_streams(lp, g_tw_nRNG_per_lp, 0);
    }
}

void tw_rand_init_streams(tw_lp *lp, unsigned int streams, unsigned int core_streams) {
    (void)core_streams;
    if (streams > g_tw_nRNG_per_lp)
        nw_fail("LP %" PRIu64 " asks for %u random streams, but g_tw_nRNG_per_lp is %u", lp->gid,
                streams, g_tw_nRNG_per_lp);
    lp->rng = tw_calloc(TW_LOC, "random streams", sizeof *lp->rng, streams);
    lp->nw_streams = streams;
    for (unsigned int i = 0; i < streams; i++)
        tw_rand_initial_seed(&lp->rng[i], lp->gid * g_tw_nRNG_per_lp + i, NULL);
}

tw_lpid map_onetype(tw_lpid gid) {
    (void)gid;
    return 0;
}

void tw_lp_settype(tw_lpid index, tw_lptype *type) { defined_lp(__func__, index)->type = type; }

void tw_lp_setup_types(void) {
    if (!g_tw_lp_types || !g_tw_lp_typemap)
        nw_fail("tw_lp_setup_types needs g_tw_lp_types and g_tw_lp_typemap");
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_lp *lp = defined_lp(__func__, i);
        lp->type = &g_tw_lp_types[g_tw_lp_typemap(lp->gid)];
    }
}

void st_model_settype(tw_lpid index, st_model_types *types) {
    defined_lp(__func__, index)->model_types = types;
}

void st_model_setup_types(tw_lp *lp) {
    if (g_st_model_types)
        lp->model_types = &g_st_model_types[g_tw_lp_typemap(lp->gid)];
}

void nw_check_lps(void) {
    if (!g_tw_kp)
        nw_fail("tw_run comes before tw_define_lps");
    if (sizeof(tw_event) + g_tw_msg_sz != g_tw_event_msg_sz)
        nw_fail("g_tw_msg_sz was changed after tw_define_lps, which is not supported");
    for (tw_lpid i = 0; i < g_tw_nlp; i++) {
        tw_lp *lp = defined_lp("tw_run", i);
        if (!lp->type)
            nw_fail("LP %" PRIu64 " has no type\n  call tw_lp_setup_types or tw_lp_settype", lp->gid);
        /* No function lies that low, so it is a size that has slipped by one field. */
        if (!lp->type->state_sz && lp->type->map && (uintptr_t)lp->type->map < 1 << 16)
            nw_fail("the type of LP %" PRIu64 " is one field short\n"
                    "  its fields are init, pre_run, event, revent, commit, final, map and state_sz",
                    lp->gid);
        if (!lp->kp)
            tw_lp_onkp(lp, g_tw_kp[0]);
    }
}

tw_lp *tw_getlocal_lp(tw_lpid gid) {
    if (g_tw_mapping == CUSTOM)
        return g_tw_custom_lp_global_to_local_map(gid);
    tw_lpid index = g_tw_mapping == LINEAR ? gid - g_tw_lp_offset : gid / tw_nnodes();
    if (index >= lp_room || !g_tw_lp[index] || g_tw_lp[index]->gid != gid)
        tw_error(TW_LOC, "tw_getlocal_lp: LP %" PRIu64 " is not on this rank", gid);
    return g_tw_lp[index];
}

void tw_lp_suspend(tw_lp *lp, int reverses_this_event, int error_number) {
    if (lp != g_tw_pe->cur_event->dest_lp)
        tw_error(TW_LOC, "tw_lp_suspend is for the LP whose event is running");
    lp->suspend_flag = 1;
    lp->suspend_do_orig_event_rc = reverses_this_event;
    lp->suspend_error_number = error_number;
    lp->suspend_event = g_tw_pe->cur_event;
    nw_note_unusual();
}

tw_lp *tw_lp_next_onpe(tw_lp *last, tw_pe *pe) {
    (void)pe;
    tw_lpid index = last ? last->id + 1 : 0;
    return index < g_tw_nlp ? g_tw_lp[index] : NULL;
}

tw_kp *tw_kp_next_onpe(tw_kp *last, tw_pe *pe) {
    (void)pe;
    tw_kpid index = last ? last->id + 1 : 0;
    return index < kp_room ? g_tw_kp[index] : NULL;
}

void tw_pe_settype(const tw_petype *type) {
    if (!g_tw_pe)
        nw_fail("tw_pe_settype comes before tw_init");
    g_tw_pe->type = *type;
}

__attribute__((weak)) tw_pe *tw_getpe(tw_peid index) {
    (void)index;
    return g_tw_pe;
}

__attribute__((weak)) tw_pe *tw_pe_next(tw_pe *last) { return last ? NULL : g_tw_pe; }
