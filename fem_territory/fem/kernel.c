/* The right-hand side F = M^-1 R of the lumped P1 equations, fused with the updates of a
 * Runge-Kutta-Chebyshev step.
 *
 * A node's SLOTS densities lie side by side, prey first, padded with zeros to a row of WIDTH.
 * Rates are laid out alike, so one set of vector operations serves the prey and all packs.
 * GROUP vectors of LANES are worked on at a time, as many as the registers hold.
 *
 * If packs have SHARED slots, nodes with the same pack in each slot form a zone. What belongs to
 * a pack, in the rivalry, the scales and the sums, is then listed once for each zone.
 */
#include <math.h>
#include <stdint.h>
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__) && WIDTH % 8 == 0
#define LANES 8
#else
#define LANES 4
#endif
#define CHUNKS (WIDTH / LANES)
#define GROUP (CHUNKS % 4 ? CHUNKS % 3 ? 2 - CHUNKS % 2 : 3 : 4)
#define GROUPS(g) for (int g = CHUNKS - GROUP; g >= 0; g -= GROUP) /* The prey's comes last. */
#define EACH(c) _Pragma("GCC unroll 4") for (int c = 0; c < GROUP; c++)
#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int8_t flags __attribute__((vector_size(LANES), aligned(1)));

/* One row for all nodes (stride 0), or one row for each. One that changes during the step has two
 * more layers, `layer` numbers apart, to be multiplied by the phase and by its square. */
typedef struct { const double *rows; int64_t stride, layer; } Rate;

/* Model and Step are mirrored by kernel.py. Pointers that a model does not need are null. */
typedef struct {
    int64_t nodes;
    const int64_t *starts;
    const int32_t *columns;
    const double *coupling;    /* one number for each neighbour, */
    const double *of_prey;     /* with another for the prey if they are PAIRED; */
    const vec *field_coupling; /* or one row */
    const double *weights;
    const vec *factor;
    const int32_t *zones;
    const flags *free;         /* 0 where a density is held at zero, else -1; null if none is */
    const vec *rivalry;        /* row j holds a_ij over i; null where a_ij is one number */
    double strongest_rivalry;  /* which is then that number */
    double phase;              /* the share of the step that has passed */
    int64_t plain;             /* whether every denominator in the terms is 1 */
    Rate leak;                 /* the rate of loss through leaky edges; null if there are none */
    Rate coefficients[COEFFICIENTS]; /* of the terms; the first OF_PREY have one number a row */
} Model;

/* Stage j < stages writes results[j % 2]. One pass more, number `stages`, judges the step. It
 * leaves F of the result in start_rate, where the next step finds it if rate_is_known.
 *
 * sums gathers seven rows of integrals. With each field in units of 1/scale: the squares of the
 * error estimate, of y and of y - start, then y F(y), and the error estimate itself. Unscaled: y,
 * and what the last stage added by setting negative densities to zero.
 * bounds gathers maxima over the nodes: the fastest decay without rivalry (growth needs no
 * stabilising), the greatest death rate from rivals, the squared norms of the coupling with the
 * prey and between rivals, and the surge: where a field is below `rare` units, its fastest rise by
 * breeding, or the prey's fastest fall to predators. */
typedef struct {
    int64_t stages, rate_is_known;
    double size, cap, rare;
    const double (*scheme)[5];
    const vec *start, *scale;
    vec *start_rate, *results[2], *sums;
    double *bounds;
} Step;

/* The nodes of a pass: from..to of a list (null for all in order). */
typedef struct { int64_t from, to; const int32_t *list; } Span;

/* The terms of the model and their derivatives, for the packs of one vector. */
typedef struct {
    vec prey_growth, prey_growth_by_u;
    vec response, response_by_u, response_by_w, response_by_rivals;
    vec pack_growth, pack_growth_by_u, pack_growth_by_w, pack_growth_by_rivals;
    vec peaceful, hostility; /* pack_growth = peaceful - hostility, which is all that rivals do */
} Terms;

