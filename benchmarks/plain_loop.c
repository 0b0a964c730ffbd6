/* The twin of plain_loop in baselines.py, which describes the arguments. */
#include <math.h>
#include <stdint.h>

enum { SLOTS = 20 };
typedef struct { uint32_t target, count; } Link;

void plain_loop(double K, int64_t M, int64_t rounds, int64_t orbits, double *restrict xs,
                double *restrict ps, int64_t *restrict sources, int64_t *restrict targets,
                Link *restrict links)
{
    const double kick = K / (2 * M_PI);
    for (int64_t round = 0; round < rounds; round++) {
        for (int64_t i = 0; i < orbits; i++) {
            double p = ps[i] + kick * sin(2 * M_PI * xs[i]);
            p -= floor(p);
            double x = xs[i] + p;
            x -= floor(x);
            xs[i] = x, ps[i] = p;
            int64_t row = p * M, column = x * M;
            int64_t cell = (row < M ? row : M - 1) * M + (column < M ? column : M - 1);
            targets[i] = cell < M * M / 2 ? cell : M * M - 1 - cell;
        }
        for (int64_t i = 0; i < orbits; i++) {
            Link *link = links + SLOTS * sources[i];
            while (link->count && link->target != targets[i])
                link++;
            link->target = targets[i];
            link->count++;
            sources[i] = targets[i];
        }
    }
}
