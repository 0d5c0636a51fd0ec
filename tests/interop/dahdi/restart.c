/* On `tdmd --sim te435`: sets a channel up, prints a line, and waits for the daemon to be restarted.
 * The channel must come back with its format, its rate and all its buffers. */
#include "support.h"
#include <poll.h>

enum { BUFFERS = 32, FRAME = 1000, PATIENCE_BLOCKS = 2 * BUFFERS };

static void await_event(int fd, int wanted)
{
    for (int event = 0; event != wanted; ioctl(fd, DAHDI_GETEVENT, &event))
        poll(&(struct pollfd){.fd = fd, .events = POLLPRI}, 1, -1);
}

int main(void)
{
    static unsigned char frame[FRAME], line[1024];
    int sender = open_channel(1, O_NONBLOCK);
    set(sender, DAHDI_HDLCFCSMODE, 1);
    set(sender, DAHDI_HDLC_RATE, 56);
    set_buffers(sender, BUFFERS, 1024);
    puts("ready");
    fflush(stdout);
    await_event(sender, DAHDI_EVENT_ALARM);
    await_event(sender, DAHDI_EVENT_NOALARM);

    int receiver = open_channel(1 + SPAN_CHANNELS, 0);
    set_buffers(receiver, BUFFERS, 1024);
    for (int count = 0; count < BUFFERS; count++)
        if (write(sender, frame, FRAME) != FRAME)
            err(1, "frame %d", count);
    /* At 56 kbit/s, the frames' zeros have their low bits set. */
    for (int count = 0; count < PATIENCE_BLOCKS; count++)
        if (read(receiver, line, sizeof line) == sizeof line && memmem(line, sizeof line, "\1\1\1\1", 4))
            return 0;
    errx(1, "the line does not carry the frames at 56 kbit/s");
}