/* What all fields of a node share. The meals add up group by group, and give eaten in the last. */
typedef struct { double prey, eaten; vec packs, meals; } Shared;

/* F on one group of vectors, with the parts that bound the Jacobian. The growth per head is
 * peaceful - hostility, but for the prey that is before any is eaten. */
typedef struct { vec rate[GROUP], peaceful[GROUP], hostility[GROUP], rivals[GROUP]; } Local;

static const vec ZERO = {0}, PREY = {1};
static const mask LANE = {0, 1, 2, 3,
#if LANES == 8
                          4, 5, 6, 7
#endif
};

INLINE int64_t zone(const Model *m, int64_t node) { return SHARED ? m->zones[node] : 0; }
INLINE vec spread(double x) { return x - ZERO; }
INLINE vec at(Rate rate, int64_t i, int c) { return ((const vec *)(rate.rows + i * rate.stride))[c]; }
INLINE double most(double a, double b) { return a > b ? a : b; }
#if LANES == 8
INLINE double top(vec x) { return _mm512_reduce_max_pd(x); }
INLINE mask widened(flags x) { return (mask)_mm512_cvtepi8_epi64(_mm_cvtsi64_si128((int64_t)x)); }
#else
INLINE double top(vec x) { return most(most(x[0], x[1]), most(x[2], x[3])); }
#if defined(__AVX2__)
INLINE mask widened(flags x) { return (mask)_mm256_cvtepi8_epi64(_mm_cvtsi32_si128((int32_t)x)); }
#else
INLINE mask widened(flags x) { return (mask){x[0], x[1], x[2], x[3]}; }
#endif
#endif

/* The sum of all lanes, in each. */
INLINE vec summed(vec x)
{
    _Pragma("GCC unroll 3") for (int half = LANES / 2; half; half /= 2)
        x += __builtin_shuffle(x, LANE ^ half);
    return x;
}
INLINE double sum(vec x) { return summed(x)[0]; }

/* b where either is NaN, so that larger(ZERO, x) does not hide a failed step. */
INLINE vec larger(vec a, vec b)
{
#if LANES == 8
    return _mm512_max_pd(a, b);
#elif defined(__AVX__)
    return _mm256_max_pd(a, b);
#else
    mask first = a > b;
    return (vec)(((mask)a & first) | ((mask)b & ~first));
#endif
}

/* The far tails of a pack underflow, and subnormal arithmetic is slow. */
#if defined(__SSE2__)
#define FLUSH_BEGIN unsigned int saved_mode = _mm_getcsr(); _mm_setcsr(saved_mode | 0x8040)
#define FLUSH_END _mm_setcsr(saved_mode)
#else
#define FLUSH_BEGIN
#define FLUSH_END
#endif

#define NODES(i, span) \
    for (int64_t n = span.from, i; n < span.to && (i = span.list ? span.list[n] : n, 1); n++)

INLINE vec choose(mask one, vec a, vec b) { return (vec)(((mask)a & one) | ((mask)b & ~one)); }
INLINE vec magnitude(vec x) { return larger(x, -x); }

/* 0 in the lanes of the prey and of the padding, whatever the terms made of them. */
INLINE vec of_packs(vec x, int c)
{
    mask field = LANE + LANES * c;
    return c && LANES * (c + 1) <= SLOTS ? x : (vec)((mask)x & ((field > 0) & (field < SLOTS)));
}

INLINE vec coefficient(const Model *m, int k, int64_t i, int c)
{
    Rate rate = m->coefficients[k];
    vec layers[3];
    for (int n = 0; n < (SEASONS && rate.layer ? 3 : 1); n++, rate.rows += rate.layer)
        layers[n] = k < OF_PREY ? spread(rate.rows[i * rate.stride]) : at(rate, i, c);
    return SEASONS && rate.layer ? layers[0] + m->phase * (layers[1] + m->phase * layers[2])
                                 : layers[0];
}

