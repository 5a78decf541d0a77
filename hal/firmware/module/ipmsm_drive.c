/* One control interrupt: check everything, then control, estimate and report. */
#include "ipmsm_parts.h"

#define MAX_WATCHDOG_S 3.0f
/* How long the drive waits for the estimator's first valid angle, and how long it then goes on without one. */
#define HANDOVER_LIMIT_S 2.0f
#define BLIND_LIMIT_S 0.015f
/* Electrical turns. Up to here a float holds the angle to about 0.005 rad. */
#define MAX_TURNS 8192.0f
#define IDENTITY_BASE 0x100000u
#define FIRST_TAG 13u

void ipmsm_init(ipmsm_drive *drive, const ipmsm_config *config)
{
    /* Through a volatile pointer, lest the compiler call memset. */
    volatile unsigned char *bytes = (volatile unsigned char *)drive;
    for (uint32_t k = 0u; k < sizeof *drive; k++) bytes[k] = 0u;
    drive->config = drive->flashed = config;
    drive->duty[0] = drive->duty[1] = drive->duty[2] = 0.5f;
    drive->unfed_samples = UINT32_MAX;
    drive->loop.reference_flux = ipmsm_flux(config, drive->loop.reference);
    ipmsm_tune(drive, IPMSM_ALPHA_SINE, 0.1f * config->sample_rate_hz);
}

void ipmsm_index_found(ipmsm_drive *drive, bool found)
{
    /* The counts jump at the index, which is no movement. */
    if (drive->awaits_index) drive->encoder_was_read = false;
    drive->awaits_index = !found;
}

static bool in_range(const ipmsm_set_points *w, const ipmsm_config *c)
{
    const bool source = is_code(w->angle_source, IPMSM_ANGLE_SOURCES) && magnitude(w->fixed_angle) <= TURN;
    if (!source && !ipmsm_correction_in_range(w->angle_source, w->fixed_angle)) return false;
    if (!is_code(w->waveform, IPMSM_WAVEFORMS)) return false;
    const int32_t waveform = (int32_t)w->waveform;
    const float fastest = (waveform == IPMSM_D_SQUARE ? 0.500001f : 0.250001f) * c->sample_rate_hz;
    const bool injects = waveform != IPMSM_NO_INJECTION && w->injection_v > 0.0f;
    return magnitude(w->i_d) <= c->trip_current_a && magnitude(w->i_q) <= c->trip_current_a &&
           within(w->injection_v, 0.0f, PER_ROOT_3 * c->trip_voltage_v) &&
           within(w->injection_hz, injects ? 1.0f : 0.0f, injects ? fastest : HUGE_READING);
}

static bool differ(float a, float b) { return a < b || a > b; }

/* The estimator starts afresh when it is next wanted, and the encoder is in charge until then. */
static void drop_estimate(ipmsm_drive *drive)
{
    drive->estimating = drive->gradient.valid = false;
    if (drive->frame.source == IPMSM_FROM_ESTIMATE) drive->frame.source = IPMSM_FROM_ENCODER;
}

static void take_angle_source(ipmsm_drive *drive, const ipmsm_set_points *wanted, bool controlling)
{
    ipmsm_frame *frame = &drive->frame;
    const int32_t source = (int32_t)wanted->angle_source;
    if (source >= IPMSM_KEEP_SOURCE) return;
    if (source == IPMSM_FROM_ESTIMATE && controlling) {
        /* The present source stays in charge until the first valid angle. */
        if (!drive->estimating) {
            ipmsm_gradient_start(&drive->gradient, drive->config, &drive->carrier);
            drive->blind_samples = 0u;
            drive->estimating = true;
        }
        return;
    }
    drop_estimate(drive);
    if (source != IPMSM_FIXED_ANGLE) {
        frame->source = IPMSM_FROM_ENCODER;
    } else if (frame->source != IPMSM_FIXED_ANGLE || differ(frame->observed_theta, wanted->fixed_angle)) {
        /* The integrator's voltage stays where it is in the stator. */
        drive->loop.integral = turned(drive->loop.integral, unit(frame->theta - wanted->fixed_angle));
        frame->observed_theta = wanted->fixed_angle;
        frame->source = IPMSM_FIXED_ANGLE;
    }
}

static void take_set_points(ipmsm_drive *drive, const ipmsm_set_points *wanted, bool controlling)
{
    ipmsm_loop *loop = &drive->loop;
    const int32_t waveform = (int32_t)wanted->waveform;
    const float hz = wanted->injection_hz >= 1.0f ? wanted->injection_hz : drive->carrier.hz;
    if (waveform != drive->carrier.waveform || differ(hz, drive->carrier.hz)) {
        ipmsm_tune(drive, waveform, hz);
        drop_estimate(drive);
    }
    drive->carrier.volts = wanted->injection_v;
    if (differ(wanted->i_d, loop->reference.re) || differ(wanted->i_q, loop->reference.im)) {
        loop->reference = vector(wanted->i_d, wanted->i_q);
        loop->reference_flux = ipmsm_flux(drive->config, loop->reference);
    }
    take_angle_source(drive, wanted, controlling);
}

