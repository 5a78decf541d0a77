/* What each part of the module remembers. It is public only so that a drive can be a static variable. */
#ifndef IPMSM_STATE_H
#define IPMSM_STATE_H

#include <stdbool.h>
#include <stdint.h>

/* The estimator's memory, a power of two. It has to hold two periods of the carrier and three samples. */
#define IPMSM_HISTORY 1024u

typedef struct {
    float re, im;
} ipmsm_vector;

typedef struct {
    uint32_t phase, step; /* a turn is 2^32, so that the phase gathers no rounding */
    float radians;
    ipmsm_vector phasor;
    float volts, hz;
    int32_t waveform;
} ipmsm_carrier;

typedef struct {
    int32_t source;
    float step_s, pace; /* the pace multiplies the bandwidths with which an estimate is followed */
    float theta, speed; /* of the frame that the loop uses */
    float encoder_theta, encoder_speed;
    float handover; /* from the encoder's angle to the frame's */
    float observed_theta, observed_speed, angle_gap, speed_gap;
} ipmsm_frame;

typedef struct {
    float bandwidth, notch_rate;
    ipmsm_vector reference, reference_flux;
    ipmsm_vector integral, ripple_sine, ripple_cosine, feedback;
} ipmsm_loop;

typedef struct {
    ipmsm_vector current, flux, carrier;
    ipmsm_vector applied, needed; /* the voltage less the back-EMF, and that which the measured current would take */
} ipmsm_monitored;

typedef struct {
    uint32_t head, seen, silent;
    float phase_sum, near_zero;
    ipmsm_monitored last;
    ipmsm_vector unseen, excess; /* the current that the voltage drives beyond the measured one; its unexplained part */
    ipmsm_vector applied_hf[2], needed_hf[2], commands[8];
} ipmsm_monitor;

typedef struct {
    uint32_t delay, window, head, seen, fresh_count;
    float delay_fraction, window_fraction, per_window, per_gain;
    ipmsm_vector total, fresh_total;
    ipmsm_vector history[IPMSM_HISTORY];
} ipmsm_bandpass;

typedef struct {
    float theta, speed;
    bool valid;

    bool fits; /* whether the history holds this carrier */
    float step_s, carrier_rad_s, rate_alpha, rate_beta, gamma_alpha, gamma_beta;
    float centre, radius, weakest2, strongest2, smoothing, pll_damping;
    float lead, integral, rotor;
    ipmsm_vector lag, y, mean_current;
    ipmsm_vector held_current, held_rotor, held_y, expected; /* of a Gauss-Newton step that is half done */
    bool half_done;
    uint32_t settle, settled, guided;
    ipmsm_bandpass filter;
} ipmsm_gradient;

#endif
