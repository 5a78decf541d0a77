/* The control interrupt of the stand-in platform. All that it takes and gives lies in one array of floats. */
#include "ipmsm/ipmsm_ultrazohm.c"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif

typedef struct {
    float state, fields[20], i_a, i_b, i_c, u_dc, counts, gate_driver_fault, awaits_index;
    float duty[3], switching, error, theta, speed, valid, signals[JSO_ENDMARKER];
} exchange;

float *js_ch_observable[JSO_ENDMARKER];
static exchange *io;
static pwm_core pwm;
static DS_Data data;

platform_state_t ultrazohm_state_machine_get_state(void) { return (platform_state_t)(int)io->state; }
void ultrazohm_state_machine_set_error(bool error) { io->error = error ? 1.0f : 0.0f; }

void uz_PWM_SS_2L_set_tristate(pwm_core *core, bool first, bool second, bool third)
{
    core->open[0] = first, core->open[1] = second, core->open[2] = third;
}

EXPORTED void boot(exchange *shared)
{
    io = shared;
    data.objects.pwm_d1_pin_0_to_5 = &pwm;
    ipmsm_ultrazohm_init();
}

EXPORTED void interrupt(void)
{
    const ipmsm_measurements measured = {io->i_a, io->i_b, io->i_c, io->u_dc, io->counts, io->gate_driver_fault > 0.0f};
    for (int k = 0; k < 20; k++) data.av.snd_fld[k + 1] = io->fields[k];
#if IPMSM_CONTRACT_VERSION > 2
    ipmsm_ultrazohm_index_found(!(io->awaits_index > 0.0f));
#endif
    ipmsm_ultrazohm_step(&data, &measured);
    io->duty[0] = data.rasv.halfBridge1DutyCycle;
    io->duty[1] = data.rasv.halfBridge2DutyCycle;
    io->duty[2] = data.rasv.halfBridge3DutyCycle;
    io->switching = pwm.open[0] && pwm.open[1] && pwm.open[2] ? 0.0f : 1.0f;
    io->theta = drive.gradient.theta, io->speed = drive.gradient.speed, io->valid = drive.gradient.valid ? 1.0f : 0.0f;
    for (int k = 0; k < JSO_ENDMARKER; k++) io->signals[k] = js_ch_observable[k] ? *js_ch_observable[k] : 0.0f;
}
