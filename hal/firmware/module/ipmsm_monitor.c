/* Protection that trusts no one current sensor: the readings must agree with each other and with the voltage.
 * Vectors are in the stator's frame, and shares of a current are of the trip level. */
#include "ipmsm_parts.h"

/* The three readings may sum to this share, plus that of the current itself. */
#define SUM_SHARE 0.1f
#define SUM_OF_CURRENT 0.15f
/* The model's current is dangerous from the first share, and unexplained from the second. */
#define DANGER_SHARE 1.1f
#define GROSS_SHARE 0.35f
#define EXCESS_SHARE 0.1f
/* The winding takes from none (deeply saturated) to 1.5 times (hot) the model's voltage. */
#define WINDING_MIDDLE 0.75f
#define WINDING_TOLERANCE 0.75f
/* Of the back-EMF, where the rotor's angle is known and where it is not. */
#define EMF_TOLERANCE 0.2f
#define UNKNOWN_EMF 1.3f
/* The model forgets at least this fast, however small the resistance, 1/s. */
#define LEAST_DECAY 5.0f
/* A ripple below the first share may be lost in the converter's steps. Below the second, dead time may absorb it. */
#define LEAST_RIPPLE 0.004f
#define ZERO_SHARE 0.015f
/* Of the expected response to the injection: one within this of it is sound, below the second weak, the third none. */
#define SOUND_RESPONSE 0.25f
#define WEAK_RESPONSE 0.65f
#define NO_RESPONSE 0.12f
/* While the response is sound, the inverter's voltage error may be this many times the expected one. */
#define SOUND_DROP 1.75f
#define SILENT_S 0.05f
/* For a configuration that does not state drop_share. */
#define ANY_DROP_SHARE 0.06f

typedef struct {
    bool sound, weak;
} response;

static float square(float x) { return x * x; }

/* Whether the injection's current looks sound, and whether it shows that they read too little. */
static response judge_response(ipmsm_drive *drive, const ipmsm_monitored *now, float current_a, float drop_v)
{
    const ipmsm_config *c = drive->config;
    const ipmsm_monitored *last = &drive->monitor.last;
    const float *phase = drive->phase_currents, wave[2] = {now->carrier.re, now->carrier.im}, trip = c->trip_current_a;
    const float volts = drive->carrier.waveform == IPMSM_NO_INJECTION ? 0.0f : drive->carrier.volts;
    const float turn = size_of(minus(now->carrier, last->carrier)), smoothing = turn * (0.25f / PI); /* two periods */
    const ipmsm_vector applied = minus(now->applied, last->applied), needed = minus(now->needed, last->needed);
    ipmsm_monitor *m = &drive->monitor;
    float expected = 0.0f, found = 0.0f, apart = 0.0f;
    for (int k = 0; k < 2; k++) {
        m->applied_hf[k] = moved(m->applied_hf[k], smoothing, minus(scaled(wave[k], applied), m->applied_hf[k]));
        m->needed_hf[k] = moved(m->needed_hf[k], smoothing, minus(scaled(wave[k], needed), m->needed_hf[k]));
        expected += norm2(m->applied_hf[k]);
        found += norm2(m->needed_hf[k]);
        apart += norm2(minus(m->applied_hf[k], m->needed_hf[k]));
    }
    const float ripple = volts / (c->resistance_ohm + turn * c->sample_rate_hz * lesser(c->l_d_h, c->l_q_h) + 1e-30f);
    const float least = lesser(magnitude(phase[0]), lesser(magnitude(phase[1]), magnitude(phase[2])));
    m->near_zero += smoothing * ((least < ZERO_SHARE * trip + ripple ? 1.0f : 0.0f) - m->near_zero);
    if (!(ripple > LEAST_RIPPLE * trip)) {
        m->silent = 0u;
        return (response){false, false};
    }
    /* While the injection reverses a phase's current, dead time takes up to 4/pi of its own voltage from it. */
    const float expected_least = expected * square(1.0f - m->near_zero * lesser((4.0f / PI) * drop_v / volts, 1.0f));
    const bool stuck = norm2(minus(now->current, last->current)) <= 0.0f && current_a > 3.0f * ZERO_SHARE * trip;
    m->silent = stuck || found < square(NO_RESPONSE) * expected_least ? m->silent + 1u : 0u;
    /* A weak response counts once the current that it implies nears the trip level. */
    const float weak = lesser(NO_RESPONSE + 0.8f * current_a / trip, WEAK_RESPONSE);
    return (response){apart < square(SOUND_RESPONSE) * expected, found < square(weak) * expected_least};
}

