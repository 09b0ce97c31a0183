/* Every call of a handler by the engine. Only the model's own frames lie above these, so tw_error
 * may jump back to here. */
#include <setjmp.h>

#include "layer.h"

static jmp_buf way_out;
/* A thread that the model has started has no way out. */
static _Thread_local bool is_in_forward;
static char *last_words;

const char *nw_c_forward(tw_event *event) {
    if (_setjmp(way_out))
        return last_words;
    is_in_forward = true;
    nw_c_call(event->dest_lp->type->event, event);
    is_in_forward = false;
    return NULL;
}

void nw_escape(char *line) {
    last_words = line;
    if (is_in_forward) {
        is_in_forward = false;
        _longjmp(way_out, 1);
    }
}

/* It keeps a call from becoming a jump, which would leave no frame of this file on the stack. */
#define KEEP_FRAME() __asm__ volatile("")

void nw_c_call(event_f handler, tw_event *event) {
    tw_lp *lp = event->dest_lp;
    handler(lp->cur_state, &event->cv, tw_event_data(event), lp);
    KEEP_FRAME();
}

void nw_c_call_hook(bool past_end_time) {
    g_tw_gvt_hook(g_tw_pe, past_end_time);
    KEEP_FRAME();
}
