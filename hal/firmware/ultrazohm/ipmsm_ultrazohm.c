#include "ipmsm_ultrazohm.h"

#include "../include/javascope.h"
#include "../include/uz_platform_state_machine.h"
#include "ipmsm_config.h"
#include "ipmsm_ultrazohm_map.h"

/* If this does not compile, add the module's signals to JS_OberservableData in javascope.h. */
typedef char ipmsm_signals_are_in_javascope_h[IPMSM_LAST_SIGNAL < JSO_ENDMARKER ? 1 : -1];

extern float *js_ch_observable[JSO_ENDMARKER];

static ipmsm_drive drive;

void ipmsm_ultrazohm_init(void)
{
    ipmsm_init(&drive, &ipmsm_rig_config);
#define BIND(name, number) js_ch_observable[number] = &drive.signals.name;
    IPMSM_SIGNAL_NUMBERS(BIND)
}

void ipmsm_ultrazohm_index_found(bool found) { ipmsm_index_found(&drive, found); }

static ipmsm_mode mode_of(platform_state_t state)
{
    if (state == control_state) return IPMSM_CONTROL;
    if (state == running_state) return IPMSM_ARMED;
    return state == idle_state ? IPMSM_IDLE : IPMSM_ERROR;
}

void ipmsm_ultrazohm_step(DS_Data *data, const ipmsm_measurements *measured)
{
    static platform_state_t state_before = error_state;
    const platform_state_t state = ultrazohm_state_machine_get_state();
    ipmsm_set_points wanted;
#define FETCH(name, number) wanted.name = data->av.snd_fld[number];
    IPMSM_FIELD_NUMBERS(FETCH)

    ipmsm_step(&drive, mode_of(state), &wanted, measured);

    /* Enable System releases the gates, and equal duty cycles would short a turning motor. */
    const bool open = !drive.switching;
    uz_PWM_SS_2L_set_tristate(data->objects.pwm_d1_pin_0_to_5, open, open, open);
    data->rasv.halfBridge1DutyCycle = drive.duty[0];
    data->rasv.halfBridge2DutyCycle = drive.duty[1];
    data->rasv.halfBridge3DutyCycle = drive.duty[2];

    /* The platform asserts if its state changes again before the main loop has entered the last one. */
    if (drive.fault != IPMSM_NO_FAULT && state != error_state && state == state_before) {
        ultrazohm_state_machine_set_error(true);
    }
    state_before = state;
}
