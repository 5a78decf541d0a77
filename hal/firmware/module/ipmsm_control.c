/* From the current to the duty cycles: the notch, the current loop, the injection and the voltage limit. */
#include "ipmsm_parts.h"

#define PHASE_PER_TURN 4294967296.0f

static float notch_step(const ipmsm_drive *drive)
{
    const float step = TURN * drive->carrier.hz / drive->config->sample_rate_hz;
    return drive->carrier.waveform == IPMSM_NO_INJECTION ? PI / 2 : lesser(step, PI / 2);
}

/* The loop has to stay well below the notch that hides the carrier from it, and below the sample rate. */
float ipmsm_bandwidth(const ipmsm_drive *drive)
{
    return lesser(drive->config->current_bandwidth_rad_s, notch_step(drive) * drive->config->sample_rate_hz / 8.0f);
}

void ipmsm_tune(ipmsm_drive *drive, int32_t waveform, float hz)
{
    ipmsm_carrier *carrier = &drive->carrier;
    const float turns = lesser(hz / drive->config->sample_rate_hz, 0.5f);
    if (waveform != carrier->waveform) drive->loop.ripple_sine = drive->loop.ripple_cosine = vector(0.0f, 0.0f);
    if (waveform == IPMSM_D_SQUARE) carrier->phase = 0u; /* the edges fall on the samples */
    carrier->waveform = waveform;
    carrier->hz = hz;
    carrier->step = (uint32_t)(turns * PHASE_PER_TURN);
    const bool injects = waveform != IPMSM_NO_INJECTION;
    drive->loop.notch_rate = injects ? 0.2f * notch_step(drive) : 0.0f;
    drive->loop.bandwidth = ipmsm_bandwidth(drive);
    ipmsm_frame_tune(&drive->frame, drive->config, injects ? hz : 1e9f);
}

void ipmsm_rest(ipmsm_loop *loop)
{
    loop->integral = loop->ripple_sine = loop->ripple_cosine = loop->feedback = vector(0.0f, 0.0f);
}

/* The integral of the square wave. */
static float triangle(uint32_t phase) { return (float)(phase <= 0x80000000u ? phase : 0u - phase); }

/* At unit amplitude, in its own frame. The square wave is its mean over this sample, so that it has no offset. */
static ipmsm_vector waveform_of(const ipmsm_carrier *c)
{
    switch (c->waveform) {
    case IPMSM_ALPHA_SINE:
    case IPMSM_D_SINE:
        return vector(c->phasor.im, 0.0f);
    case IPMSM_ROTATING:
        return c->phasor;
    case IPMSM_D_SQUARE:
        return vector((triangle(c->phase + c->step) - triangle(c->phase)) / (float)c->step, 0.0f);
    default:
        return vector(0.0f, 0.0f);
    }
}

/* An adaptive notch in the injection's own frame, so that the loop does not fight it. Returns i_dq. */
static ipmsm_vector without_carrier(ipmsm_loop *l, ipmsm_vector current, ipmsm_vector carrier, ipmsm_vector frame,
                                    bool on_d_axis)
{
    const ipmsm_vector ripple = moved(scaled(carrier.im, l->ripple_sine), carrier.re, l->ripple_cosine);
    const ipmsm_vector slow = minus(current, on_d_axis ? turned(ripple, frame) : ripple);
    const ipmsm_vector i_dq = turned_back(slow, frame);
    /* The notch learns from what a slow average leaves, or the fundamental would leak through it. */
    l->feedback = moved(l->feedback, 0.5f * l->notch_rate, minus(i_dq, l->feedback));
    const ipmsm_vector surprise = on_d_axis ? minus(i_dq, l->feedback) : minus(slow, turned(l->feedback, frame));
    l->ripple_sine = moved(l->ripple_sine, l->notch_rate * carrier.im, surprise);
    l->ripple_cosine = moved(l->ripple_cosine, l->notch_rate * carrier.re, surprise);
    return i_dq;
}

/* A PI loop on the flux, with a first-order response at its bandwidth however the motor saturates. */
static ipmsm_vector current_loop(ipmsm_loop *l, const ipmsm_config *c, const ipmsm_frame *f, ipmsm_vector i_dq)
{
    const ipmsm_vector flux = ipmsm_flux(c, i_dq), error = minus(l->reference_flux, flux);
    const ipmsm_vector own_flux = vector(flux.re - c->pm_flux_wb, flux.im);
    const ipmsm_vector voltage = moved(l->integral, l->bandwidth, minus(error, own_flux));
    /* Feeding back more of the resistance would make the loop unstable on a winding that is colder than assumed. */
    const float fed_back = lesser(c->resistance_ohm, l->bandwidth * lesser(c->l_d_h, c->l_q_h));
    const ipmsm_vector rate = moved(scaled(l->bandwidth, error), c->resistance_ohm - fed_back, minus(l->reference, i_dq));
    l->integral = moved(l->integral, l->bandwidth * f->step_s, rate);
    return moved(moved(voltage, fed_back, i_dq), f->speed, vector(-flux.im, flux.re));
}

ipmsm_vector ipmsm_command(ipmsm_drive *drive, ipmsm_vector current, float u_dc)
{
    const ipmsm_carrier *carrier = &drive->carrier;
    const ipmsm_frame *f = &drive->frame;
    ipmsm_loop *l = &drive->loop;
    const bool on_d_axis = carrier->waveform == IPMSM_D_SINE || carrier->waveform == IPMSM_D_SQUARE;
    const ipmsm_vector frame = unit(f->theta);
    if (!(l->bandwidth > 0.0f)) ipmsm_rest(l); /* open loop: only the injection is applied */
    /* The frame as it will be when this command reaches the motor. */
    const ipmsm_vector ahead = unit(f->theta + f->speed * f->step_s * (drive->config->delay_samples + 0.5f));
    const ipmsm_vector i_dq = without_carrier(l, current, carrier->phasor, frame, on_d_axis);
    const ipmsm_vector shape = waveform_of(carrier), injection = on_d_axis ? turned(shape, ahead) : shape;
    const ipmsm_vector fundamental = turned(current_loop(l, drive->config, f, i_dq), ahead);
    const ipmsm_vector command = moved(fundamental, carrier->volts, injection);

    const float most = greater(u_dc, 0.0f) * PER_ROOT_3, size2 = norm2(command);
    if (size2 <= most * most) return command;
    const ipmsm_vector reachable = scaled(most * per_root(size2), command);
    l->integral = moved(l->integral, l->bandwidth * f->step_s, turned_back(minus(reachable, command), frame));
    return reachable;
}

/* Space-vector modulation: the phases are centred between the rails. */
void ipmsm_modulate(float duty[3], ipmsm_vector command, float u_dc)
{
    const ipmsm_vector u = scaled(1.0f / greater(u_dc, 1e-3f), command);
    const float across = HALF_ROOT_3 * u.im, spread = magnitude(across);
    const float a = u.re, b = -0.5f * a + across, c = -0.5f * a - across;
    /* The phases sum to zero, so the highest and the lowest together are minus the middle one. */
    const float common = 0.5f + 0.5f * clamped(a, -0.5f * a - spread, -0.5f * a + spread);
    duty[0] = clamped(a + common, 0.0f, 1.0f);
    duty[1] = clamped(b + common, 0.0f, 1.0f);
    duty[2] = clamped(c + common, 0.0f, 1.0f);
}
