/* One way to call three other cancellers, each with a 128 ms tail. Debian's packages supply their
 * code when the comparison is built; none of it is part of tdmd. */
#include <speex/speex_echo.h>
#include <time.h>

#include "kernel.h"

#include <dahdi_echocan_mg2.c>
#include <echo.c>

enum { TAPS = 1024, SPEEXDSP_FRAME = 160 };

void cancel_mg2(const int16_t *rin, const int16_t *sin, int16_t *sout, size_t samples, int nlp)
{
    struct dahdi_echocanparams settings = {.tap_length = TAPS};
    struct dahdi_echocan_state *state;
    if (my_factory.echocan_create(NULL, &settings, NULL, &state) != 0)
        abort();
    my_ops.echocan_NLP_toggle(state, nlp);
    memcpy(sout, sin, samples * sizeof *sin);
    my_ops.echocan_process(state, sout, rin, samples);
    my_ops.echocan_free(NULL, state);
}

void cancel_oslec(const int16_t *rin, const int16_t *sin, int16_t *sout, size_t samples, int nlp)
{
    int mode = ECHO_CAN_USE_ADAPTION | ECHO_CAN_USE_RX_HPF;
    struct oslec_state *state = oslec_create(TAPS, nlp ? mode | ECHO_CAN_USE_NLP | ECHO_CAN_USE_CLIP : mode);
    for (size_t at = 0; at < samples; at++)
        sout[at] = oslec_update(state, rin[at], sin[at]);
    oslec_free(state);
}

static SpeexEchoState *new_speexdsp(void)
{
    int rate_hz = 8000;
    SpeexEchoState *state = speex_echo_state_init(SPEEXDSP_FRAME, TAPS);
    speex_echo_ctl(state, SPEEX_ECHO_SET_SAMPLING_RATE, &rate_hz);
    return state;
}

void cancel_speexdsp(const int16_t *rin, const int16_t *sin, int16_t *sout, size_t samples, int nlp)
{
    (void)nlp;
    SpeexEchoState *state = new_speexdsp();
    for (size_t at = 0; at + SPEEXDSP_FRAME <= samples; at += SPEEXDSP_FRAME)
        speex_echo_cancellation(state, sin + at, rin + at, sout + at);
    speex_echo_state_destroy(state);
}

/* The seconds that this many cancellers take over the call, a frame at a time. */
double time_speexdsp(const int16_t *rin, const int16_t *sin, size_t samples, int channels)
{
    SpeexEchoState *states[channels];
    int16_t sout[SPEEXDSP_FRAME];
    struct timespec start, end;
    for (int channel = 0; channel < channels; channel++)
        states[channel] = new_speexdsp();
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (size_t at = 0; at + SPEEXDSP_FRAME <= samples; at += SPEEXDSP_FRAME)
        for (int channel = 0; channel < channels; channel++)
            speex_echo_cancellation(states[channel], sin + at, rin + at, sout);
    clock_gettime(CLOCK_MONOTONIC, &end);
    for (int channel = 0; channel < channels; channel++)
        speex_echo_state_destroy(states[channel]);
    return (end.tv_sec - start.tv_sec) + (end.tv_nsec - start.tv_nsec) / 1e9;
}
