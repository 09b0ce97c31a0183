/* What ROSS has and the layer does not. A model that only mentions it links, and one that uses it
 * is told. */
#include <ross.h>

#include "layer.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define REFUSE(what) nw_fail("%s: " what " is not supported by nodewarp's ROSS layer", __func__)
#define EDITS_QUEUES REFUSE("reaching into the event queues")
#define TRIGGERS REFUSE("a trigger of the GVT hook other than tw_trigger_gvt_hook_at")

tw_event *tw_pq_dequeue(tw_pq *queue) { EDITS_QUEUES; }
void tw_pq_enqueue(tw_pq *queue, tw_event *event) { EDITS_QUEUES; }
void tw_pq_delete_any(tw_pq *queue, tw_event *event) { EDITS_QUEUES; }
unsigned int tw_pq_get_size(tw_pq *queue) { EDITS_QUEUES; }
void tw_hash_insert(void *table, tw_event *event, long rank) { EDITS_QUEUES; }
tw_event *tw_hash_remove(void *table, tw_event *event, long rank) { EDITS_QUEUES; }

void tw_trigger_gvt_hook_every(int rounds) { TRIGGERS; }
void tw_trigger_gvt_hook_at_event_sig(tw_event_sig place) { TRIGGERS; }
void tw_trigger_gvt_hook_when_model_calls(void) { TRIGGERS; }
void tw_trigger_gvt_hook_now(tw_lp *lp) { TRIGGERS; }
void tw_trigger_gvt_hook_now_rev(tw_lp *lp) { TRIGGERS; }

/* Weak and in no header, as a model without RIO may use these names for itself. */
#define RIO(name) __attribute__((weak)) void name(void) { REFUSE("RIO"); }
RIO(io_init)
RIO(io_register_model_version)
RIO(io_load_checkpoint)
RIO(io_store_checkpoint)
RIO(io_appending_job)
