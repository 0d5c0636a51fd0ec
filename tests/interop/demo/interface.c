/* Calls every function of the C library, against `tdmd --sim te435`. */
#undef NDEBUG
#include <assert.h>
#include <errno.h>
#include <string.h>
#include <tdmd.h>

static tdmd_client *client;

static struct tdmd_event await_event(tdmd_channel *channel, uint32_t kind)
{
    struct tdmd_event event = TDMD_EVENT_INIT;
    struct tdmd_packet packet = TDMD_PACKET_INIT;
    while (event.kind != kind) {
        while (tdmd_receive(channel, &packet) == 1)
            continue;
        if (tdmd_next_event(channel, &event) == 0)
            assert(tdmd_wait(client, 20000) >= 0);
    }
    return event;
}

static void errors(void)
{
    tdmd_client *absent;
    tdmd_channel *channel;
    struct tdmd_options unsized = {0};
    assert(tdmd_connect("/nonexistent", &absent) == -ENOENT && !absent);
    assert(strstr(tdmd_last_error(), "tdmd is not running at /nonexistent"));
    assert(tdmd_open(client, 999, NULL, &channel) == -ENXIO);
    assert(tdmd_open(client, 1, &unsized, &channel) == -EINVAL);
    assert(tdmd_wait(NULL, 0) == -EINVAL);
    tdmd_close(NULL);
}

static void frames(void)
{
    /* A newer program's structure is longer, and must be left alone past our part of it. */
    struct {
        struct tdmd_packet known;
        int newer;
    } received = {TDMD_PACKET_INIT, 7};
    struct tdmd_packet sent = TDMD_PACKET_INIT;
    struct tdmd_options options = TDMD_OPTIONS_INIT;
    tdmd_channel *a, *b;
    uint32_t ready[4];
    received.known.size = sizeof received;
    options.format = sent.format = TDMD_HDLC;
    assert(tdmd_open(client, 16, &options, &a) == 0 && tdmd_open(client, 47, &options, &b) == 0);
    sent.payload = "frame", sent.length = 5;
    assert(tdmd_send(a, &sent) == 0);
    while (tdmd_receive(b, &received.known) == 0)
        assert(tdmd_wait(client, 20000) >= 0);
    assert(received.known.length == 5 && !memcmp(received.known.payload, "frame", 5) && received.newer == 7);
    while (tdmd_ready(client, ready, 4) == 0)
        assert(tdmd_wait(client, 20000) >= 0);
    assert(ready[0] == 47);
    tdmd_close(a);
    tdmd_close(b);
}

static void steering(void)
{
    tdmd_channel *a, *b, *pseudo;
    assert(tdmd_open(client, 1, NULL, &a) == 0 && tdmd_open(client, 1, NULL, &b) == -EBUSY);
    assert(tdmd_open(client, 32, NULL, &b) == 0 && tdmd_open(client, 0, NULL, &pseudo) == 0);
    assert(tdmd_channel_number(b) == 32 && tdmd_channel_number(pseudo) >= 32768);
    assert(tdmd_dial(a, "7") == 0);
    struct tdmd_event digit = await_event(b, TDMD_EVENT_DIGIT_BEGIN);
    assert(digit.value == '7' && !digit.to_line);
    assert(tdmd_set_mode(b, TDMD_MODE_CLEAR) == 0 && tdmd_set_mode(b, 9) == -EINVAL);
    assert(await_event(b, TDMD_EVENT_MODE).value == TDMD_MODE_CLEAR);
    assert(tdmd_set_echo_canceller(a, 1) == 0 && tdmd_set_nlp(a, 0) == 0);
    assert(tdmd_play_tone(a, 0) == 0 && tdmd_play_tone(a, 8) == -ENOTSUP && tdmd_play_tone(a, -1) == 0);
    assert(tdmd_hook(a, TDMD_WINK) == -EINVAL && tdmd_set_bits(a, 1) == -EINVAL);
    assert(tdmd_set_cadence(a, NULL, 0) == 0 && tdmd_set_loopback(a, 0) == 0);
    int conference = tdmd_join(a, 0);
    assert(conference > 0 && tdmd_join(pseudo, (uint32_t)conference) == conference);
    assert(tdmd_bridge_from(a, 32) == 0 && tdmd_leave(a) == 0);
    tdmd_close(a);
    tdmd_close(b);
    tdmd_close(pseudo);
}

int main(void)
{
    assert(tdmd_connect(NULL, &client) == 0 && tdmd_fd(client) >= 0);
    errors();
    frames();
    steering();
    tdmd_disconnect(client);
    return 0;
}
