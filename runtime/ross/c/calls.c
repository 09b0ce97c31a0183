/* Every call of a handler by the engine. Only the model's own frames lie above these, so tw_error
 * may jump back to here. */
#include <pthread.h>
#include <setjmp.h>
#include <stdlib.h>

#include "layer.h"

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif

/* The compiler's own pair saves far less, but not all compilers have it for other processors, and
 * a sanitizer does not see it. */
#if defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__)
static void *way_out[5];
#define MARK(place) __builtin_setjmp(place)
#define JUMP(place) __builtin_longjmp(place, 1)
#else
static jmp_buf way_out;
#define MARK(place) _setjmp(place)
#define JUMP(place) _longjmp(place, 1)
#endif

pthread_t nw_thread;

/* It keeps a call from becoming a jump, which would leave no frame of this file on the stack. */
#define KEEP_FRAME() __asm__ volatile("")

void nw_c_forward(void *state, tw_bf *bits, void *message, tw_lp *lp, event_f handler) {
    if (!MARK(way_out))
        handler(state, bits, message, lp);
    KEEP_FRAME();
}

void nw_escape(char *line) {
    /* A thread that the model has started has no way out. */
    if (pthread_equal(pthread_self(), nw_thread) && nw_take_last_words(line)) {
        free(line);
        JUMP(way_out);
    }
}

void nw_c_call(event_f handler, tw_event *event) {
    tw_lp *lp = event->dest_lp;
    handler(lp->cur_state, &event->cv, tw_event_data(event), lp);
    KEEP_FRAME();
}

void nw_c_call_hook(bool past_end_time) {
    g_tw_gvt_hook(g_tw_pe, past_end_time);
    KEEP_FRAME();
}
