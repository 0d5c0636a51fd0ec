/* Sends a count into one clear channel, and checks that it comes out of another.
 *
 *   cc loop.c -I../include -L../../../target/release -ltdmd -o loop
 *   ./loop 1 32      (on `tdmd --sim te435`, channel 1 is cabled to channel 32)
 */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <tdmd.h>

enum { PACKET_BYTES = 160, WANTED_BYTES = 8000, MOST_WAITS = 1000 };

static int check(int status)
{
    if (status < 0) {
        fprintf(stderr, "loop: %s\n", tdmd_last_error());
        exit(1);
    }
    return status;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: loop FROM_CHANNEL TO_CHANNEL\n");
        return 2;
    }
    tdmd_client *client;
    tdmd_channel *from, *to;
    struct tdmd_options options = TDMD_OPTIONS_INIT;
    options.format = TDMD_CLEAR;
    check(tdmd_connect(NULL, &client));
    check(tdmd_open(client, (uint32_t)atoi(argv[1]), &options, &from));
    check(tdmd_open(client, (uint32_t)atoi(argv[2]), &options, &to));

    struct pollfd doorbell = {.fd = tdmd_fd(client), .events = POLLIN};
    struct tdmd_packet packet = TDMD_PACKET_INIT;
    struct tdmd_event event = TDMD_EVENT_INIT;
    uint8_t next = 0, expected = 0;
    size_t unbroken = 0;
    for (int waits = 0; unbroken < WANTED_BYTES && waits < MOST_WAITS; waits++) {
        poll(&doorbell, 1, 100);
        check(tdmd_wait(client, 0));
        while (tdmd_next_event(to, &event) > 0)
            printf("event %u, value %u\n", event.kind, event.value);
        /* Sending one packet for each one received keeps to the line's clock. */
        while (tdmd_receive(from, &packet) > 0) {
            uint8_t payload[PACKET_BYTES];
            for (size_t i = 0; i < sizeof payload; i++)
                payload[i] = next++;
            check(tdmd_write(from, payload, sizeof payload));
        }
        while (tdmd_receive(to, &packet) > 0) {
            const uint8_t *octets = packet.payload;
            for (size_t i = 0; i < packet.length; expected = (uint8_t)(octets[i++] + 1))
                unbroken = octets[i] == expected ? unbroken + 1 : 0;
        }
    }
    printf("%zu octets in a row arrived intact\n", unbroken);
    tdmd_close(from);
    tdmd_close(to);
    tdmd_disconnect(client);
    return unbroken < WANTED_BYTES;
}
