/* The right-hand side F = M^-1 R of the lumped P1 equations, fused with the Runge-Kutta-Chebyshev
 * updates so that a stage is one pass over memory.
 *
 * A node's FIELDS densities lie side by side, prey first, padded with zeros to whole vectors.
 * Rates are laid out alike, so one set of vector operations serves the prey and all packs.
 */
#include <math.h>
#include <stdint.h>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define LANES 4
#define CHUNKS ((FIELDS + LANES - 1) / LANES)
#define EACH(c) _Pragma("GCC unroll 8") for (int c = 0; c < CHUNKS; c++)
#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8)));

/* One row for all nodes (stride 0), or one row for each (stride CHUNKS). */
typedef struct { const vec *rows; int64_t stride; } Rate;

/* Mirrored by kernel.py. Pointers that a model does not need are null. */
typedef struct {
    int64_t nodes;
    const int64_t *starts;
    const int32_t *columns;
    const double *coupling;    /* one number for each neighbour, */
    const vec *field_coupling; /* or one row */
    const double *weights;
    const vec *factor;
    const vec *rivalry;        /* row j holds a_ij over i; null where a_ij is one number */
    double strongest_rivalry;
    Rate growth;               /* (r, -l_i), less the leak */
    Rate crowding;             /* (r/K, a_ii) */
    Rate predation;            /* (0, p_i) */
    Rate saturation;           /* (0, p_i T_i); null for type I */
    Rate aggression;           /* (0, beta_i), times a_ij where that is one number */
    Rate free;                 /* 0 where a density is held at zero, else 1; null if none is */
} Model;

/* F at one node, with the parts that bound the Jacobian. */
typedef struct { vec rate[CHUNKS], peaceful[CHUNKS], hostility[CHUNKS], attack[CHUNKS]; } Local;

static const vec ZERO = {0, 0, 0, 0}, PREY = {1, 0, 0, 0}, PACKS = {0, 1, 1, 1};

INLINE vec at(Rate rate, int64_t node, int c) { return rate.rows[node * rate.stride + c]; }
INLINE vec spread(double x) { return (vec){x, x, x, x}; }
INLINE double sum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }

/* b where either is NaN, so that larger(ZERO, x) does not hide a failed step. */
INLINE vec larger(vec a, vec b)
{
#if defined(__AVX__)
    return _mm256_max_pd(a, b);
#else
    mask first = a > b;
    return (vec)(((mask)a & first) | ((mask)b & ~first));
#endif
}

INLINE double top(vec x) { return fmax(fmax(x[0], x[1]), fmax(x[2], x[3])); }

/* The far tails of a pack underflow, and subnormal arithmetic is slow. */
#if defined(__SSE2__)
#define FLUSH_BEGIN unsigned int saved_mode = _mm_getcsr(); _mm_setcsr(saved_mode | 0x8040)
#define FLUSH_END _mm_setcsr(saved_mode)
#else
#define FLUSH_BEGIN
#define FLUSH_END
#endif

/* With cap > 0, a density that its rivals kill at a rate above cap changes more slowly by that
 * ratio. It still settles on the same value, within the step. */
INLINE void evaluate(const Model *m, const vec *restrict y, int64_t i, double cap, Local *out)
{
    vec own[CHUNKS], flux[CHUNKS], packs = ZERO, eaten = ZERO;
    EACH(c) own[c] = y[i * CHUNKS + c], flux[c] = ZERO;
    int64_t end = m->starts[i + 1];
    if (m->coupling)
        for (int64_t e = m->starts[i]; e < end; e++) {
            const vec *other = y + (int64_t)m->columns[e] * CHUNKS;
            EACH(c) flux[c] += m->coupling[e] * (other[c] - own[c]);
        }
    else
        for (int64_t e = m->starts[i]; e < end; e++) {
            const vec *other = y + (int64_t)m->columns[e] * CHUNKS;
            EACH(c) flux[c] += m->field_coupling[e * CHUNKS + c] * (other[c] - own[c]);
        }

    const double *here = (const double *)(y + i * CHUNKS);
    double prey = here[0];
    EACH(c) out->attack[c] = at(m->predation, i, c);
    if (m->saturation.rows)
        EACH(c) out->attack[c] /= 1 + at(m->saturation, i, c) * prey;
    EACH(c) eaten += out->attack[c] * own[c], packs += c ? own[c] : own[c] * PACKS;

    vec rivals[CHUNKS];
    if (m->rivalry) {
        EACH(c) rivals[c] = ZERO;
        for (int j = 1; j < FIELDS; j++)
            EACH(c) rivals[c] += m->rivalry[j * CHUNKS + c] * here[j];
    } else {
        double all = sum(packs);
        EACH(c) rivals[c] = all - own[c];
    }

    double predation = sum(eaten);
    EACH(c) {
        vec growth = at(m->growth, i, c) - at(m->crowding, i, c) * own[c] + out->attack[c] * prey;
        out->peaceful[c] = c ? growth : growth - PREY * predation;
        out->hostility[c] = at(m->aggression, i, c) * rivals[c];
        out->rate[c] = m->factor[c] * flux[c] + (out->peaceful[c] - out->hostility[c]) * own[c];
    }
    if (m->free.rows)
        EACH(c) out->rate[c] *= at(m->free, i, c);
    if (cap > 0)
        EACH(c) out->rate[c] *= cap / larger(spread(cap), out->hostility[c]);
}

