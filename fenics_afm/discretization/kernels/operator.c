/* y = sum over channels r of (S_r kron C_r) x, for WIDTH numbers at each vertex. See operator.py. */
#include <stdint.h>

/* A vertex's numbers fill PARTS vector registers. The last overlaps its neighbour, so nothing is over-read. */
#define LANES (WIDTH < 4 ? 2 : 4)
#define PARTS ((WIDTH + LANES - 1) / LANES)
#define OFFSET(p) ((p) == PARTS - 1 ? WIDTH - LANES : (p) * LANES)
#define PART_OF(c) ((c) / LANES)
#define GROUP 5 /* channels whose sums fit in registers together */

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

static inline __attribute__((always_inline)) void
sweep(const int channels, int64_t rows, const int32_t *indptr, const int32_t *indices, const uintptr_t *values,
      const double *couplings, int nodal, const uintptr_t *diagonals, const double *nodal_couplings,
      const double *x, const double *start, double *y)
{
    const double *s[GROUP];
    for (int r = 0; r < channels; r++) s[r] = (const double *)values[r];
    for (int64_t i = 0; i < rows; i++) {
        lanes sums[GROUP][PARTS] = {0}, out[PARTS] = {0};
        if (channels)
            for (int64_t k = indptr[i]; k < indptr[i + 1]; k++) {
                const double *neighbour = x + (int64_t)indices[k] * WIDTH;
                for (int p = 0; p < PARTS; p++) {
                    lanes part = *(const lanes *)(neighbour + OFFSET(p));
                    for (int r = 0; r < channels; r++) sums[r][p] += s[r][k] * part;
                }
            }
        for (int r = 0; r < nodal; r++) {
            lanes mixed[PARTS] = {0};
            for (int c = 0; c < WIDTH; c++)
                for (int p = 0; p < PARTS; p++)
                    mixed[p] += x[i * WIDTH + c] * *(const lanes *)(nodal_couplings + (r * WIDTH + c) * WIDTH + OFFSET(p));
            for (int p = 0; p < PARTS; p++) out[p] += ((const double *)diagonals[r])[i] * mixed[p];
        }
#pragma GCC unroll 5
        for (int r = 0; r < channels; r++) {
            lanes mixed[PARTS] = {0};
#pragma GCC unroll 12
            for (int c = 0; c < WIDTH; c++)
                for (int p = 0; p < PARTS; p++)
                    mixed[p] += sums[r][PART_OF(c)][c - OFFSET(PART_OF(c))]
                                * *(const lanes *)(couplings + (r * WIDTH + c) * WIDTH + OFFSET(p));
            for (int p = 0; p < PARTS; p++) out[p] += mixed[p];
        }
        if (start)
            for (int p = 0; p < PARTS; p++) out[p] += *(const lanes *)(start + i * WIDTH + OFFSET(p));
        for (int p = 0; p < PARTS; p++) *(lanes *)(y + i * WIDTH + OFFSET(p)) = out[p];
    }
}

/* Channels come as addresses: first the sparse ones, then the nodal ones. Couplings are stored transposed. */
EXPORT void apply(int64_t rows, const int32_t *indptr, const int32_t *indices, int sparse, int nodal,
                  const uintptr_t *values, const double *couplings, const double *x, double *y)
{
    int done = 0;
    do {
        int channels = sparse - done < GROUP ? sparse - done : GROUP;
#define CASE(n)                                                                                              \
    case n:                                                                                                  \
        sweep(n, rows, indptr, indices, values + done, couplings + done * WIDTH * WIDTH, done ? 0 : nodal,   \
              values + sparse, couplings + sparse * WIDTH * WIDTH, x, done ? y : 0, y);                      \
        break;
        switch (channels) { CASE(0) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) }
        done += channels;
    } while (done < sparse);
}
