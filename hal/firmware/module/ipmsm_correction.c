/* What commissioning finds reaches a running drive as corrections to its configuration. They last until a restart. */
#include <stddef.h>

#include "ipmsm_parts.h"

#define FIELD(name, lowest) {offsetof(ipmsm_config, name), lowest}
#define ANY (-HUGE_READING)

/* In the order of their codes. */
static const struct {
    size_t place;
    float lowest;
} FIELDS[IPMSM_CORRECTIONS] = {
    FIELD(current_bandwidth_rad_s, 0.0f), FIELD(trip_current_a, 1e-6f), FIELD(drop_share, 0.0f),
    FIELD(turns_per_count, ANY), FIELD(offset_counts, ANY), FIELD(offset_rad, -1e3f),
    FIELD(resistance_ohm, 0.0f), FIELD(l_d_h, 1e-7f), FIELD(l_q_h, 1e-7f), FIELD(pm_flux_wb, 0.0f),
    FIELD(least_inductance_h, 0.0f), FIELD(swap_phases, 0.0f),
    FIELD(sensor_offsets_a[0], ANY), FIELD(sensor_offsets_a[1], ANY), FIELD(sensor_offsets_a[2], ANY),
    FIELD(sensor_mix[0], -1e3f), FIELD(sensor_mix[1], -1e3f), FIELD(sensor_mix[2], -1e3f),
    FIELD(sensor_mix[3], -1e3f), FIELD(sensor_mix[4], -1e3f), FIELD(sensor_mix[5], -1e3f),
    FIELD(sensor_mix[6], -1e3f), FIELD(sensor_mix[7], -1e3f), FIELD(sensor_mix[8], -1e3f),
    FIELD(trip_under_voltage_v, 0.0f), FIELD(lock_error_rad, 0.0f),
};

bool ipmsm_correction_in_range(float code, float value)
{
    const bool known = code >= (float)IPMSM_KEEP_SOURCE && is_code(code, IPMSM_FIRST_CORRECTION + IPMSM_CORRECTIONS);
    return known && magnitude(value) < HUGE_READING;
}

/* Returns false for a value that the field cannot take. */
bool ipmsm_correct(ipmsm_drive *drive, int32_t code, float value)
{
    if (code == IPMSM_KEEP_SOURCE) return true;
    if (code == IPMSM_AS_FLASHED) {
        drive->config = drive->flashed;
    } else {
        const float lowest = FIELDS[code - IPMSM_FIRST_CORRECTION].lowest;
        if (!within(value, lowest, lowest < 0.0f ? -lowest : HUGE_READING)) return false;
        /* Through a volatile pointer, lest the compiler call memcpy. */
        volatile unsigned char *copy = (volatile unsigned char *)&drive->corrected;
        for (size_t k = 0u; k < sizeof drive->corrected && drive->config == drive->flashed; k++) {
            copy[k] = ((const unsigned char *)drive->flashed)[k];
        }
        *(float *)(void *)((char *)&drive->corrected + FIELDS[code - IPMSM_FIRST_CORRECTION].place) = value;
        drive->corrected.trip_current_a = lesser(drive->corrected.trip_current_a, drive->flashed->trip_current_a);
        drive->config = &drive->corrected;
    }
    /* The encoder's angle and the currents may have jumped, which is no movement and no fault. */
    drive->encoder_was_read = false;
    drive->monitor.seen = 0u;
    drive->loop.reference_flux = ipmsm_flux(drive->config, drive->loop.reference);
    drive->loop.bandwidth = ipmsm_bandwidth(drive);
    return true;
}
