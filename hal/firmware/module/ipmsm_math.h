/* Space vectors, and the few functions that would otherwise need a library. Each takes a bounded time. */
#ifndef IPMSM_MATH_H
#define IPMSM_MATH_H

#include "ipmsm_state.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Build this module without -ffast-math and -ffinite-math-only: they remove its checks for NaN."
#endif

#define PI 3.14159265f
#define TURN 6.28318531f
#define HALF_ROOT_3 0.866025404f
#define PER_ROOT_3 0.577350269f
/* No sensor reads this much, and below it nothing overflows. */
#define HUGE_READING 1e9f

#ifdef __GNUC__
static inline float magnitude(float x) { return __builtin_fabsf(x); } /* one instruction, and no call */
#else
static inline float magnitude(float x) { return x < 0.0f ? -x : x; }
#endif

static inline float lesser(float a, float b) { return a < b ? a : b; }
static inline float greater(float a, float b) { return a > b ? a : b; }

/* False for NaN. */
static inline bool within(float x, float lowest, float highest) { return x >= lowest && x <= highest; }

/* NaN gives `lowest`. */
static inline float clamped(float x, float lowest, float highest) { return lesser(greater(x, lowest), highest); }

/* Whether it is a whole number from 0 to `codes` - 1. */
static inline bool is_code(float value, int32_t codes)
{
    return within(value, 0.0f, (float)(codes - 1)) && !((float)(int32_t)value < value);
}

static inline int32_t nearest(float x) { return (int32_t)(x + (x < 0.0f ? -0.5f : 0.5f)); }

/* Into half a period either side of 0. */
static inline float wrapped(float angle, float period)
{
    return angle - period * (float)nearest(angle * (1.0f / period));
}

static inline ipmsm_vector vector(float re, float im)
{
    const ipmsm_vector v = {re, im};
    return v;
}

static inline ipmsm_vector plus(ipmsm_vector a, ipmsm_vector b) { return vector(a.re + b.re, a.im + b.im); }
static inline ipmsm_vector minus(ipmsm_vector a, ipmsm_vector b) { return vector(a.re - b.re, a.im - b.im); }
static inline ipmsm_vector scaled(float k, ipmsm_vector a) { return vector(k * a.re, k * a.im); }
static inline float dot(ipmsm_vector a, ipmsm_vector b) { return a.re * b.re + a.im * b.im; }
static inline float norm2(ipmsm_vector a) { return dot(a, a); }

/* a + k b */
static inline ipmsm_vector moved(ipmsm_vector a, float k, ipmsm_vector b) { return plus(a, scaled(k, b)); }

/* a b */
static inline ipmsm_vector turned(ipmsm_vector a, ipmsm_vector b)
{
    return vector(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

/* a conj(b) */
static inline ipmsm_vector turned_back(ipmsm_vector a, ipmsm_vector b)
{
    return vector(a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im);
}

/* e^(j angle), by Taylor series about the nearest quarter turn. */
static inline ipmsm_vector unit(float angle)
{
    const int32_t quarters = nearest(angle * (2.0f / PI));
    /* A quarter turn in two parts, of which the first times a small whole number is exact. */
    const float x = angle - (float)quarters * 1.5703125f - (float)quarters * 4.83826795e-4f, s = x * x;
    const float sine = x + x * s * (-1.0f / 6 + s * (1.0f / 120 + s * (-1.0f / 5040 + s * (1.0f / 362880))));
    const float cosine = 1.0f + s * (-0.5f + s * (1.0f / 24 + s * (-1.0f / 720 + s * (1.0f / 40320))));
    const ipmsm_vector v = ((uint32_t)quarters & 1u) ? vector(-sine, cosine) : vector(cosine, sine);
    return ((uint32_t)quarters & 2u) ? vector(-v.re, -v.im) : v;
}

/* atan2, by Taylor series about the nearest eighth of a turn. The angle of zero is 0. */
static inline float angle_of(ipmsm_vector v)
{
    const float across = magnitude(v.re), up = magnitude(v.im);
    const float small = lesser(across, up), large = greater(greater(across, up), 1e-30f);
    const bool diagonal = small > 0.414213562f * large;
    const float t = diagonal ? (small - large) / (small + large) : small / large, s = t * t;
    const float tail = 1.0f / 9 + s * (-1.0f / 11 + s * (1.0f / 13 + s * (-1.0f / 15)));
    float angle = t + t * s * (-1.0f / 3 + s * (1.0f / 5 + s * (-1.0f / 7 + s * tail)));
    if (diagonal) angle += PI / 4;
    if (up > across) angle = PI / 2 - angle;
    if (v.re < 0.0f) angle = PI - angle;
    return v.im < 0.0f ? -angle : angle;
}

/* 1 / sqrt(x) for x > 0. Halving the exponent gives a first guess within 9 %, for Newton's method. */
static inline float per_root(float x)
{
    union {
        float value;
        uint32_t bits;
    } guess;
    guess.value = x;
    guess.bits = 0x5F400000u - (guess.bits >> 1);
    float y = guess.value;
    for (int k = 0; k < 4; k++) y *= 1.5f - 0.5f * x * y * y;
    return y;
}

static inline float size_of(ipmsm_vector v) { return norm2(v) * per_root(norm2(v) + 1e-30f); }

#endif