/* rate = F(y) and, unless out is null, out = y + step F(y). */
void first_stage(const Model *model, double cap, const vec *restrict y, vec *restrict rate,
                 vec *restrict out, double step)
{
    const Model m = *model;
    FLUSH_BEGIN;
    for (int64_t i = 0; i < m.nodes; i++) {
        Local f;
        evaluate(&m, y, i, cap, &f);
        EACH(c) rate[i * CHUNKS + c] = f.rate[c];
        if (out)
            EACH(c) out[i * CHUNKS + c] = y[i * CHUNKS + c] + step * f.rate[c];
    }
    FLUSH_END;
}

/* out = start + mu (y - start) + nu (older - start) + a F(y) + b start_rate; out may be older.
 *
 * Unless deficit is null, negative results become zero and deficit gets their integrals. */
void stage(const Model *model, double cap, const vec *restrict y, const vec *older,
           const vec *restrict start, const vec *restrict start_rate, vec *out,
           double mu, double nu, double a, double b, vec *restrict deficit)
{
    const Model m = *model;
    vec lacking[CHUNKS];
    EACH(c) lacking[c] = ZERO;
    FLUSH_BEGIN;
    for (int64_t i = 0; i < m.nodes; i++) {
        Local f;
        evaluate(&m, y, i, cap, &f);
        vec next[CHUNKS];
        EACH(c) {
            int64_t k = i * CHUNKS + c;
            vec known = mu * (y[k] - start[k]) + nu * (older[k] - start[k]) + b * start_rate[k];
            next[c] = start[k] + (known + a * f.rate[c]);
        }
        if (deficit)
            EACH(c) {
                vec kept = larger(ZERO, next[c]);
                lacking[c] += m.weights[i] * (kept - next[c]);
                next[c] = kept;
            }
        EACH(c) out[i * CHUNKS + c] = next[c];
    }
    FLUSH_END;
    if (deficit)
        EACH(c) deficit[c] = lacking[c];
}

/* Judge the step from start to y.
 *
 * sums gets five rows of integrals: with each field in units of 1/scale, the squares of the error
 * estimate, of y and of y - start, then y F(y); and last y itself.
 * bounds gets maxima over the nodes: the fastest decay or cycling without rivalry (growth needs
 * no stabilising), the greatest death rate from rivals, and the norm of the coupling between rivals. */
void finish(const Model *model, double cap, const vec *restrict y, const vec *restrict start,
            const vec *restrict start_rate, double step, const vec *restrict scale,
            vec *restrict sums, double *restrict bounds)
{
    const Model m = *model;
    vec total[5][CHUNKS] = {0}, peaceful = ZERO, hostility = ZERO;
    double cycle = 0, feud = 0;
    FLUSH_BEGIN;
    for (int64_t i = 0; i < m.nodes; i++) {
        Local f;
        evaluate(&m, y, i, cap, &f);
        vec hunting = ZERO, fighting = ZERO;
        double weight = m.weights[i];
        EACH(c) {
            int64_t k = i * CHUNKS + c;
            vec size = scale[c] * y[k], change = scale[c] * (y[k] - start[k]);
            vec error = 0.4 * step * scale[c] * (start_rate[k] + f.rate[c]) - 0.8 * change;
            total[0][c] += weight * error * error;
            total[1][c] += weight * size * size;
            total[2][c] += weight * change * change;
            total[3][c] += weight * size * (scale[c] * f.rate[c]);
            total[4][c] += weight * y[k];
            peaceful = larger(peaceful, at(m.crowding, i, c) * y[k] - f.peaceful[c]);
            hostility = larger(hostility, f.hostility[c]);
            hunting += f.attack[c] * f.attack[c] * y[k];
            fighting += at(m.aggression, i, c) * y[k] * f.hostility[c];
        }
        double here = sum(hunting) * y[i * CHUNKS][0], there = sum(fighting);
        cycle = here > cycle ? here : cycle;
        feud = there > feud ? there : feud;
    }
    FLUSH_END;
    for (int row = 0; row < 5; row++)
        EACH(c) sums[row * CHUNKS + c] = total[row][c];
    bounds[0] = top(peaceful) + sqrt(cycle);
    bounds[1] = top(hostility);
    bounds[2] = sqrt(feud * m.strongest_rivalry);
}

/* Multiply each field by its factor. */
void rescale(int64_t nodes, vec *restrict y, const vec *restrict factor)
{
    for (int64_t i = 0; i < nodes; i++)
        EACH(c) y[i * CHUNKS + c] *= factor[c];
}