/* Its body is written from fem_territory.model, by kernel.py. */
#define LANEWISE(value) ({ vec each; for (int l = 0; l < LANES; l++) each[l] = value; each; })
INLINE Terms terms(const Model *m, int64_t i, int c, vec u, vec w, vec rivals)
{
    Terms t;
#include "terms.h"
    return t;
}

INLINE const vec *neighbour(const Model *m, const vec *y, int64_t link)
{
    const vec *row = y + (int64_t)m->columns[link] * CHUNKS;
    __asm__("" : "+r"(row)); /* Or gcc works out the address of each vector anew. */
    return row;
}

INLINE vec coupling(const Model *m, int64_t link, int c)
{
    vec all = spread(m->coupling[link]);
    return PAIRED && !c ? choose(LANE == 0, spread(m->of_prey[link]), all) : all;
}

INLINE Shared share(const vec *restrict y, int64_t i)
{
    const vec *own = y + i * CHUNKS;
    vec packs[GROUP];
    EACH(c) packs[c] = c ? own[c] : own[c] * (1 - PREY);
    for (int g = GROUP; g < CHUNKS; g += GROUP)
        EACH(c) packs[c] += own[g + c];
    EACH(c) if (c) packs[0] += packs[c];
    return (Shared){own[0][0], 0, summed(packs[0]), ZERO};
}

/* With cap > 0, a density that its rivals kill at a rate above cap changes more slowly by that
 * ratio. It still settles on the same value, within the step. */
INLINE Local evaluate(const Model *m, const vec *restrict y, int64_t i, int g, Shared *all,
                      double cap)
{
    Local f;
    vec own[GROUP], flux[GROUP];
    EACH(c) own[c] = y[i * CHUNKS + g + c], flux[c] = ZERO;
    int64_t e = m->starts[i], end = m->starts[i + 1];
    if (m->coupling) {
        if (end - e >= 6) { /* As most nodes in a plane have. */
            _Pragma("GCC unroll 6") for (int n = 0; n < 6; n++) {
                const vec *other = neighbour(m, y, e + n) + g;
                EACH(c) flux[c] -= coupling(m, e + n, g + c) * (own[c] - other[c]);
            }
            e += 6;
        }
        for (; __builtin_expect(e < end, 0); e++) {
            const vec *other = neighbour(m, y, e) + g;
            EACH(c) flux[c] -= coupling(m, e, g + c) * (own[c] - other[c]);
        }
    } else
        for (; e < end; e++) {
            const vec *other = neighbour(m, y, e) + g;
            EACH(c) flux[c] -= m->field_coupling[e * CHUNKS + g + c] * (own[c] - other[c]);
        }

    if (m->rivalry) {
        const double *here = (const double *)(y + i * CHUNKS);
        const vec *rivalry = m->rivalry + zone(m, i) * SLOTS * CHUNKS;
        EACH(c) f.rivals[c] = ZERO;
        for (int j = 1; j < SLOTS; j++)
            EACH(c) f.rivals[c] += rivalry[j * CHUNKS + g + c] * here[j];
    } else
        EACH(c) f.rivals[c] = m->strongest_rivalry * (all->packs - own[c]);

    EACH(c) {
        Terms t = terms(m, i, g + c, spread(all->prey), own[c], f.rivals[c]);
        /* The padding is an absent pack, for which only a floored term may have no value. */
        if (FLOORED || !(g + c)) {
            t.response = of_packs(t.response, g + c), t.hostility = of_packs(t.hostility, g + c);
            t.peaceful = FLOORED ? of_packs(t.peaceful, g + c) : t.peaceful;
        }
        if (!(g + c))
            t.peaceful = choose(LANE == 0, t.prey_growth, t.peaceful);
        f.peaceful[c] = m->leak.rows ? t.peaceful - at(m->leak, i, g + c) : t.peaceful;
        f.hostility[c] = t.hostility;
        f.rate[c] = m->factor[g + c] * flux[c] + (f.peaceful[c] - f.hostility[c]) * own[c];
        all->meals += t.response * own[c];
    }
    if (!g) {
        vec eaten = summed(all->meals);
        all->eaten = eaten[0], f.rate[0] -= PREY * eaten;
    }
    if (SHARED || m->free)
        EACH(c) f.rate[c] = (vec)((mask)f.rate[c] & widened(m->free[i * CHUNKS + g + c]));
    if (__builtin_expect(cap > 0, 0))
        EACH(c) f.rate[c] *= cap / larger(spread(cap), f.hostility[c]);
    return f;
}