/* Returns false while a correction stands that its field cannot take. */
static bool take_correction(ipmsm_drive *drive, const ipmsm_set_points *wanted)
{
    const int32_t code = (int32_t)wanted->angle_source;
    const bool arrived = code >= IPMSM_KEEP_SOURCE && code != drive->last_code;
    if (arrived && !ipmsm_correct(drive, code, wanted->fixed_angle)) return false;
    drive->last_code = code;
    return true;
}

static void hear_heartbeat(ipmsm_drive *drive, float heartbeat)
{
    if (differ(heartbeat, drive->signals.heartbeat_echo)) {
        drive->signals.heartbeat_echo = heartbeat;
        drive->unfed_samples = 0u;
    } else if (drive->unfed_samples < UINT32_MAX) {
        drive->unfed_samples++;
    }
}

/* Returns the current vector. */
static ipmsm_vector read_currents(ipmsm_drive *drive, const ipmsm_measurements *m)
{
    const float *offset = drive->config->sensor_offsets_a, *mix = drive->config->sensor_mix;
    const float x[3] = {m->i_a - offset[0], m->i_b - offset[1], m->i_c - offset[2]};
    float *i = drive->phase_currents;
    /* One reading that is no number must not spoil the other two. */
    const bool numbers = magnitude(x[0]) + magnitude(x[1]) + magnitude(x[2]) < HUGE_READING;
    for (int k = 0; k < 3; k++, mix += 3) i[k] = numbers ? x[k] + mix[0] * x[0] + mix[1] * x[1] + mix[2] * x[2] : x[k];
    return vector((2.0f * i[0] - i[1] - i[2]) * (1.0f / 3), (i[1] - i[2]) * PER_ROOT_3);
}

/* The current vector misses what the three phases have in common, such as a fault to earth. */
static ipmsm_fault measured_fault(const ipmsm_drive *drive, float u_dc, ipmsm_vector current)
{
    const float *i = drive->phase_currents, most = drive->config->trip_current_a;
    const float i_a = magnitude(i[0]), i_b = magnitude(i[1]), i_c = magnitude(i[2]);
    if (!(i_a + i_b + i_c + magnitude(u_dc) < HUGE_READING)) return IPMSM_BAD_MEASUREMENT;
    if (u_dc > drive->config->trip_voltage_v) return IPMSM_OVER_VOLTAGE;
    if (norm2(current) <= most * most && i_a <= most && i_b <= most && i_c <= most) return IPMSM_NO_FAULT;
    /* Reversed sensors show an over-current that opposes the one which the voltage drives. */
    const ipmsm_vector driven = plus(drive->monitor.last.current, drive->monitor.unseen);
    const bool reversed = drive->monitor.seen && dot(driven, drive->monitor.last.current) < -0.25f * most * most;
    return reversed ? IPMSM_CURRENT_MISMATCH : IPMSM_OVER_CURRENT;
}

/* What is no fault while the gates are off. */
static ipmsm_fault control_fault(const ipmsm_drive *drive, float u_dc)
{
    const ipmsm_config *c = drive->config;
    if (drive->awaits_index) return IPMSM_NO_INDEX;
    if (c->trip_under_voltage_v > 0.0f && u_dc < c->trip_under_voltage_v) return IPMSM_UNDER_VOLTAGE;
    const bool guarded = drive->frame.source == IPMSM_FROM_ESTIMATE && c->lock_error_rad > 0.0f;
    return guarded && magnitude(drive->frame.handover) > c->lock_error_rad ? IPMSM_LOST_LOCK : IPMSM_NO_FAULT;
}

static ipmsm_fault link_fault(const ipmsm_drive *drive, float watchdog_s)
{
    if (!(watchdog_s > 0.0f && watchdog_s <= MAX_WATCHDOG_S)) return IPMSM_BAD_SET_POINT;
    const bool starved = (float)drive->unfed_samples > watchdog_s * drive->config->sample_rate_hz;
    return starved ? IPMSM_NO_HEARTBEAT : IPMSM_NO_FAULT;
}

/* The first cause stays. */
static void trip(ipmsm_drive *drive, ipmsm_fault cause)
{
    if (drive->fault == IPMSM_NO_FAULT) drive->fault = cause;
}

static void estimate(ipmsm_drive *drive, ipmsm_vector current)
{
    ipmsm_frame *frame = &drive->frame;
    ipmsm_gradient_step(&drive->gradient, drive->config, &drive->carrier, current, frame->theta);
    if (drive->gradient.valid) {
        frame->observed_theta = drive->gradient.theta;
        frame->observed_speed = drive->gradient.speed;
        frame->source = IPMSM_FROM_ESTIMATE;
        drive->blind_samples = 0u;
        return;
    }
    const float limit_s = frame->source == IPMSM_FROM_ESTIMATE ? BLIND_LIMIT_S : HANDOVER_LIMIT_S;
    if ((float)++drive->blind_samples * frame->step_s >= limit_s) trip(drive, IPMSM_NO_ESTIMATE);
}

