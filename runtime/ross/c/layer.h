/* What the layer's C and its Rust give each other. The C has the globals, set-up and variadic
 * functions; the Rust has the options, events, random numbers and reports. */
#ifndef NODEWARP_LAYER_H
#define NODEWARP_LAYER_H

#include "nodewarp-calls.h"

/* From the C */

extern const tw_optdef nw_kernel_options[];
extern tw_rng_stream nw_core_stream;
extern unsigned int nkp_per_pe, nw_seeds[4], nw_tie_seeds[4];
/* The time of the next call of the GVT hook, if it is set. */
extern bool nw_hook_is_set;
extern tw_stime nw_hook_time;

/* Calls the event's forward handler. If that ends in tw_error, returns the line to print. */
const char *nw_c_forward(tw_event *event);
/* Calls a reverse or commit handler. */
void nw_c_call(event_f handler, tw_event *event);
void nw_c_call_hook(bool past_end_time);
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
bool nw_is_between_events(void);
/* Every process of the job calls it, right before MPI_Finalize. */
void nw_prepare_to_finalize(void);

#endif
