/* The double-layer operator on a closed surface of flat triangles, collocated at its vertices. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* One row of the array that surface.py makes. Edge e runs from corner e to corner e + 1. */
typedef struct {
    double normal[3], gradient[3][3], length[3], flux[3][3]; /* flux[i][e] = gradient[i] . (outward normal of e) */
} facet;

typedef struct {
    const double *points;
    const int32_t *triangles, *starts, *fans; /* fans[starts[j]...] holds 3 * triangle + corner around vertex j */
    const facet *facets;
} surface;

static inline double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* The integrals of a triangle's three hat functions times d/dn (1/4 pi r), in closed form (Lindholm 1984). */
static void weights(const surface *s, int32_t vertex, int32_t triangle, double *out)
{
    const facet *f = s->facets + triangle;
    const int32_t *corners = s->triangles + 3 * triangle;
    double r[3][3], distance[3], logs[3];
    for (int i = 0; i < 3; i++)
        for (int c = 0; c < 3; c++) r[i][c] = s->points[3 * corners[i] + c] - s->points[3 * vertex + c];
    double height = dot(f->normal, r[0]);
    if (height * height <= 1e-24 * (dot(r[0], r[0]) + f->length[0] * f->length[0])) {
        out[0] = out[1] = out[2] = 0; /* the kernel vanishes in the triangle's plane */
        return;
    }
    for (int i = 0; i < 3; i++) distance[i] = sqrt(dot(r[i], r[i]));
    double twice_area = f->length[0] / sqrt(dot(f->gradient[2], f->gradient[2]));
    double denominator = distance[0] * distance[1] * distance[2];
    for (int e = 0; e < 3; e++) {
        int next = (e + 1) % 3;
        denominator += distance[(e + 2) % 3] * dot(r[e], r[next]);
        logs[e] = log1p(2 * f->length[e] / (distance[e] + distance[next] - f->length[e]));
    }
    double angle = 2 * atan2(height * twice_area, denominator);
    for (int i = 0; i < 3; i++)
        out[i] = (height * dot(f->flux[i], logs) - (1 - dot(f->gradient[i], r[i])) * angle) / (4 * M_PI);
}

static void row(const surface *s, int32_t i, int32_t first, int32_t count, double *out)
{
    memset(out, 0, count * sizeof *out);
    for (int32_t j = first; j < first + count; j++)
        for (int32_t k = s->starts[j]; k < s->starts[j + 1]; k++) {
            const int32_t triangle = s->fans[k] / 3, *corners = s->triangles + 3 * triangle;
            int done = corners[0] == i || corners[1] == i || corners[2] == i;
            for (int c = 0; c < 3; c++) done |= corners[c] >= first && corners[c] < j;
            if (done) continue;
            double w[3];
            weights(s, i, triangle, w);
            for (int c = 0; c < 3; c++)
                if (corners[c] >= first && corners[c] < first + count) out[corners[c] - first] += w[c];
        }
}

static void column(const surface *s, int32_t j, int32_t first, int32_t count, double *out)
{
    memset(out, 0, count * sizeof *out);
    for (int32_t k = s->starts[j]; k < s->starts[j + 1]; k++)
        for (int32_t i = 0; i < count; i++) {
            double w[3];
            weights(s, first + i, s->fans[k] / 3, w);
            out[i] += w[s->fans[k] % 3];
        }
}

static double inner(int32_t size, const double *a, const double *b)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int32_t i = 0; i < size; i++) sum += a[i] * b[i];
    return sum;
}

static int32_t peak(int32_t size, const double *a)
{
    int32_t best = 0;
    for (int32_t i = 1; i < size; i++)
        if (fabs(a[i]) > fabs(a[best])) best = i;
    return best;
}

/* line -= sum over k of across[k][at] * along[k] */
static void subtract(int rank, const double *along, int32_t size, const double *across, int32_t stride, int32_t at,
                     double *line)
{
    for (int k = 0; k < rank; k++)
        for (int32_t i = 0; i < size; i++) line[i] -= across[(int64_t)k * stride + at] * along[(int64_t)k * size + i];
}

/* A block is (first row, rows, first column, columns). */
EXPORT void dense(const double *points, const int32_t *triangles, const int32_t *starts, const int32_t *fans,
                  const double *facets, const int64_t *block, double *out)
{
    surface s = {points, triangles, starts, fans, (const facet *)facets};
    for (int64_t i = 0; i < block[1]; i++) row(&s, block[0] + i, block[2], block[3], out + i * block[3]);
}

