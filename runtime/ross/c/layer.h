/* What the layer's C and its Rust give each other. The C has the globals, set-up and variadic
 * functions; the Rust has the options, events, random numbers and reports. */
#ifndef NODEWARP_LAYER_H
#define NODEWARP_LAYER_H

#include <pthread.h>

#include "nodewarp-calls.h"

/* From the C */

extern const tw_optdef nw_kernel_options[];
extern tw_rng_stream nw_core_stream;
extern unsigned int nkp_per_pe, nw_seeds[4], nw_tie_seeds[4];
/* The one that has called tw_init. */
extern pthread_t nw_thread;
/* This rank's own counts. */
extern tw_statistics nw_own_stats;

/* Calls a forward handler. It also returns if that ends in tw_error. */
void nw_c_forward(void *state, tw_bf *bits, void *message, tw_lp *lp, event_f handler);
/* Calls a reverse or commit handler. */
void nw_c_call(event_f handler, tw_event *event);
void nw_c_call_hook(bool past_end_time);
/* Asks for huge pages for what the heap has gained since the last call. */
void nw_c_advise_heap(void);
/* Gives each KP the time of its last event. */
void nw_c_set_kp_times(void);
/* All ranks call it. `events` has `counts[rank]` for each rank in turn, of g_tw_event_msg_sz bytes.
 * Returns the `count` that are for this rank, to be freed. */
void *nw_c_exchange(const void *events, const int *counts, size_t *count);
/* Ends the process with `code`. All ranks call it. */
void nw_c_leave(int code) NORETURN;

/* Does not return if a forward handler is running. Takes over `line`. */
void nw_escape(char *line);
/* Ends the job. */
void nw_fail(const char *format, ...) NORETURN __attribute__((format(printf, 1, 2)));
void nw_check_lps(void);

/* From the Rust */

void nw_configure(int *argc, char ***argv);
void nw_announce(void);
/* Returns the program's exit code. */
int nw_simulate(void);
void nw_report(void);
void nw_output(const char *text, size_t length);
bool nw_take_last_words(const char *line);
/* The running handler has changed the hook's trigger, or suspended its LP. */
void nw_note_unusual(void);
/* Every process of the job calls it, right before MPI_Finalize. */
void nw_prepare_to_finalize(void);

#endif