/* rate = F(y) and, unless out is null, out = y + a F(y). */
INLINE void first_stage(const Model m, Span span, double cap, const vec *restrict y,
                        vec *restrict rate, vec *restrict out, double a)
{
    NODES(i, span) {
        Shared all = share(y, i);
        GROUPS(g) {
            Local f = evaluate(&m, y, i, g, &all, cap);
            int64_t k = i * CHUNKS + g;
            EACH(c) rate[k + c] = f.rate[c];
            if (out)
                EACH(c) out[k + c] = y[k + c] + a * f.rate[c];
        }
    }
}

/* out = start + mu (y - start) + nu (older - start) + a F(y) + b F(start). */
INLINE void later_stage(const Model m, Span span, const Step *step, int64_t j, vec *deficit)
{
    const vec *restrict y = step->results[(j - 1) % 2], *restrict start = step->start;
    const vec *restrict start_rate = step->start_rate;
    vec *out = step->results[j % 2];
    const vec *older = j > 1 ? out : start;
    double mu = step->scheme[j][0], nu = step->scheme[j][1], cap = step->cap;
    double a = step->size * step->scheme[j][2], b = step->size * step->scheme[j][3];
    NODES(i, span) {
        Shared all = share(y, i);
        GROUPS(g) {
            Local f = evaluate(&m, y, i, g, &all, cap);
            vec next[GROUP];
            EACH(c) {
                int64_t k = i * CHUNKS + g + c;
                vec known = mu * (y[k] - start[k]) + nu * (older[k] - start[k]) + b * start_rate[k];
                next[c] = start[k] + (known + a * f.rate[c]);
            }
            if (deficit)
                EACH(c) {
                    vec kept = larger(ZERO, next[c]);
                    deficit[7 * CHUNKS * zone(&m, i) + g + c] += m.weights[i] * (kept - next[c]);
                    next[c] = kept;
                }
            EACH(c) out[i * CHUNKS + g + c] = next[c];
        }
    }
}

