/* ROSS's C interface, on the nodewarp engine. The manual's page is docs/ross.md. */
#ifndef INC_ross_h
#define INC_ross_h

#include <mpi.h>

/* Models count on getting these with this header. */
#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>
#include <time.h>
#include <unistd.h>

#include "nodewarp-calls.h"

#ifdef USE_RIO
#error "RIO is not supported by nodewarp's ROSS layer: build without USE_RIO"
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define MPI_TYPE_TW_STIME MPI_DOUBLE

extern MPI_Comm MPI_COMM_ROSS;
/* Before tw_init. tw_end then leaves MPI_Finalize to the program. */
void tw_comm_set(MPI_Comm comm);

#ifdef __cplusplus
}
#endif

/* A rank has one PE, so the argument says nothing. Older models pass g_tw_pe[0]. */
#define tw_lp_onpe(index, pe, gid) ((void)(pe), (tw_lp_onpe)((index), g_tw_pe, (gid)))
#define tw_kp_onpe(index, pe) ((void)(pe), (tw_kp_onpe)((index), g_tw_pe))

#endif
