/* How the module's parts call each other. */
#ifndef IPMSM_PARTS_H
#define IPMSM_PARTS_H

#include "ipmsm_drive.h"
#include "ipmsm_math.h"

/* ipmsm_flux.c: the motor, in the rotor's frame. */
ipmsm_vector ipmsm_flux(const ipmsm_config *config, ipmsm_vector current);
/* With a flux map: the change of current that changes the flux by `flux_step`. */
ipmsm_vector ipmsm_current_step(const ipmsm_config *config, ipmsm_vector current, ipmsm_vector flux_step);

/* ipmsm_frame.c: the angle that the current loop uses. */
void ipmsm_frame_tune(ipmsm_frame *frame, const ipmsm_config *config, float carrier_hz);
void ipmsm_frame_step(ipmsm_frame *frame, float encoder_theta);

/* ipmsm_control.c: the injection, the current loop and the modulation. */
void ipmsm_tune(ipmsm_drive *drive, int32_t waveform, float hz);
float ipmsm_bandwidth(const ipmsm_drive *drive);
void ipmsm_rest(ipmsm_loop *loop);
ipmsm_vector ipmsm_command(ipmsm_drive *drive, ipmsm_vector current, float u_dc);
void ipmsm_modulate(float duty[3], ipmsm_vector command, float u_dc);

/* ipmsm_monitor.c: whether the measured currents can be believed. Zero `monitor.seen` to restart it. */
ipmsm_fault ipmsm_check_currents(ipmsm_drive *drive, ipmsm_vector current, ipmsm_vector command, float u_dc);

/* ipmsm_correction.c: changes to the configuration, by the codes of `angle_source` from IPMSM_KEEP_SOURCE. */
bool ipmsm_correction_in_range(float code, float value);
bool ipmsm_correct(ipmsm_drive *drive, int32_t code, float value);

/* ipmsm_gradient.c: the hosted estimator. `frame_theta` is only where a saturating motor's search starts. */
void ipmsm_gradient_start(ipmsm_gradient *gradient, const ipmsm_config *config, const ipmsm_carrier *carrier);
void ipmsm_gradient_step(ipmsm_gradient *gradient, const ipmsm_config *config, const ipmsm_carrier *carrier,
                         ipmsm_vector current, float frame_theta);

#endif
