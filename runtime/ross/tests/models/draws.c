/* For each distribution: the first value, a hash of the bits of 2,000, and the draws taken. */
#include <inttypes.h>
#include <ross.h>

/* ROSS has these, but declares neither. */
double tw_rand_lognormal(tw_rng_stream *, double, double, unsigned int *);
void rng_put_state(tw_rng_stream *, uint32_t *);

#define SHOW(call)                                                                   \
    do {                                                                             \
        uint64_t hash = 0, bits;                                                     \
        unsigned int calls = 0;                                                      \
        double first = 0;                                                            \
        tw_rng_stream stream = {0}, *g = &stream;                                    \
        tw_rand_initial_seed(g, number++ * 1000003, NULL);                           \
        for (int i = 0; i < 2000; i++) {                                             \
            double value = (call);                                                   \
            first = i ? first : value;                                               \
            memcpy(&bits, &value, sizeof bits);                                      \
            hash = hash * 1099511628211u + (bits ^ bits >> 32) + calls;              \
        }                                                                            \
        printf("draw: %s %.17g %016" PRIx64 " %ld\n", #call, first, hash, (long)g->count); \
    } while (0)

static double after_seeding(tw_rng_stream *g) {
    uint32_t seeds[4];
    rng_get_state(g, seeds);
    seeds[0] = 0;
    seeds[3] += 2000000000u;
    rng_set_seed(g, seeds, g_tw_pe->rng);
    double first = tw_rand_unif(g);
    rng_get_state(g, seeds);
    rng_init_generator(g, NewSeed, g_tw_pe->rng);
    double second = tw_rand_unif(g);
    rng_put_state(g, seeds);
    return first + second;
}

int main(int argc, char **argv) {
    tw_lpid number = 0;
    tw_init(&argc, &argv);
    SHOW(tw_rand_unif(g));
    SHOW(tw_rand_reverse_unif(g));
    SHOW(tw_rand_integer(g, -5, 17));
    SHOW(tw_rand_integer(g, 3, 2));
    SHOW(tw_rand_integer(g, 0, LONG_MAX));
    SHOW(tw_rand_ulong(g, 7, 1000));
    SHOW(tw_rand_ulong(g, 3, 2));
    SHOW(tw_rand_ulong(g, 4, 2));
    SHOW(tw_rand_ulong(g, 0, ULONG_MAX));
    SHOW(tw_rand_binomial(g, 20, 0.3));
    SHOW(tw_rand_geometric(g, 0.2));
    SHOW(tw_rand_poisson(g, 6.5));
    SHOW(tw_rand_exponential(g, 2.5));
    SHOW(tw_rand_pareto(g, 1.7, 3));
    SHOW(tw_rand_gamma(g, 0.4, 2));
    SHOW(tw_rand_gamma(g, 1, 2));
    SHOW(tw_rand_gamma(g, 3.3, 2));
    SHOW(tw_rand_weibull(g, 4, 1.3));
    SHOW(tw_rand_normal01(g, &calls));
    SHOW(tw_rand_normal_sd(g, 10, 3, &calls));
    SHOW(tw_rand_lognormal(g, 0.5, 0.7, &calls));
    SHOW(after_seeding(g));
    tw_end();
    return 0;
}