/* Adaptive cross approximation: block = U^T V. Returns the rank, or -1 if `most` is not enough.
   Flat faces make whole parts of a block zero, which hides the rest from the usual chain of pivots. So rows and
   columns spread over the block are watched as well, and the search goes on from the worst of them. */
EXPORT int cross(const double *points, const int32_t *triangles, const int32_t *starts, const int32_t *fans,
                 const double *facets, const int64_t *block, double tolerance, int most, double *U, double *V)
{
    enum { ROWS = 8, COLUMNS = 3 };
    surface s = {points, triangles, starts, fans, (const facet *)facets};
    const int32_t top = block[0], m = block[1], left = block[2], n = block[3];
    double *rows = malloc(sizeof(double) * (ROWS * n + COLUMNS * m)), *columns = rows + ROWS * n, norm = 0;
    int32_t watched[ROWS], pivot = -1;
    int rank = 0;
    if (!rows) return -1;
    for (int k = 0; k < ROWS; k++) {
        watched[k] = (int32_t)(m * fmod(0.31 + 0.6180339887 * k, 1));
        row(&s, top + watched[k], left, n, rows + k * n);
    }
    for (int k = 0; k < COLUMNS; k++) column(&s, left + (int32_t)(n * fmod(0.17 + 0.6180339887 * k, 1)), top, m, columns + k * m);

    for (int idle = 0; idle < 4;) {
        if (pivot < 0) {
            double worst = tolerance * tolerance * norm;
            for (int k = 0; k < ROWS + COLUMNS; k++) {
                const double *line = k < ROWS ? rows + k * n : columns + (k - ROWS) * m;
                double error = k < ROWS ? m * inner(n, line, line) : n * inner(m, line, line);
                if (error > worst) worst = error, pivot = k < ROWS ? watched[k] : peak(m, line);
            }
            if (pivot < 0) break;
        }
        if (rank == most) {
            rank = -1;
            break;
        }
        double *u = U + (int64_t)rank * m, *v = V + (int64_t)rank * n;
        row(&s, top + pivot, left, n, v);
        subtract(rank, V, n, U, m, pivot, v);
        int32_t j = peak(n, v);
        if (v[j] * v[j] <= 1e-28 * norm) {
            pivot = -1, idle++;
            continue;
        }
        column(&s, left + j, top, m, u);
        subtract(rank, U, m, V, n, j, u);
        double scale = 1 / v[j];
        for (int32_t i = 0; i < n; i++) v[i] *= scale;
        double size = inner(m, u, u) * inner(n, v, v);
        norm += size;
        for (int k = 0; k < rank; k++) norm += 2 * inner(m, u, U + (int64_t)k * m) * inner(n, v, V + (int64_t)k * n);
        for (int k = 0; k < ROWS; k++) subtract(1, v, n, u, m, watched[k], rows + k * n);
        for (int k = 0; k < COLUMNS; k++)
            subtract(1, u, m, v, n, (int32_t)(n * fmod(0.17 + 0.6180339887 * k, 1)), columns + k * m);
        rank++;
        double own = u[pivot];
        u[pivot] = 0;
        int32_t next = peak(m, u);
        int settled = size <= tolerance * tolerance * norm || u[next] == 0;
        u[pivot] = own;
        pivot = settled ? -1 : next;
    }
    free(rows);
    return rank;
}

/* y += factor line, and returns line . x */
static inline double sweep(int64_t size, const float *restrict line, const double *restrict x, double factor,
                           double *restrict y)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (int64_t i = 0; i < size; i++) sum += line[i] * x[i], y[i] += factor * line[i];
    return sum;
}

/* y += H x and z += H^T w, in one pass over H. Each of `blocks` is (first row, rows, first column, columns, rank or -1
   if dense), and its numbers follow the last one's. They are single precision to halve the traffic; sums are double,
   so the two operators stay linear and each other's transposes. */
EXPORT void multiply(int64_t count, const int64_t *blocks, const float *data, const double *x, const double *w,
                     double *y, double *z)
{
    for (const int64_t *b = blocks; b < blocks + 5 * count; b += 5) {
        const int64_t top = b[0], m = b[1], left = b[2], n = b[3], rank = b[4];
        for (int64_t k = 0; rank < 0 && k < m; k++, data += n) y[top + k] += sweep(n, data, x + left, w[top + k], z + left);
        for (int64_t k = 0; k < rank; k++, data += n + m) {
            double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
            for (int64_t j = 0; j < n; j++) sum += data[j] * x[left + j];
            sum = sweep(m, data + n, w + top, sum, y + top);
#pragma omp simd
            for (int64_t j = 0; j < n; j++) z[left + j] += sum * data[j];
        }
    }
}
