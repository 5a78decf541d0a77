/* The test drive of an ipmsm-bench rig: C99, single precision, no allocation and no library.
 *
 * Call ipmsm_init once, then ipmsm_step in every control interrupt, whatever the controller's state.
 * Units are SI, space vectors are peak-valued, and angles are electrical. It has not run on hardware.
 */
#ifndef IPMSM_DRIVE_H
#define IPMSM_DRIVE_H

#include "ipmsm_state.h"

#define IPMSM_CONTRACT_VERSION 3u

typedef enum {
    IPMSM_IDLE,    /* Clears a fault. */
    IPMSM_ARMED,   /* The gates may be released, so the watchdog and the trips apply. The output is neutral. */
    IPMSM_CONTROL, /* The only state in which the gates switch. */
    IPMSM_ERROR    /* Keeps a fault. */
} ipmsm_mode;

enum { IPMSM_ALPHA_SINE, IPMSM_ROTATING, IPMSM_D_SINE, IPMSM_D_SQUARE, IPMSM_NO_INJECTION, IPMSM_WAVEFORMS };
enum { IPMSM_FROM_ENCODER, IPMSM_FROM_ESTIMATE, IPMSM_FIXED_ANGLE, IPMSM_ANGLE_SOURCES };
/* Further codes of `angle_source`. The frame stays as it is, and each acts once, as it arrives. The first does nothing,
 * the second undoes all corrections, and each later one sets a field of the configuration to `fixed_angle`. */
enum { IPMSM_KEEP_SOURCE = 30, IPMSM_AS_FLASHED, IPMSM_FIRST_CORRECTION, IPMSM_CORRECTIONS = 26 };

typedef enum {
    IPMSM_NO_FAULT,
    IPMSM_OVER_CURRENT,
    IPMSM_OVER_VOLTAGE,
    IPMSM_NO_HEARTBEAT,
    IPMSM_GATE_DRIVER,
    IPMSM_NO_ESTIMATE,
    IPMSM_BAD_MEASUREMENT,
    IPMSM_BAD_SET_POINT,
    IPMSM_CURRENT_SUM,
    IPMSM_CURRENT_MISMATCH,
    IPMSM_UNDER_VOLTAGE,
    IPMSM_LOST_LOCK,
    IPMSM_NO_INDEX
} ipmsm_fault;

/* ipmsm-bench firmware writes one for a rig, in ipmsm_config.h. */
typedef struct ipmsm_config {
    float sample_rate_hz;
    float delay_samples; /* from sampling the currents until the new duty cycles take effect */
    float current_bandwidth_rad_s;
    float trip_current_a, trip_voltage_v;

    /* The angle is 2 pi * pole_pairs * turns_per_count * (counts - offset_counts) - offset_rad. */
    float pole_pairs, turns_per_count, offset_counts, offset_rad;

    float resistance_ohm, l_d_h, l_q_h, pm_flux_wb;
    /* A saturating motor's flux on an even grid, i_d along the rows, with a border of one point; or null. */
    const ipmsm_vector *flux;
    int32_t flux_rows, flux_columns;
    float first_i_d_a, first_i_q_a, cells_per_i_d, cells_per_i_q;

    /* The gradient estimator's corrections: the carrier's lag, and the paper's l1 to l3. */
    float lag_rad, lag_rad_per_hz, l1, l2_per_h, l3;
    /* Each axis has one of a share of the carrier's angular frequency, a bandwidth and the paper's gamma. */
    float alpha_bandwidth_ratio, alpha_bandwidth_rad_s, alpha_gamma;
    float beta_bandwidth_ratio, beta_bandwidth_rad_s, beta_gamma;
    float pll_kp, pll_ki;

    uint32_t rig_hash, calibration_hash; /* 20 bits each; the second is 0 without a calibration */

    /* Each of these may be left at 0. */
    float trip_under_voltage_v;
    float lock_error_rad; /* between the estimate in control and the encoder */
    float drop_share;     /* the inverter's voltage error at most, as a share of the bus voltage */
    float least_inductance_h; /* incremental, in the deepest saturation */
    /* With x the three readings less their offsets, the phase currents are x plus this matrix, row by row, times x. */
    float sensor_offsets_a[3], sensor_mix[9];
    float swap_phases; /* 1 exchanges the duty cycles of b and c */
} ipmsm_config;

/* The newest value of each, as the PC sent it. While armed or in control, one out of range is a fault. */
typedef struct {
    float i_d, i_q;     /* each within trip_current_a */
    float injection_v;  /* from 0 to trip_voltage_v / sqrt(3) */
    float injection_hz; /* from 1 to a quarter of the sample rate, or half for the square wave */
    float heartbeat;    /* must change at least every watchdog_s */
    float watchdog_s;   /* up to 3 */
    float waveform;     /* IPMSM_ALPHA_SINE and so on */
    float angle_source; /* IPMSM_FROM_ENCODER and so on */
    float fixed_angle;  /* within a turn of 0 */
} ipmsm_set_points;

/* All from the same instant. */
typedef struct {
    float i_a, i_b, i_c; /* into the motor */
    float u_dc;
    float encoder_counts; /* must wrap by whole turns, best after each: 8192 electrical turns are a fault */
    bool gate_driver_fault;
} ipmsm_measurements;

/* What the PC needs of every sample. All are floats, so that one kind of channel carries them. */
typedef struct {
    float i_a, i_b, i_c, u_alpha, u_beta, u_dc, encoder_counts;
    float carrier_phase, injection_v, injection_hz, theta_control;
    float heartbeat_echo, fault_code;
    float lifecheck, life_thousands; /* the sample's number, modulo 1000 and divided by 1000 */
    float identity;                  /* in turn the contract's version and both hashes, each plus a tag */
} ipmsm_signals;

typedef struct {
    /* Results of ipmsm_step. Unless `switching`, the duty cycles are all 0.5 and every switch should be off. */
    float duty[3]; /* of the upper switches, from 0 to 1 */
    bool switching;
    ipmsm_fault fault;
    ipmsm_signals signals;

    /* The module's own. */
    const ipmsm_config *config, *flashed;
    ipmsm_config corrected;
    float phase_currents[3];
    int32_t last_code;
    ipmsm_monitor monitor;
    ipmsm_carrier carrier;
    ipmsm_frame frame;
    ipmsm_loop loop;
    ipmsm_gradient gradient;
    uint32_t unfed_samples, blind_samples, life, thousands, identity_word;
    bool estimating, encoder_was_read, awaits_index;
} ipmsm_drive;

/* `config` must outlive the drive. */
void ipmsm_init(ipmsm_drive *drive, const ipmsm_config *config);

/* With an incremental encoder, call this before every ipmsm_step. Until its index has passed, the counts say nothing of
 * the rotor's angle: the drive then refuses to control, and tells the PC, which turns the shaft with the load motor. */
void ipmsm_index_found(ipmsm_drive *drive, bool found);

void ipmsm_step(ipmsm_drive *drive, ipmsm_mode mode, const ipmsm_set_points *wanted,
                const ipmsm_measurements *measured);

#endif
