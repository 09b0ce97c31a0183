/* Messages, memory and clocks. */
#define _GNU_SOURCE
#include <ctype.h>
#include <malloc.h>
#include <ross.h>
#include <sys/mman.h>

#include "layer.h"

/* The text of `format` and the arguments after it, to be freed. */
#define FORMATTED(format)                        \
    __extension__({                              \
        va_list values;                          \
        va_start(values, format);                \
        char *text = formatted(format, values);  \
        va_end(values);                          \
        text;                                    \
    })

static char *formatted(const char *format, va_list values) {
    char *text;
    if (vasprintf(&text, format, values) < 0) {
        fprintf(stderr, "error: cannot format \"%s\": %s\n", format, strerror(errno));
        tw_net_abort();
    }
    return text;
}

static char *text_of(const char *format, ...) { return FORMATTED(format); }

void nw_fail(const char *format, ...) {
    fflush(stdout);
    fprintf(stderr, "error: %s\n", FORMATTED(format));
    tw_net_abort();
}

void tw_error(const char *file, int line, const char *format, ...) {
    char *message = FORMATTED(format);
    char *whole = text_of("node: %lu: error: %s:%d: %s", g_tw_mynode, file, line, message);
    free(message);
    nw_escape(whole);
    puts(whole);
    nw_fail("tw_error was called\n  %s", whole);
}

static void print_and_free(char *start, const char *file, int line, char *message) {
    printf("%s%s:%d: %s\n", start ? start : "", file, line, message);
    fflush(stdout);
    free(start);
    free(message);
}

void tw_warning(const char *file, int line, const char *format, ...) {
    print_and_free(text_of("node: %lu: warning: ", g_tw_mynode), file, line, FORMATTED(format));
}

void tw_printf(const char *file, int line, const char *format, ...) {
    print_and_free(NULL, file, line, FORMATTED(format));
}

int tw_output(tw_lp *lp, const char *format, ...) {
    (void)lp;
    char *text = FORMATTED(format);
    size_t length = strlen(text);
    nw_output(text, length);
    free(text);
    return (int)length;
}

void tw_fprint_binary_array(FILE *to, char const *prefix, void const *start, size_t size) {
    const unsigned char *bytes = start;
    for (size_t row = 0; row < size; row += 16) {
        char hex[49] = "", text[17] = "";
        for (size_t i = 0; i < 16 && row + i < size; i++) {
            sprintf(hex + 3 * i, "%02X ", bytes[row + i]);
            text[i] = isprint(bytes[row + i]) ? bytes[row + i] : '.';
        }
        fprintf(to, "%s| %-48s| %s\n", prefix, hex, text);
    }
}

void *tw_calloc(const char *file, int line, const char *purpose, size_t size, size_t count) {
    if (!size || !count)
        return NULL;
    /* ROSS rounds each item up to 8 bytes. */
    void *memory = size < SIZE_MAX - 7 ? calloc(count, (size + 7) & ~(size_t)7) : NULL;
    if (!memory)
        tw_error(file, line, "out of memory for %zu %s of %zu bytes", count, purpose, size);
    return memory;
}

/* Large models spend much of their time on TLB misses in their own heap. It can get huge pages only
 * where it has not been touched, so once it is large it grows in large steps. Setting the step stops
 * glibc from raising its two thresholds, so they get the values that they would reach. */
void nw_c_advise_heap(void) {
#if defined(__GLIBC__) && defined(MADV_HUGEPAGE)
    enum { LARGE = 4 << 20, STEP = 16 << 20 };
    static char *start, *advised;
    char *end = sbrk(0);
    start = start ? start : end;
    if (end == advised || end - start < LARGE)
        return;
    if (!advised && !getenv("GLIBC_TUNABLES")) {
        mallopt(M_TOP_PAD, STEP);
        mallopt(M_MMAP_THRESHOLD, 2 * STEP);
        mallopt(M_TRIM_THRESHOLD, 4 * STEP);
    }
    char *first = start + -(uintptr_t)start % sysconf(_SC_PAGESIZE);
    madvise(first, end - first, MADV_HUGEPAGE);
    advised = end;
#endif
}

tw_clock tw_clock_read(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * g_tw_clock_rate + (tw_clock)(now.tv_nsec * (g_tw_clock_rate / 1e9));
}

tw_clock tw_clock_now(tw_pe *pe) {
    (void)pe;
    return tw_clock_read();
}

void tw_wall_now(tw_wtime *now) { gettimeofday(now, NULL); }

void tw_wall_sub(tw_wtime *difference, tw_wtime *a, tw_wtime *b) { timersub(a, b, difference); }

double tw_wall_to_double(tw_wtime *time) { return time->tv_sec + time->tv_usec / 1e6; }