INLINE void judge(const Model m, Span span, const Step *step)
{
    const vec *restrict start = step->start;
    vec *restrict start_rate = step->start_rate;
    const vec *restrict y = step->stages ? step->results[(step->stages - 1) % 2] : start;
    vec of_all[6][CHUNKS] = {0}, peaceful = ZERO, hostility = ZERO;
    double cycle = 0, feud = 0, cap = step->cap, slope = 0.4 * step->size, surge = 0;
    NODES(i, span) {
        Shared all = share(y, i);
        const vec *restrict scale = step->scale + CHUNKS * zone(&m, i);
        vec(*restrict total)[CHUNKS] = SHARED ? (void *)(step->sums + 7 * CHUNKS * zone(&m, i))
                                              : of_all;
        vec hunting = ZERO, fighting = ZERO, grazing = ZERO, meddling = ZERO, feeding = ZERO;
        double weight = m.weights[i], prey_growth, crowding, loss;
        GROUPS(g) {
            Local f = evaluate(&m, y, i, g, &all, cap);
            vec births[GROUP], breeding = ZERO;
            EACH(c) {
                int64_t k = i * CHUNKS + g + c;
                vec unit = scale[g + c], size = unit * y[k], change = unit * (y[k] - start[k]);
                vec error = slope * unit * (start_rate[k] + f.rate[c]) - 0.8 * change;
                start_rate[k] = f.rate[c];
                total[0][g + c] += weight * error * error;
                total[1][g + c] += weight * size * size;
                total[2][g + c] += weight * change * change;
                total[3][g + c] += weight * size * (unit * f.rate[c]);
                total[4][g + c] += weight * error;
                total[5][g + c] += weight * y[k];

                Terms t = terms(&m, i, g + c, spread(all.prey), y[k], f.rivals[c]);
                vec fed = magnitude(y[k] * t.pack_growth_by_u), harm = t.pack_growth_by_rivals;
                vec felt = of_packs(magnitude(harm) * f.rivals[c], g + c);
                vec decay = -f.peaceful[c] - y[k] * t.pack_growth_by_w;
                peaceful = larger(peaceful, of_packs(decay, g + c));
                hostility = larger(hostility, larger(felt, of_packs(f.hostility[c], g + c)));
                grazing += of_packs(y[k] * t.response_by_u, g + c);
                hunting += of_packs(fed * magnitude(t.response + y[k] * t.response_by_w), g + c);
                fighting += of_packs(magnitude(harm) * y[k], g + c) * felt;
                if (RIVALS_MEDDLE) {
                    meddling += of_packs(magnitude(y[k] * t.response_by_rivals), g + c);
                    feeding += of_packs(fed, g + c);
                }
                vec growth = f.peaceful[c] - f.hostility[c];
                if (!(g + c)) {
                    prey_growth = growth[0], crowding = -all.prey * t.prey_growth_by_u[0];
                    if (all.prey * unit[0] < step->rare && all.prey > 0)
                        growth -= PREY * (all.eaten / all.prey);
                    loss = -growth[0] - crowding;
                }
                mask rising = (size < spread(step->rare)) & (change > ZERO);
                births[c] = (vec)((mask)growth & rising);
                breeding = larger(breeding, births[c]);
            }
            if (!g && y[i * CHUNKS][0] * scale[0][0] < step->rare) {
                double now = y[i * CHUNKS][0], before = start[i * CHUNKS][0];
                if (now < before)
                    surge = most(surge, fmin(loss, (1 - now / before) / step->size));
            }
            if (top(breeding) > surge)
                EACH(c) for (int lane = 0; lane < LANES; lane++)
                    if (births[c][lane] > surge) {
                        int64_t k = i * CHUNKS + g + c;
                        double rise = (1 - start[k][lane] / y[k][lane]) / step->size;
                        surge = most(surge, rise < births[c][lane] ? rise : births[c][lane]);
                    }
        }
        peaceful = larger(peaceful, spread(crowding - prey_growth + sum(grazing)));
        double here = sum(hunting);
        if (RIVALS_MEDDLE)
            here += m.strongest_rivalry * sum(meddling) * sum(feeding);
        double there = sum(fighting);
        cycle = here > cycle ? here : cycle;
        feud = there > feud ? there : feud;
    }
    for (int row = 0; row < 6; row++)
        for (int c = 0; c < CHUNKS; c++)
            step->sums[row * CHUNKS + c] += of_all[row][c];
    double found[] = {top(peaceful), top(hostility), cycle, feud * m.strongest_rivalry, surge};
    for (int k = 0; k < 5; k++)
        step->bounds[k] = fmax(step->bounds[k], found[k]);
}

