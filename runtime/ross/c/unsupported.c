/* RIO, which the layer does not have. A model that only mentions it links, and one that uses it is
 * told. These are weak and in no header, as a model without RIO may use the names for itself. */
#include "layer.h"

#define RIO(name)                                                          \
    __attribute__((weak)) void name(void) {                                \
        nw_fail(#name ": RIO is not supported by nodewarp's ROSS layer"); \
    }

RIO(io_init)
RIO(io_register_model_version)
RIO(io_load_checkpoint)
RIO(io_store_checkpoint)
RIO(io_appending_job)