ipmsm_fault ipmsm_check_currents(ipmsm_drive *drive, ipmsm_vector current, ipmsm_vector command, float u_dc)
{
    const ipmsm_config *c = drive->config;
    const ipmsm_frame *f = &drive->frame;
    ipmsm_monitor *m = &drive->monitor;
    const bool sensorless = f->source == IPMSM_FROM_ESTIMATE, angle_known = f->source != IPMSM_FIXED_ANGLE;
    const ipmsm_vector rotor = unit(sensorless ? f->theta : f->encoder_theta);
    const ipmsm_vector flux_dq = ipmsm_flux(c, turned_back(current, rotor));
    const float emf_v = c->pm_flux_wb * (sensorless ? f->speed : f->encoder_speed), trip = c->trip_current_a;
    const uint32_t delay = (uint32_t)(c->delay_samples + 0.5f);
    ipmsm_fault fault = IPMSM_NO_FAULT;
    ipmsm_monitored now;
    now.current = current;
    now.carrier = drive->carrier.phasor;
    now.flux = turned(vector(flux_dq.re - c->pm_flux_wb, flux_dq.im), rotor);
    now.applied = moved(m->commands[(m->head - delay) & 7u], angle_known ? emf_v : 0.0f, vector(rotor.im, -rotor.re));
    now.needed = moved(scaled(0.5f * c->resistance_ohm, plus(current, m->last.current)), c->sample_rate_hz,
                       minus(now.flux, m->last.flux));
    if (m->seen <= delay) {
        m->unseen = m->excess = vector(0.0f, 0.0f);
        m->applied_hf[0] = m->applied_hf[1] = m->needed_hf[0] = m->needed_hf[1] = m->excess;
        m->silent = 0u, m->phase_sum = 0.0f, m->near_zero = 1.0f;
        m->seen++;
    } else {
        const float drop_v = (c->drop_share > 0.0f ? c->drop_share : ANY_DROP_SHARE) * u_dc;
        const float current_a = size_of(current), *phase = drive->phase_currents;
        const response r = judge_response(drive, &now, current_a, drop_v);
        const float tolerance = (r.sound ? SOUND_DROP : 1.0f) * drop_v + WINDING_TOLERANCE * size_of(now.needed) +
                                (angle_known ? EMF_TOLERANCE : UNKNOWN_EMF) * magnitude(emf_v);
        const ipmsm_vector beyond = moved(now.applied, -WINDING_MIDDLE, now.needed);
        const float unexplained = greater(1.0f - tolerance * per_root(norm2(beyond) + 1e-30f), 0.0f);
        const float inductance = c->least_inductance_h > 0.0f ? c->least_inductance_h : lesser(c->l_d_h, c->l_q_h);
        const float reactance = inductance * c->sample_rate_hz;
        const float per_impedance = 1.0f / (reactance + greater(c->resistance_ohm, LEAST_DECAY * inductance));
        m->unseen = scaled(per_impedance, moved(minus(now.applied, now.needed), reactance, m->unseen));
        m->excess = scaled(per_impedance, moved(scaled(unexplained, beyond), reactance, m->excess));
        const bool suspect = r.weak || norm2(m->excess) > square(EXCESS_SHARE * trip);
        const bool dangerous = norm2(plus(current, m->unseen)) > square(DANGER_SHARE * trip) ||
                               norm2(m->excess) > square(GROSS_SHARE * trip);
        m->phase_sum += 0.5f * (phase[0] + phase[1] + phase[2] - m->phase_sum);
        if (magnitude(m->phase_sum) > SUM_SHARE * trip + SUM_OF_CURRENT * current_a) {
            fault = IPMSM_CURRENT_SUM;
        } else if ((suspect && dangerous) || (float)m->silent > SILENT_S * c->sample_rate_hz) {
            fault = IPMSM_CURRENT_MISMATCH;
        }
    }
    m->last = now;
    m->commands[++m->head & 7u] = command;
    return fault;
}