INLINE void any_pass(const Model m, Span span, const Step *s, int64_t j)
{
    if (j == s->stages)
        judge(m, span, s);
    else if (j == 0 && s->rate_is_known) {
        double a = s->size * s->scheme[0][2];
        NODES(i, span)
            for (int64_t k = i * CHUNKS; k < (i + 1) * CHUNKS; k++)
                s->results[0][k] = s->start[k] + a * s->start_rate[k];
    } else if (j == 0)
        first_stage(m, span, s->cap, s->start, s->start_rate, s->results[0],
                    s->size * s->scheme[0][2]);
    else if (j + 1 < s->stages)
        later_stage(m, span, s, j, 0);
    else {
        vec deficit[CHUNKS] = {0};
        later_stage(m, span, s, j, SHARED ? s->sums + 6 * CHUNKS : deficit);
        for (int c = 0; c < CHUNKS; c++)
            s->sums[6 * CHUNKS + c] += deficit[c];
    }
}

/* Packs with uniform rates get code of their own, in which those can stay in registers. */
static void pass(const Model *model, Span span, const Step *s, int64_t j)
{
    Model m = *model;
    int64_t varying = 0;
    if (SEASONS)
        m.phase = j < s->stages ? s->scheme[j][4] : j > 0;
    for (int k = OF_PREY; k < COEFFICIENTS; k++)
        varying |= m.coefficients[k].stride;
    if (varying || !m.coupling || m.rivalry || m.leak.rows || (m.free && !SHARED) || span.list) {
        any_pass(m, span, s, j);
        return;
    }
    vec rows[COEFFICIENTS][CHUNKS], factor[CHUNKS];
    _Pragma("GCC unroll 64") for (int k = OF_PREY; k < COEFFICIENTS; k++) {
        for (int c = 0; c < CHUNKS; c++)
            rows[k][c] = coefficient(&m, k, 0, c);
        m.coefficients[k] = (Rate){(double *)rows[k], 0, 0};
    }
    for (int c = 0; c < CHUNKS; c++)
        factor[c] = m.factor[c];
    m.factor = factor;
    if (MAY_BE_PLAIN && m.plain && m.strongest_rivalry == 1)
        m.strongest_rivalry = 1, any_pass(m, span, s, j);
    else
        m.plain = 0, any_pass(m, span, s, j);
}

/* Passes first..first+count-1 in one sweep over memory, each a block behind the one before.
 * No two neighbours may be more than a block apart. The k-th pass leaves out the nodes within
 * k links of a ghost, whose new value has yet to arrive. */
void sweep(const Model *m, const Step *step, int64_t first, int64_t count, int64_t block,
           const uint8_t *depth)
{
    FLUSH_BEGIN;
    for (int64_t front = 0; front < m->nodes + (count - 1) * block; front += block)
        for (int64_t k = 0, from = front; k < count && from >= 0; k++, from -= block)
            if (from < m->nodes) {
                int64_t to = from + block < m->nodes ? from + block : m->nodes;
                for (int64_t begin = from, end; begin < to; begin = end + 1) {
                    for (end = k && depth ? begin : to; end < to && depth[end] > k;)
                        end++;
                    if (end > begin)
                        pass(m, (Span){begin, end, 0}, step, first + k);
                }
            }
    FLUSH_END;
}

/* Pass j on listed nodes. */
void catch_up(const Model *m, const Step *step, int64_t j, const int32_t *list, int64_t count)
{
    FLUSH_BEGIN;
    pass(m, (Span){0, count, list}, step, j);
    FLUSH_END;
}

void rate_of_change(const Model *m, const vec *y, vec *rate)
{
    FLUSH_BEGIN;
    first_stage(*m, (Span){0, m->nodes, 0}, 0, y, rate, 0, 0);
    FLUSH_END;
}

/* Multiply each field by its factor, which is laid out like the scales. */
void rescale(const Model *m, vec *restrict y, const vec *restrict factor)
{
    for (int64_t i = 0; i < m->nodes; i++)
        for (int c = 0; c < CHUNKS; c++)
            y[i * CHUNKS + c] *= factor[CHUNKS * zone(m, i) + c];
}