static void report(ipmsm_drive *drive, const ipmsm_measurements *m, ipmsm_vector command)
{
    ipmsm_signals *s = &drive->signals;
    const uint32_t word = drive->identity_word;
    const uint32_t value = word == 0u   ? IPMSM_CONTRACT_VERSION
                           : word == 1u ? drive->config->rig_hash
                                        : drive->config->calibration_hash;
    s->i_a = drive->phase_currents[0];
    s->i_b = drive->phase_currents[1];
    s->i_c = drive->phase_currents[2];
    s->u_alpha = command.re;
    s->u_beta = command.im;
    s->u_dc = m->u_dc;
    s->encoder_counts = m->encoder_counts;
    s->carrier_phase = drive->carrier.radians;
    s->injection_v = drive->switching ? drive->carrier.volts : 0.0f;
    s->injection_hz = drive->carrier.hz;
    s->theta_control = drive->frame.theta;
    s->fault_code = (float)(drive->fault == IPMSM_NO_FAULT && drive->awaits_index ? IPMSM_NO_INDEX : drive->fault);
    s->lifecheck = (float)drive->life;
    s->life_thousands = (float)drive->thousands;
    s->identity = (float)((FIRST_TAG + word) * IDENTITY_BASE + value);
    drive->identity_word = word == 2u ? 0u : word + 1u;
    if (++drive->life == 1000u) {
        drive->life = 0u;
        if (++drive->thousands == 1000000u) drive->thousands = 0u;
    }
}

void ipmsm_step(ipmsm_drive *drive, ipmsm_mode mode, const ipmsm_set_points *wanted, const ipmsm_measurements *m)
{
    const bool obeyable = in_range(wanted, drive->flashed) && take_correction(drive, wanted);
    const ipmsm_config *c = drive->config;
    const ipmsm_vector current = read_currents(drive, m);
    const float turns = (m->encoder_counts - c->offset_counts) * c->turns_per_count * c->pole_pairs;
    const bool encoder_read = magnitude(turns) < MAX_TURNS;

    hear_heartbeat(drive, wanted->heartbeat);
    if (mode == IPMSM_IDLE) drive->fault = IPMSM_NO_FAULT;
    if (m->gate_driver_fault) trip(drive, IPMSM_GATE_DRIVER);
    if (mode == IPMSM_ARMED || mode == IPMSM_CONTROL) {
        trip(drive, encoder_read ? measured_fault(drive, m->u_dc, current) : IPMSM_BAD_MEASUREMENT);
        trip(drive, obeyable ? link_fault(drive, wanted->watchdog_s) : IPMSM_BAD_SET_POINT);
    }
    const bool controlling = mode == IPMSM_CONTROL && drive->fault == IPMSM_NO_FAULT;

    if (obeyable) take_set_points(drive, wanted, controlling);
    if (encoder_read) {
        const float encoder_theta = TURN * wrapped(turns, 1.0f) - c->offset_rad;
        /* The way to a first reading is no movement. As a speed it would put a surge on the motor. */
        if (!drive->encoder_was_read) {
            drive->frame.encoder_theta = encoder_theta;
            drive->encoder_was_read = true;
        }
        ipmsm_frame_step(&drive->frame, encoder_theta);
    } else {
        drive->encoder_was_read = false;
    }
    drive->carrier.radians = (float)(drive->carrier.phase >> 8) * (TURN / 16777216.0f);

    ipmsm_vector command = vector(0.0f, 0.0f);
    if (controlling) {
        drive->carrier.phasor = unit(drive->carrier.radians);
        command = ipmsm_command(drive, current, m->u_dc);
        if (!(norm2(command) < HUGE_READING)) trip(drive, IPMSM_BAD_MEASUREMENT);
        trip(drive, control_fault(drive, m->u_dc));
        /* With the loop open no reading can drive the current, and commissioning is testing the sensors. */
        if (drive->loop.bandwidth > 0.0f) trip(drive, ipmsm_check_currents(drive, current, command, m->u_dc));
        if (drive->estimating) estimate(drive, current);
    }
    drive->switching = controlling && drive->fault == IPMSM_NO_FAULT;
    if (drive->switching) {
        ipmsm_modulate(drive->duty, vector(command.re, c->swap_phases > 0.0f ? -command.im : command.im), m->u_dc);
    } else {
        command = vector(0.0f, 0.0f);
        drive->duty[0] = drive->duty[1] = drive->duty[2] = 0.5f;
        ipmsm_rest(&drive->loop);
        drive->monitor.seen = 0u;
        /* An estimate goes stale without its injection, and the next start must not inherit its angle. */
        drop_estimate(drive);
        drive->frame.handover = 0.0f;
    }
    report(drive, m, command);
    drive->carrier.phase += drive->carrier.step;
}
